"""Trees, measured gusts and the drawn uncertainty."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest

from dsr_agent.errors import InputError
from dsr_agent.scenario.loading import validate_scenario
from dsr_agent.world.storm.uncertainty import SPREADS, drawn_factor

DERECHO = "time,gust_mps\n2020-08-10 12:00,0\n2020-08-10 17:00,10\n2020-08-10 17:30,40\n2020-08-10 19:00,5\n"


@pytest.fixture
def gusts(saved):
    return lambda text=DERECHO: {"track": None, "site": None, "gusts": saved(text, "derecho.csv")}


def trees(hazard):
    return {failure.element: failure.trees for failure in hazard.failures if failure.trees}


@pytest.mark.parametrize(
    ("keys", "share"),
    [({}, 1), ({"span_m": 90}, 1), ({"tree_exposure": 2}, 2), ({"trimmed": "all"}, 0.6), ({"hardened": "all"}, 1)],
)
def test_trees_fall_as_often_as_the_manual_says(strike, town, gusts, keys, share):
    forest = replace(town, lines={name: replace(line, length_m=100e3) for name, line in town.lines.items()})
    per_km = NormalDist().cdf(math.log(25 / 26.2) / 0.155)
    fallen = sum(trees(strike(forest, **gusts(DERECHO.replace(",40", ",25")), **keys)).values())
    assert fallen == pytest.approx(50 * 100 * per_km * share, rel=0.1)


def test_trimming_and_exposure_touch_only_the_trees_of_their_lines(strike):
    before = strike(tree_exposure=3)
    bare, trimmed, *others = trees(before)
    after = strike(tree_exposure=3, tree_exposure_by_line={bare.upper(): 0}, trimmed=[trimmed], trimming_factor=0)
    assert trees(after) == {name: trees(before)[name] for name in others}
    assert sum(f.poles for f in after.failures) == sum(f.poles for f in before.failures) > 0


def test_an_old_curve_has_no_trees_and_says_that_trimming_is_idle(strike):
    hazard = strike(fragility="exponential", trimmed="all")
    assert hazard.failures and not trees(hazard)
    assert any("trimming change nothing" in note for note in hazard.assumptions)


def test_a_line_fails_in_the_minute_that_the_measured_gust_passes_its_strength(strike, gusts):
    hazard = strike(**gusts(), fragility={"span": {"table": [[29.9, 0], [29.95, 1]]}})
    assert (hazard.storm, hazard.peak_gust_mps, hazard.closest_km) == ("derecho", 40, None)
    assert f"{hazard.start:%d %H:%M}" == "10 14:00"
    assert {failure.time_s for failure in hazard.failures} == {3 * 3600 + 20 * 60}
    assert max(wind_mps for _, wind_mps in hazard.wind) == pytest.approx(40 / 1.49, abs=0.01)


def test_gusts_as_a_station_exports_them(strike, gusts):
    text = (
        "Date;Time;Gust (km/h)\n10.08.2020;19:00;18\n10.08.2020;18:00;\n10.08.2020;17:30;144,0\n10.08.2020;17:30;90\n"
    )
    text += "10.08.2020;17:10;-999\n10.08.2020;17:00;36\n"
    assert strike(**gusts(text)).failures == strike(**gusts()).failures != []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("gust_mps", "gust", r"csv:1: the unit of column 'gust' is not clear"),
        ("gust_mps", "wind_mps", r"csv:1: add a column called gust_mps"),
        (",40", ",400", r"csv:4: a gust of 400 m/s is outside"),
        (",40", ",4o", r"csv:4: .*not a number"),
        ("2020-08-10 19", "2029-08-10 19", r"csv:5: the readings span over 100 days"),
        (DERECHO, "time,gust_kt\n2020-08-10,3", "two times or more"),
    ],
)
def test_mistakes_in_measured_gusts(strike, gusts, old, new, words):
    with pytest.raises(InputError, match=words):
        strike(**gusts(DERECHO.replace(old, new)))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"gusts": "gusts.csv"}, "either `track"),
        ({"track": None}, "either `track"),
        ({"trimmed": ["L100"]}, "storm.trimmed: the feeder has no line 'L100'"),
        ({"tree_exposure_by_line": {"L100": 2}}, "storm.tree_exposure_by_line: the feeder has no line 'L100'"),
        ({"tree_exposure_by_line": {"L1": 2, "line.l1": 3}}, "listed twice"),
        ({"fragility": {"tree": "dunn"}}, "no curve for a tree. Use calibrated"),
    ],
)
def test_mistakes_in_the_keys(strike, keys, words):
    with pytest.raises(InputError, match=words):
        strike(**keys)


def test_uncertainty_widens_the_scatter_and_keeps_variants_paired(strike):
    sure, unsure, trimmed = (
        np.array([sum(trees(strike(seed=seed, **keys)).values()) for seed in range(40)])
        for keys in ({}, {"uncertainty": True}, {"uncertainty": True, "trimmed": "all"})
    )
    assert unsure.std() > 3 * sure.std()
    assert np.all(trimmed <= unsure) and trimmed.sum() < unsure.sum()


@pytest.mark.parametrize("name", SPREADS)
def test_each_factor_has_its_spread_and_a_median_of_one(name):
    scenario = validate_scenario({"feeder": "any", "storm": {"track": "any", "uncertainty": True}})
    logs = np.log([drawn_factor(scenario.model_copy(update={"seed": seed}), name) for seed in range(1000)])
    assert (logs.mean() / SPREADS[name], logs.std() / SPREADS[name]) == pytest.approx((0, 1), abs=0.1)
