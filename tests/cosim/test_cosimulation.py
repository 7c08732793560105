"""Whole runs in mosaik."""

import json
from pathlib import Path

import mosaik
import mosaik_api_v3
import pytest
from helpers import cli, loop, replay

import dsr_agent
from dsr_agent.scenario.loading import examples

GENERATOR = "new generator.g bus1=c kw=0 kvar=0 kva=900\n"
AT_ONCE = {"agent.switching_time": 0}
BLACK_START = {"g": {"black_start": True, "kw": 800}}


def served(run):
    return [(row["time_s"], row["served_kw"]) for row in run.timeseries]


def happened(run, *kinds):
    return [(event["time_s"], event["kind"], event.get("element")) for event in run.events if event["kind"] in kinds]


@pytest.mark.parametrize("formulation", ["blocks", "paper"])
def test_the_papers_outage(formulation):
    run = dsr_agent.run("paper37", "out", overrides={"agent.formulation": formulation, **AT_ONCE})
    assert served(run)[:3] == [(0, 2457), (600, 1230), (610, 2415)]
    assert served(run)[-2:] == [(15010, 2457), (21600, 2457)]
    plans = [event for event in run.events if event["kind"] == "plan"]
    assert len(plans) == 3  # one for the three faults, and one for each repair that leaves something to do
    assert (plans[0]["references"], [(a["bus"], a["bus_count"]) for a in plans[0]["dark_areas"]]) == (
        ["dg710"],
        [("706", 2)],
    )
    assert {**run.timeseries[-1], "time_s": 0} == run.timeseries[0]
    assert run.summary["energy_not_served_kwh"] == pytest.approx((1227 * 10 + 42 * 14400) / 3600, abs=0.001)
    assert (run.summary["format_version"], run.summary["complete"]) == (1, True)


def test_the_grid_logs_its_own_ac_solution():
    first = dsr_agent.run("paper37", "out").timeseries[0]
    plain = replay(examples()["paper37"].parent / "feeder.dss")
    assert first["grid_kw"] == pytest.approx(plain.output_kva("vsource.source").real, abs=0.1)
    assert first["min_pu"] == pytest.approx(min(plain.pu.values()), abs=1e-4)


def test_the_terminal_shows_a_timeline():
    result = cli("run", "paper37")
    assert (result.returncode, result.stderr) == (0, "")
    assert "2,415  close 712_718" in result.stdout
    assert Path("results/paper37/summary.json").is_file()


def test_a_repaired_line_waits_for_the_agent_and_the_feeder_ends_normal():
    run = dsr_agent.run(loop(faults=[{"at": 100, "line": "sa", "repair": 1000}], agent={"delay": "1min"}), "out")
    assert happened(run, "repair", "open", "close") == [
        (160, "close", "line.tie"),
        (1100, "repair", "line.sa"),
        (1160, "open", "line.tie"),
        (1160, "close", "line.sa"),
    ]
    assert all(row["safe"] for row in run.timeseries)


def test_an_island_rides_through_the_loss_of_the_source():
    faults = [{"at": 0, "element": "vsource.source", "repair": "1h"}]
    run = dsr_agent.run(
        loop(GENERATOR, generators=BLACK_START, switches="all", faults=faults), "out", overrides=AT_ONCE
    )
    assert [(row["served_kw"], row["islands"]) for row in run.timeseries] == [
        (0, 0),
        (700, 1),
        (700, 1),
        (1500, 0),
        (1500, 0),
    ]
    assert run.summary["island_energy_kwh"] == pytest.approx(700)


def test_a_plan_that_a_new_fault_overtakes_is_refused_and_made_again():
    run = dsr_agent.run(loop(faults=[{"at": 100, "line": "sa"}, {"at": 110, "line": "bc"}]), "out")
    assert happened(run, "refused", "close") == [(110, "refused", None), (120, "close", "line.tie")]


def test_a_line_that_fails_twice_needs_both_repairs():
    faults = [{"at": 100, "line": "sd", "repair": 500}, {"at": 200, "line": "SD", "repair": 900}]
    run = dsr_agent.run(loop(switches=[], faults=faults), "out")
    assert happened(run, "close") == [(1110, "close", "line.sd")]


def test_earlier_results_are_kept(caplog):
    first = dsr_agent.run("paper37", "out").summary
    dsr_agent.run("paper37", "out", overrides={"duration": "1h"})
    assert json.loads(Path("out/earlier-1/summary.json").read_text()) == first
    assert "earlier-1" in caplog.text


class Operator(mosaik_api_v3.Simulator):
    """A user's own controller: it gives one order, and keeps what the grid answers."""

    heard = None

    def __init__(self):
        model = {"public": True, "params": ["commands"], "attrs": ["order", "events", "served_kw"]}
        super().__init__({"type": "event-based", "models": {"Operator": model}})

    def create(self, num, model, commands):
        self.commands, Operator.heard = commands, {}
        return [{"eid": "operator", "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        Operator.heard |= {attribute: next(iter(v.values())) for attribute, v in inputs.get("operator", {}).items()}

    def get_data(self, outputs):
        return {"operator": {"order": {"commands": self.commands}}} if self.time == 0 else {}


def order(*commands):
    simulators = {"Grid": {"python": "dsr_sims.grid:Grid"}, "Operator": {"python": f"{__name__}:Operator"}}
    more = GENERATOR + "new generator.h bus1=b kw=0 kva=100\nnew transformer.reg buses=[d r]\n"
    path = loop(more + "new regcontrol.reg transformer=reg winding=2", generators={**BLACK_START, "h": {}})
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        grid = world.start("Grid").Grid(scenario=str(path))
        operator = world.start("Operator").Operator(commands=list(commands))
        world.connect(grid, operator, "events", "served_kw")
        world.connect(operator, grid, "order", time_shifted=1)
        world.run(until=3, print_progress=False)
    return Operator.heard


def test_the_grid_obeys_another_controller():
    assert order({"kind": "open", "element": "AB"})["served_kw"] == 900
    assert order({"kind": "open", "element": "ab"}, {"kind": "start", "element": "g"})["served_kw"] == 1500


def test_the_grid_reports_a_broken_limit():
    heard = order(
        {"kind": "open", "element": "ab"},
        {"kind": "start", "element": "g"},
        {"kind": "dispatch", "element": "h", "kw": 100},
        {"kind": "tap", "element": "reg", "position": 16},
    )
    assert "above 1.058" in heard["events"][-1]["limits"][0]


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ({"kind": "open", "element": "sa"}, "not a remotely controlled switch"),
        ({"kind": "open", "element": "abb"}, "Did you mean 'ab'"),
        ({"kind": "close", "element": "tie"}, "closes a loop"),
        ({"kind": "start", "element": "g"}, "several references"),
        ({"kind": "start", "element": "h"}, "not a black-start unit"),
        ({"kind": "tap", "element": "reg", "position": 17}, "from -16 to 16"),
        ({"kind": "dispatch", "element": "g", "kw": 801}, "from 0 to 800 kW"),
        ({"kind": "curtail", "element": "a", "fraction": 0.5}, "from 1 to 1"),
        ({"kind": "explode"}, "malformed"),
    ],
)
def test_the_grid_refuses_what_it_cannot_do(command, reason):
    heard = order(command)
    assert [event["kind"] for event in heard["events"]] == ["refused"]
    assert reason in heard["events"][0]["reason"]
    assert heard["served_kw"] == 1500
