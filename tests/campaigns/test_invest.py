"""Investment studies on a feeder whose losses are known by hand, or from a campaign."""

import json
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import cli, scenario
from small_campaign import HOURS, KW, drawn_faults, write

import dsr_agent
from dsr_agent.campaigns.inputs import sample_seed
from dsr_agent.campaigns.invest.proposals import propose
from dsr_agent.campaigns.invest.reading import load_study
from dsr_agent.campaigns.invest.spec import InvestSpec
from dsr_agent.campaigns.invest.trials import Runs
from dsr_agent.cli.invest import investment_lines
from dsr_agent.opendss.site import load_site
from dsr_agent.scenario.loading import examples, load_scenario

CLINIC = {
    "isolation": "zone",
    "switches": ["sa", "sd"],
    "loads": {"f": {"priority": 20}},
    "random_faults": {"count": 1, "repair": f"{HOURS}h", "lines": ["ab", "bc", "sd"]},
}
OPTIONS = {
    "unit": {
        "cost": 50,
        "edits+": "new generator.g bus1=f kw=0 kvar=0 kva=60",
        "generators": {"g": {"black_start": True, "kw": 50}},
    },
    "parting": {"cost": 30, "switches+": ["ef"]},
    "decoy": {"cost": 70, "switches+": ["bc"]},
}
TRACK = examples()["hurricane"].with_name("track.csv")
STORM = {"track": "track.csv", "site": [30.25, -88.10], "fragility": "exponential", "wind_scale": 0.8}


def study(base, **keys):
    write(base)
    shutil.copy(TRACK, "track.csv")
    Path("invest.yaml").write_text(yaml.safe_dump({"scenario": "scenario.yaml", **keys}, sort_keys=False))
    return "invest.yaml"


def test_a_unit_and_its_switch_are_bought_together_and_judged_on_fresh_samples(caplog):
    storms = {"any": {"rate": 0.5}}
    path = study(CLINIC, samples=5, fresh_samples=20, budget=90, options=OPTIONS, storms=storms)
    calls = []

    def stop_early(done, planned):
        if done == 12:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        dsr_agent.invest(path, "out", workers=1, progress=stop_early)
    stopped = dsr_agent.Campaign("out").summary
    assert (stopped["complete"], stopped["runs"], stopped["best"]) == (False, 12, None)
    assert "The search has not ended" in dsr_agent.write_report("out").read_text(encoding="utf-8")
    results = dsr_agent.invest(path, "out", workers=1, progress=lambda *counts: calls.append(counts))
    summary, best = results.summary, results.summary["best"]
    assert (best["options"], best["cost"], summary["complete"]) == (["unit", "parting"], 80, True)
    assert (calls[0][0], calls[-1], len(results.runs)) == (12, (summary["runs"],) * 2, summary["runs"])
    costs = [each["cost"] for each in summary["frontier"]]
    assert (costs[0], costs[-1], costs) == (0, 80, sorted(set(costs)))

    fresh = [drawn_faults({"seed": sample_seed(0, sample)})[0].target for sample in range(5, 25)]
    saved_kwh = 0.5 * np.mean([line != "line.sd" for line in fresh]) * KW["f"] * HOURS
    assert best["saving"]["mean"] == pytest.approx(20 * saved_kwh, rel=0.03)
    assert best["saving"]["interval"][0] < best["saving"]["mean"] < best["saving"]["interval"][1]
    assert best["saving"]["verdict"] == "saves"
    assert best["payback_years"]["mean"] == pytest.approx(80 / (38 * saved_kwh), rel=0.03)
    assert [each["saving"]["mean"] for each in summary["purchases"]] == pytest.approx([20 * saved_kwh] * 2, rel=0.03)
    assert summary["options"]["unit"]["footprint"] == {"units": ["f"]}
    assert "For 80 of 90, buy: unit, parting." in investment_lines(results)

    money, tail = (dsr_agent.invest(path, "out", overrides={"objective": name}).summary for name in ("money", "cvar"))
    assert money["best"]["saving"] == best["yearly_saving"]
    assert tail["baseline"]["loss"]["mean"] == pytest.approx((sum(KW.values()) - 800 + 19 * 25) * HOURS, rel=0.03)
    assert (tail["objective"]["per"], tail["best"]["saving"]["verdict"]) == ("run", "too few samples to tell")
    again = dsr_agent.invest(path, "out", overrides={"objective": "customer_minutes", "options.unit.cost": 65}).summary
    assert again["best"]["options"] == ["decoy"]
    for overrides, complaint in (
        ({"options.unit.generators.g.kw": 40}, r"`generators.g.kw` was 50.0 and is now 40.0, in unit"),
        ({"storms.other": {"rate": 1}}, "drawn from other storms"),
    ):
        with pytest.raises(dsr_agent.InputError, match=complaint):
            dsr_agent.invest(path, "out", overrides=overrides)
    with pytest.raises(dsr_agent.InputError, match="was made by `dsr-agent invest`"):
        dsr_agent.campaign("campaign.yaml", "out")

    Path("feeder.dss").unlink()
    caplog.clear()
    run = dsr_agent.replay("out", 24, variant="unit+parting")
    row = next(row for row in results.runs if (row["variant"], row["sample"]) == ("parting + unit", 24))
    assert run.summary["energy_not_served_kwh"] == row["energy_not_served_kwh"]
    assert "differs" not in caplog.text


@pytest.mark.long
def test_reused_runs_equal_a_campaigns_own():
    """The longer line fails more often, so hardening it may matter only beside that option."""
    options = {
        "harden": {"cost": 1, "storm": {"hardened+": ["ef"]}},
        "longer": {"cost": 1, "edits+": "edit line.ef length=30"},
    }
    base = {"random_faults": None, "storm": STORM | {"hardening_factor": 10}, "agent": {"enabled": False}}
    rows = {}
    with pytest.MonkeyPatch.context() as patch:  # to hear what the search is told
        told = Runs.rows
        patch.setattr(Runs, "rows", lambda *asked: rows.update(zip(asked[1], r := told(*asked), strict=True)) or r)
        summary = dsr_agent.invest(
            study(base, samples=6, fresh_samples=1, budget=2, options=options), "out", workers=1
        ).summary
    keys = [{key: value for key, value in option.items() if key != "cost"} for option in options.values()]
    sets = {str(each): each for size in (1, 2) for each in combinations(range(2), size)}
    variants = {name: {key: value for n in each for key, value in keys[n].items()} for name, each in sets.items()}
    truth = dsr_agent.campaign(write(base, samples=6, variants=variants), "truth", workers=1).runs
    for row in truth:
        own = rows[sets.get(row["variant"], ()), row["sample"]]
        assert own == {key: row[key] for key in own}
    assert summary["reused_runs"] > 0
    assert summary["search_runs"] < 24
    ran = {(row["variant"], row["sample"]) for row in dsr_agent.Campaign("out").runs}
    assert any(("harden + longer", n) in ran and ("harden", n) not in ran for n in range(6))


@pytest.mark.long
def test_proposed_options_can_be_edited_and_given_back(caplog):
    base = CLINIC | {"switches": None, "edits": "buscoords xy.csv"}
    path = study(base, samples=2, fresh_samples=1, budget=2e6, propose=10, search_runs=20, costs={"switch": 1000})
    Path("xy.csv").write_text("s,0,0\na,300,0\nb,600,0\nc,600,300\nd,0,300\ne,900,0\nf,900,300\n")
    first = dsr_agent.invest(path, "out", workers=1).summary
    text = Path("out/options.yaml").read_text()
    options = yaml.safe_load(text)
    assert list(options) == list(first["options"])
    assert {name.partition("_")[0] for name in options} == {"switch", "tie", "generator", "battery"}
    assert (options["switch_ef"], options["generator_f"]["cost"]) == ({"cost": 1000, "switches+": ["ef"]}, 50 * 650)
    assert "`costs.generator_per_kw` is 650: NREL" in text
    assert "costs.switch" not in text
    assert first["best"]["saving_in_search"] > 0
    assert first["failed"] == 0
    assert dsr_agent.invest(path, "out", overrides={"options": "out/options.yaml"}).summary["best"] == first["best"]

    Path("out/options.yaml").write_text(edited := text.replace("cost: 1000", "cost: 2000"))
    assert dsr_agent.invest(path, "out").summary["runs"] == first["runs"]
    assert Path("out/options-1.yaml").read_text() == edited
    assert "the earlier one is now" in caplog.text


def test_without_coordinates_a_tie_joins_like_phases_and_is_as_long_as_the_way_round():
    spurs = "".join(
        f"new line.{bus} bus1={at}.{phase} bus2={bus}.{phase} linecode=lateral length=0.2 units=km\n"
        f"new load.{bus} bus1={bus}.{phase} phases=1 kv=7.2 kw=10\n"
        for bus, at, phase in (("p", "s", 1), ("q", "a", 1), ("r", "a", 2))
    )
    trunk = "new line.sa bus1=s bus2=a linecode=wire length=0.5 units=km\n"
    site = load_site(load_scenario(scenario(trunk + spurs, switches="all")))
    record = {"lines": dict.fromkeys("pqr", 5.0), "loads": dict.fromkeys("pqr", 60)}
    proposals, notes = propose(site, InvestSpec(scenario="", budget=1e6), [(1.0, record)])
    (tie,) = (each for each in proposals if each.name.startswith("tie"))
    assert "phases=1 bus1=p.1 bus2=q.1 length=0.900" in tie.keys["edits+"]
    assert tie.cost == pytest.approx(0.9 * 541_000 + 30_000)
    assert "too few coordinates" in notes[-1]


@pytest.mark.long
def test_a_portfolio_whose_runs_fail_is_reported_and_not_bought():
    options = {
        "parting": {"cost": 1, "switches+": ["bc"]},
        "gone": {"cost": 1, "edits+": "disable load.c"},
        "valued": {"cost": 1, "loads": {"c": {"priority": 0}}},
    }
    done = cli("invest", study(CLINIC, samples=1, budget=3, options=options), "--out", "out", "--workers", 1)
    summary = json.loads(Path("out/summary.json").read_text())
    assert (done.returncode, summary["failed"], summary["complete"]) == (1, 2, True), done.stderr
    assert "Failed: gone + valued, sample 0" in done.stdout
    assert not {"gone", "valued"} <= set(summary["best"]["options"])


@pytest.mark.long
def test_options_bring_their_own_files_and_switches():
    base = CLINIC | {"switches": None, "isolation": "line", "edits": "disable line.tie"}
    options = {
        "link": {"cost": 1, "edits+": "redirect link.dss"},
        "night": {
            "cost": 1,
            "edits+": "new loadshape.low npts=2 interval=12 mult=(file=low.csv)\nedit load.d daily=low",
        },
        "shapes": {"cost": 1, "profile": {"feeder_shapes": True}},
    }
    path = study(
        base | {"random_faults": None, "faults": [{"at": 0, "line": "be", "repair": "2h"}]},
        samples=1,
        budget=3,
        options=options,
    )
    Path("link.dss").write_text("new line.link bus1=d bus2=f linecode=wire\nopen line.link 1\n")
    Path("low.csv").write_text("0.5\n0.5\n")
    results = dsr_agent.invest(path, "out", workers=1)
    assert (results.summary["failed"], results.summary["best"]["options"]) == (0, ["link"])
    assert results.summary["options"]["link"]["footprint"] == {"lines": [["d", "f"]]}
    run = dsr_agent.replay("out", 0, variant="link + night + shapes")
    assert run.timeseries[-1]["demand_kw"] == sum(KW.values()) - KW["d"] / 2


def test_the_storms_that_passed_near_the_site():
    header, *fixes = [line for line in TRACK.read_text().splitlines() if not line.startswith("#")]

    def storm(name, year, east_deg=0.0, wind_kt=None):
        for _, time, lat, lon, wind, *rest in (fix.split(",") for fix in fixes):
            yield ",".join([name, f"{year}{time[4:]}", lat, f"{float(lon) + east_deg:.1f}", wind_kt or wind, *rest])

    path = study({"storm": STORM}, budget=1, storms_near={"within_km": 100, "first_year": 1991})
    rows = [*storm("Old", 1980), *storm("Hit", 2001), *storm("Near", 2005, 1), *storm("Far", 2007, 3)]
    Path("track.csv").write_text("\n".join([header, *rows, *storm("Weak", 2010, wind_kt="25")]))
    found = load_study(path)
    assert found.rates == {"storm Hit 2001": 1 / 20, "storm Near 2005": 1 / 20}
    assert found.scenarios["storm Near 2005"].storm.name == "NEAR"
    with pytest.raises(dsr_agent.InputError, match=r"from 2006 to 2010, .* has no tropical storm within 100 km"):
        load_study(path, {"storms_near.first_year": 2006})


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"budget": None}, r"budget: this is required"),
        ({"budget": "400,000"}, r"invest.yaml:\d+: budget: write '400,000' in digits alone"),
        ({"budget": 10}, r"this buys no option. The cheapest costs 30"),
        ({"objective": "enrgy"}, r"Did you mean 'energy'"),
        ({"search_runs": 5}, r"search_runs: give 1,000 or more"),
        ({"options": []}, r"options: write each option as"),
        ({"options": "lost.yaml"}, r"options: .*lost.yaml"),
        ({"options": {"a": {"switches+": ["ab"]}}}, r"invest.yaml:\d+: options.a.cost: this is required"),
        ({"options": {"a": {"cost": -1, "switches+": ["ab"]}}}, r"options.a.cost: should be greater"),
        ({"options": {"a": {"cost": 1}}}, r"options.a: this option changes nothing"),
        ({"options": {"a": {"cost": 1, "switches+": ["abb"]}}}, r"invest.yaml:\d+: .*no line 'abb'. Did you mean 'ab'"),
        ({"options": {"a + b": {"cost": 1, "switches+": ["ab"]}}}, r"Rename this one"),
        ({"storms": {"ida": {}}}, r"storms.ida.rate: this is required"),
        ({"storms_near": {"within_km": 50}}, r"storms_near: the scenario has no track file"),
    ],
)
def test_mistakes_name_their_place_and_leave_no_folder(keys, complaint):
    with pytest.raises(dsr_agent.InputError, match=complaint):
        dsr_agent.invest(study(CLINIC, **{"budget": 90, "options": OPTIONS} | keys), "out")
    assert not Path("out").exists()
