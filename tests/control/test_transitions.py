"""Moving load from one supply to another."""

import pytest
from helpers import loop, replay, scenario
from runs import ACTIONS, HOUR, always_safe, log, outage_h, run

from dsr_agent.assembly import Sites, make_actor
from dsr_agent.scenario.loading import load_scenario

REPAIRED = [{"at": 60, "line": "sa", "repair": "1h"}]
GENERATOR = "new generator.g bus1=c kw=0 kva=900\n"


def dark_after_repair_s(result):
    return max((end_s - start_s for _, start_s, end_s in result.interruptions if start_s > HOUR), default=0)


@pytest.mark.parametrize(("transition", "dark_s", "momentary"), [("closed", 0, 3), ("open", 10, 6)])
def test_load_goes_back_to_its_feeder_without_a_break(transition, dark_s, momentary):
    result = run(loop(faults=REPAIRED), agent__transition=transition)
    assert (dark_after_repair_s(result), result.summary["momentary_interruptions"]) == (dark_s, momentary)
    assert bool(log(result, "transfer")) == (transition == "closed")


@pytest.mark.parametrize(("synchronises", "dark_s"), [(True, 0), (False, 10)])
def test_an_island_rejoins_without_a_break_if_its_unit_can_synchronise(synchronises, dark_s):
    generators = {"g": {"black_start": True, "kw": 800, "synchronises": synchronises}}
    result = run(loop(GENERATOR, faults=REPAIRED, switches=[], generators=generators))
    assert (dark_after_repair_s(result), log(result, *ACTIONS)) == (dark_s, ["start g", "stop g", "close sa"])


SECOND_SOURCE = "new vsource.other bus1=o basekv=12.47 pu={} angle={} r1=0 x1=0.01 r0=0 x0=0.01\nedit line.sd bus1=o\n"


@pytest.mark.parametrize(("pu", "angle", "dark_s"), [(1, 0, 0), (1, 30, 10), (1.05, 0, 10)])
def test_the_transition_is_open_if_the_parallel_is_out_of_phase_or_overloads(pu, angle, dark_s):
    path = loop(SECOND_SOURCE.format(pu, angle) + "edit line.tie emergamps=60\n", faults=REPAIRED)
    assert (replay("feeder.dss", "close line.tie 1").current_a("line.tie") > 60) == bool(dark_s)
    result = run(path)
    assert (dark_after_repair_s(result), result.summary["refused_commands"]) == (dark_s, 0)


@pytest.mark.parametrize(
    ("angle", "order", "reason"),
    [
        (0, {"commands": ["close tie"]}, "closes a loop"),
        (0, {"commands": ["close tie"], "make_before_break": True}, "closes a loop"),
        (30, {"commands": ["close tie", "open bc"], "make_before_break": True}, "not in phase"),
        (0, {"commands": ["sectionalise sa"]}, "dead at both ends"),
    ],
)
def test_the_grid_refuses_what_is_not_a_sound_transfer(angle, order, reason):
    grid = make_actor("grid", Sites(load_scenario(loop(SECOND_SOURCE.format(1, angle)))))
    commands = [dict(zip(("kind", "element"), text.split(), strict=True)) for text in order["commands"]]
    grid.step(0, {"order": {"user": order | {"commands": commands}}})
    assert reason in grid.outputs["events"][-1]["reason"]
    assert grid.outputs["status"].open == ["line.tie"]


def test_open_transfers_are_made_one_after_another():
    body = "new line.sd bus1=s bus2=d linecode=wire\n"
    for n in "abc":
        body += f"new line.s{n} bus1=s bus2={n} linecode=wire\nnew load.{n} bus1={n} kw=300\n"
        body += f"new line.t{n} bus1=d bus2={n} linecode=wire enabled=no\n"
    faults = [{"at": 60, "line": f"s{n}", "repair": "1h"} for n in "abc"]
    result = run(scenario(body, faults=faults, agent={"transition": "open", "switching_time": 120}))
    assert dark_after_repair_s(result) == 120


@pytest.mark.parametrize(
    ("transition", "kw", "moves"), [("closed", 11, True), ("open", 11, False), ("open", 300, True)]
)
def test_an_interruption_is_weighed_against_its_gain(transition, kw, moves):
    """Load e has room on the tie only if the critical load b goes over to the other one."""
    more = "new line.other bus1=d bus2=b linecode=wire enabled=no\nnew line.ce bus1=c bus2=e linecode=wire\n"
    more += f"new load.e bus1=e kw={kw} pf=0.958\nedit line.tie emergamps=34.2\n"
    faults = [{"at": 60, "line": line, "repair": time} for line, time in (("sa", "3h"), ("ce", "1h"), ("other", "1h"))]
    path = loop(more, switches=["bc", "tie", "other"], faults=faults, loads={"b": {"priority": 10}})
    result = run(path, agent__transition=transition)
    assert outage_h(result)["e"] == pytest.approx(1 if moves else 3, abs=0.05)
    assert always_safe(result)
