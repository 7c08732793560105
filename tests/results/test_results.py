"""Stored results: reading them back, and what is left when writing them goes wrong."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import loop
from hypothesis import given, settings, strategies as st

import dsr_agent
from dsr_agent import InputError, Run
from dsr_agent.results.folder import as_text, from_text
from dsr_sims.recorder import Recorder

FAULT = [{"at": 100, "line": "ab", "repair": 1000}]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_tables_load_into_pandas_and_names_stay_text():
    names = ["0650", "720_706", "1e3", "nan", "-2+3"]
    more = "".join(f'new "load.{name}" bus1=0650 kw=1\n' for name in names)
    dsr_agent.run(loop(f"new line.x bus1=b bus2=0650 linecode=wire\n{more}", faults=FAULT), "out")
    run = Run("out")
    loads = run.to_pandas("loads")
    assert sorted(loads[loads.bus == "0650"].load) == sorted(names)
    assert loads.kw.sum() == 1505
    series = run.to_pandas()
    unserved_kwh = ((series.demand_kw - series.served_kw) * -series.time_s.diff(-1)).sum() / 3600
    assert unserved_kwh == pytest.approx(run.summary["energy_not_served_kwh"], abs=1e-3)
    assert run.to_pandas("events").query("kind == 'fault'")[["time_s", "element"]].values.tolist() == [[100, "line.ab"]]
    with Path("out/loads.csv").open() as stream:
        assert "'-2+3" in [row["load"] for row in csv.DictReader(stream)]
    with pytest.raises(InputError, match="Did you mean 'loads'"):
        run.to_pandas("load")


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("'=+-@ \t\ra1", max_size=4))
def test_no_name_starts_a_formula_and_each_comes_back(name):
    assert not as_text(name).lstrip().startswith(("=", "+", "-", "@"))
    assert from_text(as_text(name)) == name


@pytest.mark.parametrize(
    ("summary", "message"),
    [
        (None, "holds no results"),
        ("{", "is damaged"),
        ("[1]", "is damaged"),
        ('{"accuracy": 0.9}', "not a file that dsr-agent wrote"),
        ('{"format_version": 2}', "format version 2.*Upgrade"),
        ('{"format_version": 1, "kind": "campaign"}', "holds a campaign"),
    ],
)
def test_a_folder_that_is_no_run_is_refused(summary, message):
    with pytest.raises(InputError, match="out: no such folder"):
        Run("out")
    Path("out").mkdir()
    if summary:
        Path("out/summary.json").write_text(summary)
    with pytest.raises(InputError, match=message):
        Run("out")


def test_a_torn_last_line_is_dropped_only_from_an_incomplete_run():
    run = dsr_agent.run(loop(faults=FAULT), "out")
    events, rows = run.events, run.timeseries
    for name in ("events.jsonl", "timeseries.csv"):
        Path("out", name).write_bytes(Path("out", name).read_bytes()[:-7])
    with pytest.raises(InputError, match=rf"events.jsonl:{len(events)}: is not as it was written"):
        run.to_pandas("events")
    with pytest.raises(InputError, match=r"timeseries\.csv: is not as it was written"):
        run.to_pandas()
    Path("out/summary.json").write_text(json.dumps(run.summary | {"complete": False}))
    assert (run.events, run.timeseries, run.loads) == (events[:-1], rows[:-1], [])


def test_a_full_disk_is_an_error_and_leaves_what_was_logged():
    pytest.importorskip("resource")
    path = loop(faults=[{"at": 100 * n, "line": "ab", "repair": 50} for n in range(1, 40)])
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))"
    script = f"{limit}; from dsr_agent.cli import main; main()"
    command = [sys.executable, "-B", "-c", script, "run", path, "--out", "out"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1
    assert "events.jsonl: cannot be written" in result.stderr
    assert "Traceback" not in result.stderr
    run = Run("out")
    assert run.summary["complete"] is False
    assert 5 < sum(event["kind"] == "fault" for event in run.events) < 39
    assert run.timeseries[-1]["time_s"] > 500


def test_all_of_an_earlier_run_moves_aside():
    dsr_agent.run(loop(faults=FAULT), "out")
    first = contents("out")
    dsr_agent.run(loop(), "out")
    assert contents("out/earlier-1") == first


@pytest.mark.parametrize("names", [["loads.csv"], ["report.html"], ["summary.json", "runs.csv"]])
def test_files_that_are_not_a_runs_stay_where_they_are(names):
    Path("out").mkdir()
    for name in names:
        Path("out", name).write_text("mine")
    with pytest.raises(InputError, match="Choose another folder"):
        dsr_agent.run(loop(), "out")
    assert contents("out") == dict.fromkeys(names, b"mine")


def test_a_second_run_in_a_busy_folder_is_refused():
    first = Recorder()
    first.create(1, "Recorder", folder="out")
    before = contents("out")
    with pytest.raises(InputError, match="another run is writing here"):
        dsr_agent.run(loop(), "out")
    assert contents("out") == before
    first.finalize()
    assert dsr_agent.run(loop(), "out").summary["complete"]
