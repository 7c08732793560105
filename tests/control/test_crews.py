"""The planned order of jobs, against exhaustive search and cases worked out by hand."""

import random
import subprocess
import sys
from functools import cache

import networkx as nx
import pytest
from helpers import loop, scenario
from runs import EXACT, HOUR, log, outage_h, run, times

from dsr_agent.assembly import Sites, make_actor
from dsr_agent.scenario.loading import load_scenario

QUICK = {"delay": 1, "switching_time": 0}


def random_case(seed):
    rng = random.Random(seed)
    lines = {f"l{bus}": (rng.randrange(max(bus - 4, 0), bus), bus) for bus in range(1, 16)}
    ties = {f"t{k}": tuple(rng.sample(range(1, 16), 2)) for k in range(rng.randint(0, 2))}
    ties = {name: ends for name, ends in ties.items() if tuple(sorted(ends)) not in lines.values()}
    switches = rng.sample(sorted(lines), 3)
    faults = rng.sample(sorted(lines.keys() - switches), 4)
    value_kw = {bus: rng.choice([10, 40, 160]) * rng.choice([1, 1, 1, 10]) for bus in range(1, 16)}
    return lines, ties, faults, switches, value_kw, rng.randint(1, 2)


def least_weighted_kwh(lines, ties, faults, switches, value_kw, crews):
    """Every choice of every free crew, idling included, in half hours. Clearing takes 1 and repairing 4."""
    length = {(kind, name): steps for name in faults for kind, steps in (("clear", 1), ("repair", 4))}

    @cache
    def dark_kw(done):
        graph = nx.Graph([ends for name, ends in {**lines, **ties}.items() if name not in faults])
        graph.add_nodes_from(range(16))
        zones = nx.Graph([ends for name, ends in lines.items() if name not in faults and name not in switches])
        zones.add_nodes_from(range(16))
        graph.add_edges_from(lines[name] for name in faults if ("repair", name) in done)
        for name in (name for name in faults if ("clear", name) not in done):
            for end in lines[name]:
                graph.remove_nodes_from(nx.node_connected_component(zones, end))
        live = nx.node_connected_component(graph, 0) if 0 in graph else set()
        return sum(kw for bus, kw in value_kw.items() if bus not in live)

    @cache
    def best(done, busy):
        if not dark_kw(done):
            return 0
        options = []
        taken = done | {job for job, _ in busy}
        if len(busy) < crews:
            ready = [job for job in length if job not in taken and (job[0] == "clear" or ("clear", job[1]) in done)]
            options += [best(done, busy | {(job, length[job])}) for job in ready]
        if busy:
            step = min(left for _, left in busy)
            rest = frozenset((job, left - step) for job, left in busy if left > step)
            options.append(dark_kw(done) * step / 2 + best(done | {job for job, left in busy if left == step}, rest))
        return min(options)

    return best(frozenset(), frozenset())


@pytest.mark.parametrize("seed", range(12))
def test_the_schedule_is_close_to_the_exact_optimum(seed):
    lines, ties, faults, switches, value_kw, crews = random_case(seed)
    body = [f"new line.{n} bus1=b{a} bus2=b{b} linecode=wire length=0.01" for n, (a, b) in {**lines, **ties}.items()]
    body += [f"new load.s{bus} bus1=b{bus} kw={min(kw, 160)}" for bus, kw in value_kw.items()]
    path = scenario(
        "\n".join(body).replace("bus1=b0 ", "bus1=s "),
        "\n".join(f"open line.{name} 1" for name in ties),
        isolation="zone",
        switches=[*switches, *ties],
        loads={f"s{bus}": {"priority": max(kw / 160, 1)} for bus, kw in value_kw.items()},
        agent=QUICK,
        crews={**EXACT, "count": crews, "span_time": "2h", "shift": "99h"},
        faults=[{"at": 60, "line": name} for name in faults],
    )
    lost_kwh = run(path).summary["weighted_energy_not_served_kwh"]
    assert 0.999 <= lost_kwh / least_weighted_kwh(lines, ties, faults, switches, value_kw, crews) <= 1.03


SPUR = "new line.se bus1=s bus2=e linecode=wire\nnew load.e bus1=e kw=50\n"


def two_faults(more="", **keys):
    """700 kW behind sa, which the tie may carry, and 50 kW behind se."""
    faults = [{"at": 60, "line": line} for line in ("sa", "se")]
    return loop(SPUR + more, **{"switches": ["tie"], "faults": faults, "crews": EXACT, **keys})


@pytest.mark.parametrize(
    ("tie", "first"), [("", "se"), ("edit line.tie emergamps=20", "sa"), ("edit line.tie length=90", "sa")]
)
def test_a_tie_counts_as_a_supply_only_within_its_limits(tie, first):
    assert log(run(two_faults(tie)), "repair")[0] == f"repair {first}"


def test_without_the_agent_no_tie_counts():
    assert log(run(two_faults(), agent__enabled=False), "repair")[0] == "repair sa"


def test_a_limit_that_the_estimate_misses_is_learnt_from_the_grid():
    """The weak line is inside the section, and carries most of its load only when it is fed from the tie."""
    more = "edit line.bc emergamps=5\nedit load.c kw=5 kvar=0\nedit load.b kw=105 kvar=0\nedit load.a kw=5 kvar=0\n"
    more += "".join(f"new line.s{n} bus1=s bus2={n} linecode=wire\nnew load.{n} bus1={n} kw=50\n" for n in "fgh")
    faults = [{"at": 60, "line": line} for line in ("sa", "se", "sf", "sg", "sh")]
    assert log(run(two_faults(more, faults=faults)), "repair").index("repair sa") <= 1


@pytest.mark.parametrize(("fuel_kwh", "first"), [(5000, "se"), (100, "sa")])
def test_an_island_can_wait_for_as_long_as_its_fuel_lasts(fuel_kwh, first):
    generators = {"g": {"black_start": True, "kw": 800, "fuel_kwh": fuel_kwh}}
    path = two_faults("new generator.g bus1=c kw=0 kva=900", switches=[], generators=generators)
    assert log(run(path), "repair")[0] == f"repair {first}"


def test_faults_in_one_zone_are_cleared_before_any_is_repaired():
    faults = [{"at": 60, "line": line} for line in ("bc", "se")]
    result = run(loop(SPUR, isolation="zone", switches=[], faults=faults, crews={**EXACT, "span_time": "4h"}))
    assert [entry.split()[0] for entry in log(result, "clear", "repair")] == ["clear", "clear", "repair", "repair"]
    assert outage_h(result)["d"] == pytest.approx(1, abs=0.02)


def test_the_order_does_not_depend_on_drawn_times_or_on_faults_to_come():
    faults = [{"at": 60, "line": line} for line in ("sa", "se", "sd", "bc")]
    path = loop(SPUR, switches=[], faults=faults, crews={**EXACT, "spread": 1})
    later = [*faults, {"at": 90, "line": "ab"}]
    firsts = {log(run(path, seed=seed, faults=later if seed % 2 else faults), "crew_sent")[0] for seed in range(6)}
    assert firsts == {"crew_sent sd"}


@pytest.mark.parametrize(("order", "sent_s"), [("planned", [1, 9 * HOUR + 1]), ("most_load", [1])])
def test_no_job_is_begun_that_the_wind_would_interrupt(order, sent_s):
    path = loop(isolation="zone", crews={**EXACT, "span_time": "4h", "order": order})
    crews, sent = make_actor("crews", Sites(load_scenario(path))), []
    forecast = [(0, 5), (2 * HOUR, 30), (9 * HOUR, 5)]
    inputs = {time_s: {"wind_mps": {"storm": mps}} for time_s, mps in forecast}
    inputs[0] |= {"wind_forecast": {"storm": forecast}, "jobs": {"storm": [{"kind": "fault", "element": "sd"}]}}
    time_s = 0
    while time_s is not None:
        next_s = crews.step(time_s, inputs.pop(time_s, {}))
        sent += [time_s for event in crews.outputs.get("events", []) if event["kind"] == "crew_sent"]
        time_s = min(filter(None, [next_s, *inputs]), default=None)
    assert sent == sent_s


def test_a_repair_waits_for_another_crew_to_cut_its_fault_clear():
    result = run(loop(isolation="zone", faults=[{"at": 60, "line": "sd"}], crews={**EXACT, "count": 2}))
    assert times(result, "repair")[0] - times(result, "clear")[0] == HOUR


def test_the_fault_that_keeps_a_critical_island_dark_is_cleared_first():
    assert log(run("clinic"), "clear") == ["clear l2", "clear spur"]


@pytest.mark.long
def test_the_reference_recoveries_are_near_their_exact_optima(reference):
    folder = reference / "recovery"
    done = subprocess.run([sys.executable, folder / "check.py", folder / "cases.jsonl"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
