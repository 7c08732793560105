"""Public feeders, judged by the referee and by plain OpenDSS."""

import json
import os

import pytest
from helpers import refereed, replay

import dsr_agent
from dsr_agent.scenario.loading import examples

FEEDERS = {  # the published kW, and a line to fail
    "ieee13/13Bus/IEEE13Nodeckt.dss": (3466, "671692"),
    "ieee37/37Bus/ieee37.dss": (2457, "l6"),
    "ieee123_switches/123Bus/IEEE123Switches.dss": (3490, "l13"),
    "ieee8500/Master.dss": (10773, "ln5531195-1"),
    "epri_ckt5/Master_ckt5.dss": (7133, "mdv201_connector"),
    "european_lv/Master.dss": (55, "line100"),
    "lv342_meshed/Master.dss": (42210, "10"),
    "ieee9500/Master-unbal-initial-config.dss": (13669, "ln5561442-2"),
    "iowa240_der/network.iowa240.dss": (2185, "l_2003_2004"),
    "baranwu33/ieee33.dss": (3715, "l6"),
}


def cases_in(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize(
    ("name", "step"),
    [("ieee37", 1), ("ieee123", 1), ("iowa240", 1), ("baranwu33", 3), ("ieee8500", 6), ("ieee9500", 8)],
)
def test_the_referee_passes_the_reference_cases(reference, name, step):
    cases = cases_in(reference / "cases" / f"{name}.jsonl")[:: 1 if os.environ.get("DSR_ALL_CASES") else step]
    assert all(plan["verified"] for plan in refereed(reference, reference / "cases" / f"{name}.yaml", cases))


def test_the_referee_passes_the_papers_feeder(reference):
    refereed(reference, reference / "paper37" / "scenario.yaml", cases_in(reference / "paper37" / "cases-ac.jsonl"))


@pytest.mark.parametrize("name", ["ieee37", pytest.param("ieee123", marks=pytest.mark.long)])
def test_the_papers_formulation_is_safe_on_unbalanced_feeders(reference, name):
    cases = cases_in(reference / "cases" / f"{name}.jsonl")
    refereed(reference, reference / "cases" / f"{name}.yaml", cases, "--set", "agent.formulation=paper")


def test_the_referee_passes_islands_on_the_bundled_123_node_feeder(reference):
    outages = [["vsource.source"], ["l7", "l73"], ["l55", "l41"], ["transformer.reg4b"], ["transformer.reg1a", "l116"]]
    plans = refereed(reference, examples()["ieee123"], [{"id": str(k), "outages": o} for k, o in enumerate(outages)])
    assert len(plans[0]["islands"]) >= 2


@pytest.mark.parametrize("master", [pytest.param(m, marks=[pytest.mark.long] * ("500/" in m)) for m in FEEDERS])
def test_a_fault_is_taken_through_to_repair(reference, master):
    load_kw, line = FEEDERS[master]
    faults = [{"at": "1min", "line": line, "repair": "1h"}]
    run = dsr_agent.run(reference / "feeders" / master, "out", overrides={"faults": faults})
    first, *_, last = run.timeseries
    assert first["served_kw"] == pytest.approx(load_kw, abs=0.5)
    assert {**last, "time_s": 0} == first
    assert all(event["verified"] for event in run.events if event["kind"] == "plan")
    assert run.summary["refused_commands"] == 0


@pytest.mark.parametrize("master", FEEDERS)
def test_a_healthy_feeder_gets_no_action(reference, master):
    plan = dsr_agent.plan(reference / "feeders" / master)
    assert (plan.status, plan.verified, plan.served_kw) == ("optimal", True, pytest.approx(FEEDERS[master][0], abs=0.5))
    assert not any((plan.open, plan.close, plan.tap_changes, plan.capacitors, plan.dispatch, plan.islands))


def test_the_bundled_123_node_feeder_has_the_reference_solution(reference):
    ours = replay(examples()["ieee123"].parent / "feeder.dss")
    theirs = replay(reference / "feeders" / "ieee123_switches" / "123Bus" / "IEEE123Switches.dss")
    assert ours.pu == pytest.approx(theirs.pu, abs=1e-4)
    assert ours.output_kva("vsource.source") == pytest.approx(theirs.output_kva("vsource.source"), abs=0.1)
