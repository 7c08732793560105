"""Both formulations against exhaustive search."""

import json
import shutil
from collections import Counter
from functools import cache

import pytest
from exhaustive import BAND, leader_of, optimum, random_toy, write_scenario

import dsr_agent
from dsr_agent.restoration.planner import Planner
from dsr_agent.scenario.cases import make_case
from dsr_agent.study.planning import open_site, state_of

SEEDS = range(60)


@cache
def truth(seed, band=BAND):
    return optimum(random_toy(seed), band)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_formulation_equals_exhaustive_search(seed, tmp_path):
    toy = random_toy(seed)
    scenario = write_scenario(toy, tmp_path, verify=False)
    for formulation, single_phase in (("paper", True), ("blocks", True), ("blocks", False)):
        site = open_site(scenario, {"agent.formulation": formulation})
        expected_kw, _ = truth(seed, site.limits.band_pu)
        plan = Planner(site, single_phase).plan(state_of(site, make_case({"outages": toy.outages}, "test")))
        if expected_kw is None:
            assert plan.status == "infeasible" or any("interrupted" in note for note in plan.notes)
            continue
        assert (formulation, plan.status, plan.objective_kw) == (
            formulation,
            "optimal",
            pytest.approx(expected_kw, abs=0.1),
        )
        for island in plan.islands:
            assert island.reference == leader_of(toy, {int(bus[1:]) for bus in island.buses})


def test_the_random_feeders_cover_the_hard_situations():
    seen = Counter(kind for seed in SEEDS for kind in truth(seed)[1])
    wanted = ["equal units", "several units", "solar left dark", "regulator in an island", "regulator fed backwards"]
    assert {kind: seen[kind] >= 2 for kind in wanted} == dict.fromkeys(wanted, True)


@pytest.mark.parametrize(("formulation", "step"), [("paper", 20), ("blocks", 1)])
def test_the_papers_cases_have_their_known_optima(reference, formulation, step):
    cases = [json.loads(line) for line in (reference / "paper37" / "cases.jsonl").read_text().splitlines()][::step]
    overrides = {"agent.verify": False, "agent.formulation": formulation}
    plans = list(dsr_agent.plan_cases(reference / "paper37" / "scenario.yaml", cases, overrides=overrides))
    assert [plan.objective_kw for plan in plans] == pytest.approx(
        [c["expected"]["objective_kw"] for c in cases], abs=0.5
    )
    assert {(plan.status, plan.verified) for plan in plans} == {("optimal", False)}


def test_an_optimum_that_presolve_cuts_off_is_found():
    overrides = {"agent.formulation": "paper", "agent.verify": False}
    outages, sun = ["710_735", "710_736", "727_744", "799r_701"], {"pv718": 0.243, "pv730": 0.088, "pv738": 0.546}
    plan = dsr_agent.plan("paper37", outages, available=sun, overrides=overrides)
    assert (plan.status, plan.objective_kw) == ("optimal", pytest.approx(1414.94, abs=0.5))


@pytest.mark.parametrize("solver", ["scip", "glpk"])
@pytest.mark.parametrize("formulation", ["paper", "blocks"])
def test_another_solver_finds_the_same_optimum(formulation, solver):
    if solver == "glpk" and not shutil.which("glpsol"):
        pytest.skip("glpsol is not installed")
    overrides = {"agent.solver": solver, "agent.formulation": formulation, "agent.verify": False}
    plan = dsr_agent.plan("paper37", ["720_706", "713_704", "730_709"], overrides=overrides)
    assert (plan.status, plan.served_kw, plan.close) == ("optimal", 2415, ["712_718"])
