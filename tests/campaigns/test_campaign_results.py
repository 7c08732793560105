"""A campaign's figures against values worked out by hand, and its folder over time."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from small_campaign import FEEDS, HOURS, KW, drawn_faults, write

import dsr_agent
from dsr_agent.assembly import Sites
from dsr_agent.campaigns.attribution import Attribution
from dsr_agent.campaigns.digest import digest_of
from dsr_agent.cli.campaign import campaign_lines
from dsr_agent.scenario.loading import load_scenario
from dsr_agent.simulation import simulate

ODD_NAME = "=1+1/../<b>"


def test_figures_replays_and_extension(caplog):
    path = write({"agent": {"enabled": False}}, samples=12, variants={ODD_NAME: {"random_faults.repair": "3h"}})
    results = dsr_agent.campaign(path, "out", workers=1)
    rows, (baseline, slower) = results.runs, results.summary["variants"].values()
    lines = [drawn_faults({"seed": row["seed"]})[0].target.removeprefix("line.") for row in rows[:12]]
    dark_kw = np.array([sum(KW[load] for load in FEEDS[line]) for line in lines])
    assert len(set(lines)) > 3
    assert [row["energy_not_served_kwh"] for row in rows] == pytest.approx([*dark_kw * HOURS, *dark_kw * 3])
    energy, difference = baseline["metrics"]["energy_not_served_kwh"], slower["differences"]["energy_not_served_kwh"]
    assert (energy["mean"], energy["cvar"]) == pytest.approx((dark_kw.mean() * HOURS, dark_kw.max() * HOURS))
    assert (difference["mean"], difference["verdict"]) == (pytest.approx(dark_kw.mean()), "higher")
    assert slower["differences"]["faults"]["verdict"] == "same in every sample"

    costs_kwh = {line: HOURS * sum(KW[load] for load in FEEDS[line]) * lines.count(line) / 12 for line in lines}
    assert {line["element"]: line["mean_cost_kwh"] for line in baseline["lines"]} == pytest.approx(costs_kwh)
    assert baseline["lines"][0]["element"] == max(costs_kwh, key=costs_kwh.get)
    waits_s = [sum(load["load"] in FEEDS[line] for line in lines) * HOURS * 300 for load in baseline["loads"]]
    assert [load["mean_outage_s"] for load in baseline["loads"]] == waits_s == sorted(waits_s, reverse=True)
    curve = baseline["served_share"]
    during = np.searchsorted(curve["time_s"], 3600)
    assert curve["mean"][during] == pytest.approx(1 - dark_kw.mean() / sum(KW.values()), abs=1e-3)
    assert curve["p05"][during] == pytest.approx(1 - dark_kw.max() / sum(KW.values()), abs=1e-3)
    assert (curve["p05"][0], curve["p05"][-1]) == (1, 1)

    with Path("out/runs.csv").open() as table:
        assert {row["variant"] for row in csv.DictReader(table)} == {"baseline", f"'{ODD_NAME}"}
    assert list(results.to_pandas()["variant"].unique()) == ["baseline", ODD_NAME]
    assert any(line.startswith(ODD_NAME) and line.endswith("higher") for line in campaign_lines(results))

    seen = []
    more = {"samples": 13, "variants.agent": {"agent.enabled": True}}
    longer = dsr_agent.campaign(path, "out", workers=1, overrides=more, progress=lambda *counts: seen.append(counts))
    assert (seen[0], seen[-1], len(seen)) == ((24, 39), (39, 39), 16)
    assert [row for row in longer.runs if row["sample"] < 12][:24] == rows
    assert len(dsr_agent.campaign(path, "out", overrides=more | {"samples": 2}).runs) == 6
    assert dsr_agent.campaign(path, "out", overrides=more).summary == longer.summary

    shutil.move("out", "moved")
    for name in ("feeder.dss", "scenario.yaml", "campaign.yaml"):
        Path(name).unlink()
    caplog.clear()
    run = dsr_agent.replay("moved", 3, variant=ODD_NAME)
    assert run.summary["energy_not_served_kwh"] == pytest.approx(dark_kw[3] * 3)
    assert run.folder.parent == Path("moved/replays")
    assert (run.folder / "report.html").exists()
    assert not caplog.text
    with pytest.raises(dsr_agent.InputError, match="Did you mean 'agent'"):
        dsr_agent.replay("moved", 3, variant="agnt")
    with pytest.raises(dsr_agent.InputError, match="from 0 to 12"):
        dsr_agent.replay("moved", 13)
    next(Path("moved/inputs").rglob("*.dss")).write_text("")
    with pytest.raises(dsr_agent.InputError, match="not as it was stored"):
        dsr_agent.replay("moved", 3)


def test_changed_inputs_are_refused_by_name_and_time_limits_are_flagged():
    keys = {"samples": 1, "variants": {"hurried": {"agent.time_limit_s": 1e-9}}}
    path = write(**keys)
    results = dsr_agent.campaign(path, "out", workers=1)
    assert [row["time_limited"] for row in results.runs] == [0, 1]
    assert any("agent.time_limit_s" in text for text in results.summary["warnings"])
    before = {file: file.read_bytes() for file in Path("out").rglob("*") if file.is_file()}

    write({"random_faults": {"count": 2, "repair": "120min"}}, seed=5, samples=1)
    Path("feeder.dss").write_text(Path("feeder.dss").read_text().replace("kw=25", "kw=26"))
    with pytest.raises(dsr_agent.InputError) as caught:
        dsr_agent.campaign(path, "out")
    assert [line.strip() for line in str(caught.value).splitlines()[1:]] == [
        "`seed` was 0 and is now 5",
        "`random_faults.count` was 1 and is now 2, in baseline",
        "the file feeder.dss (`feeder`) has changed, in baseline",
        "the variant hurried is gone",
    ]
    assert before == {file: file.read_bytes() for file in before}

    write(**keys)
    manifest = json.loads(Path("out/campaign.json").read_text())
    Path("out/campaign.json").write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(dsr_agent.InputError, match="Upgrade"):
        dsr_agent.campaign(path, "out")
    with pytest.raises(dsr_agent.InputError, match="Choose another folder"):
        dsr_agent.run("scenario.yaml", "out")
    dsr_agent.run("scenario.yaml", "single")
    with pytest.raises(dsr_agent.InputError, match="Choose another folder"):
        dsr_agent.campaign(path, "single")


def charges_kwh(faults, **keys):
    write({"random_faults": None, "faults": [{"at": 0, "element": e, "repair": h * 3600} for e, h in faults], **keys})
    run = simulate(sites := Sites(load_scenario("scenario.yaml")))
    charges = digest_of(run, True, Attribution(sites.world.feeder))["lines"]
    assert sum(charges.values()) == pytest.approx(run.summary["energy_not_served_kwh"], abs=0.01)
    return charges


def test_faults_in_series_share_the_loads_beyond_both():
    found = charges_kwh([("line.ab", 1), ("line.be", 2), ("vsource.source", 0.5)], agent={"enabled": False})
    assert found == pytest.approx(
        {"vsource.source": (900 + 600 / 2 + 75 / 3) / 2, "ab": (300 + 25 + 600 + 37.5) / 2, "be": (25 + 37.5) / 2 + 75}
    )


def test_a_fault_that_the_agent_works_around_costs_little():
    found = charges_kwh([("line.sd", 2), ("line.ef", 2)])
    assert found["sd"] < 10
    assert found["ef"] == pytest.approx(50, abs=1)


def test_a_dark_zone_is_charged_to_the_fault_in_it():
    found = charges_kwh([("line.ef", 2), ("line.bc", 1)], isolation="zone", switches=["ab", "bc", "tie"])
    assert found["ef"] == pytest.approx(2 * 75 + 200 / 2 + 200, abs=10)  # b is as near to one as to the other
