"""Fitting the tree exposure, against whole simulations and values worked out by hand."""

import json
import math
from pathlib import Path
from statistics import NormalDist, fmean

import pytest
from helpers import cli, loop

from dsr_agent.assembly import SiteCache
from dsr_agent.errors import InputError
from dsr_agent.scenario.loading import examples, load_scenario
from dsr_agent.simulation import simulate
from dsr_agent.study.fitting import fit_trees

KM = "".join(f"edit line.{name} length=1 units=km\n" for name in ("sa", "ab", "bc", "sd", "tie"))
TREES_ONLY = {"storm.fragility": {"tree": "calibrated"}, "storm.span_m": 40}


def record(text):
    for mps in (15, 24, 28, 35):
        Path(f"{mps}.csv").write_text(f"time,gust_mps\n2030-09-12 00:00,0\n2030-09-12 00:09,{mps}\n2030-09-12 00:18,0")
    Path("record.csv").write_text(text)
    return Path("record.csv")


def percent_out(gust_mps, exposure):
    """The loop's four customers are 1, 2, 3 and 1 km from the source."""
    per_km = exposure * NormalDist().cdf(math.log(gust_mps / 26.2) / 0.155)
    return 100 * fmean(1 - math.exp(-per_km * km) for km in (1, 2, 3, 1))


@pytest.mark.parametrize("exposure", [0.3, 2.5])
def test_the_fit_finds_the_exposure_that_made_the_record(exposure):
    rows = "".join(f"{mps}.csv,{percent_out(mps, exposure):.3f} %\n" for mps in (15, 24, 28, 35))
    found = fit_trees(loop(KM), record(f"gusts,percent_out\n{rows}"), overrides=TREES_ONLY)
    assert found["tree_exposure"] == exposure
    assert [storm["tree_exposure"] for storm in found["storms"]] == [None, exposure, exposure, exposure]
    assert found["warnings"] == []


@pytest.mark.parametrize("isolation", ["line", "zone"])
def test_runs_with_the_fitted_exposure_put_out_as_many_as_the_record(isolation):
    path = loop(KM, isolation=isolation, agent={"enabled": False}, crews={"changes": [{"at": "2d", "count": 1}]})
    found = fit_trees(path, record("gusts,customers_out\n28.csv,2"))
    scenario = load_scenario(path, {"storm": {"gusts": "28.csv", "tree_exposure": found["tree_exposure"]}})
    sites = SiteCache()
    runs = [simulate(sites.of(scenario.model_copy(update={"seed": seed})), 5 * 3600) for seed in range(200)]
    assert fmean(run.timeseries[-1]["customers_out"] for run in runs) == pytest.approx(2, abs=0.3)


def test_the_command_takes_the_scenarios_track_as_it_really_blew():
    record("name,customers_out\nMarlow,80\n")
    found = json.loads(cli("fit", "hurricane", "record.csv", "--json", "--set", "storm.wind_scale=0.1").stdout)
    assert (found["storms"][0]["name"], found["customers"]) == ("Marlow 2030", 91)
    record(f"track,percent_out\n{examples()['hurricane'].with_name('track.csv')},1\n")
    result = cli("fit", "hurricane", "record.csv")
    assert result.stdout.endswith("tree_exposure: 0\n") and "Poles and spans alone" in result.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("gusts,out\n28.csv,2", "csv:1: add a column called customers_out"),
        ("gusts,customers_out\n28.csv,2\n24.csv,900", "csv:3: customers_out is 900, and must be from 0 to 4"),
        ("gusts,customers_out\n28.csv,", "csv:2: customers_out is empty"),
        ("gusts,customers_out\n29.csv,2", "csv:2: .*no such file"),
        ("gusts,customers_out\n,2", "csv:2: which storm"),
        ("gusts,customers_out\n15.csv,2", "none of these storms brings a tree down"),
    ],
)
def test_mistakes_in_the_record(text, words):
    with pytest.raises(InputError, match=words):
        fit_trees(loop(KM), record(text))
