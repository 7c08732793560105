"""The same rows, whoever does the work and whatever befalls them. Only the tests' own processes are killed."""

import json
import os
import re
import signal
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import distributed
import psutil
import pytest
from small_campaign import is_gone, start, stored_rows, wait_for, write

import dsr_agent
from dsr_agent.campaigns.inputs import Bundle, pack
from dsr_agent.campaigns.spec import load_campaign
from dsr_agent.campaigns.workers import Workers, run_locally

KEYS = {
    "samples": 12,
    "variants": {"two": {"random_faults.count": 2}, "crews": {"random_faults.repair": None, "crews": {}}},
}
COMMAND = ("dsr_agent", "campaign", "campaign.yaml", "--out", "out")


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """runs.csv from one undisturbed worker."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("alone"))
        results = dsr_agent.campaign(write(**KEYS), "out", workers=1)
        assert (results.summary["runs"], results.summary["complete"]) == (36, True)
        return Path("out/runs.csv").read_text()


@pytest.fixture
def launch(tmp_path):
    started = []
    (tmp_path / "temp").mkdir()

    def launch(*arguments, **options):
        started.append(start(*arguments, env=os.environ | {"TMPDIR": str(tmp_path / "temp")}, **options))
        return started[-1]

    yield launch
    for process in started:
        with suppress(psutil.NoSuchProcess):
            for each in (*process.children(recursive=True), process):
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()
        process.stdout.close()


def finish(process, code=0):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == code, output
    assert "Traceback" not in output
    return output


def pipes(process):
    return len({link for file in Path(f"/proc/{process.pid}/fd").iterdir() if "pipe" in (link := str(file.readlink()))})


def forked_runs(campaign):
    """A worker also forks to try its feeder. Only a run adds a pipe to the worker's two."""
    with suppress(psutil.NoSuchProcess, OSError):
        return [run for worker in campaign.children() for run in worker.children() if pipes(run) > 2]
    return []


def test_two_workers_of_which_one_is_lost(alone, launch):
    write(**KEYS)
    campaign = launch(*COMMAND, "--workers", 2)
    wait_for(lambda: stored_rows() >= 3)
    workers = campaign.children()
    workers[0].kill()
    assert "36 runs finished." in finish(campaign)
    assert Path("out/runs.csv").read_text() == alone
    assert len(workers) == 2
    assert all(map(is_gone, workers))
    assert not list(Path("temp").iterdir())


@pytest.mark.parametrize("how", [signal.SIGKILL, pytest.param(signal.SIGINT, marks=pytest.mark.long)])
def test_a_stopped_campaign_leaves_nothing_running_and_resumes(alone, launch, how):
    write(**KEYS)
    campaign = launch(*COMMAND, "--workers", 1, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_for(lambda: stored_rows() >= 3)
    campaign.suspend()
    with pytest.raises(dsr_agent.InputError, match="another campaign is running"):
        dsr_agent.campaign("campaign.yaml", "out")
    family = campaign.children(recursive=True)
    campaign.resume()
    campaign.send_signal(how)
    assert "Traceback" not in campaign.communicate()[0]
    assert campaign.returncode != 0
    wait_for(lambda: all(map(is_gone, family)))
    assert not list(Path("temp").iterdir())
    stopped = dsr_agent.Campaign("out")
    assert not stopped.summary["complete"]
    assert 3 <= (kept := len(stopped.runs)) < 36

    seen = []
    dsr_agent.campaign("campaign.yaml", "out", workers=1, progress=lambda done, planned: seen.append(done))
    assert seen[0] >= kept
    assert Path("out/runs.csv").read_text() == alone


@pytest.mark.long
def test_runs_that_hang_or_crash_are_recorded_and_tried_again(launch):
    slow = {"duration": "16h", "profile": {"file": "day.csv", "step": "1min"}}  # so that a run can be caught
    write(slow, samples=1, timeout="12s", variants={"second": {}, "last": {"profile": None}})
    rows = (f"{minute // 60}:{minute % 60:02},{0.5 + minute / 2000}\n" for minute in range(960))
    Path("day.csv").write_text("time,load\n" + "".join(rows))
    campaign = launch(*COMMAND, "--workers", 1)
    caught = []
    for how in (signal.SIGSTOP, signal.SIGSEGV, signal.SIGKILL, signal.SIGSEGV):
        caught.extend(wait_for(lambda: [run for run in forked_runs(campaign) if run not in caught]))
        caught[-1].send_signal(how)
    output = finish(campaign, code=1)
    results = dsr_agent.Campaign("out")
    hung, crashed, last = results.runs
    assert "timed out after 12 s" in hung["cause"]
    assert "crashed its worker 3 times, last with signal 11" in crashed["cause"]
    assert (last["status"], results.summary["failed"], results.summary["runs"]) == ("ok", 2, 1)
    assert "dsr-agent replay out --variant=second --sample 0" in output
    again = dsr_agent.campaign("campaign.yaml", "out", workers=1, overrides={"timeout": "1h"})
    assert [row["status"] for row in again.runs] == ["ok"] * 3


def test_a_dask_cluster_that_loses_a_worker(alone, launch, tmp_path):
    """The client's input files are gone before any worker starts."""
    write(**KEYS)
    Path("cluster").mkdir()
    shared = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    launch("dask", "scheduler", *shared, "--port", 0, "--scheduler-file", "address.json", cwd="cluster")
    found = Path("cluster/address.json")
    address = wait_for(lambda: found.exists() and found.read_text().endswith("}") and json.loads(found.read_text()))
    campaign = launch(*COMMAND, "--scheduler", address["address"])
    wait_for(Path("out/runs.csv").exists)
    for name in ("feeder.dss", "scenario.yaml", "campaign.yaml"):
        Path(name).unlink()
    workers = [
        launch("dask", "worker", address["address"], *shared, "--nthreads", 1, "--no-nanny", cwd="cluster")
        for _ in range(2)
    ]
    wait_for(lambda: stored_rows() >= 3 and all(worker.children() for worker in workers))
    family = [process for worker in workers for process in worker.children(recursive=True)]
    workers[0].kill()
    assert stored_rows() < 36
    finish(campaign)
    assert Path("out/runs.csv").read_text() == alone
    wait_for(lambda: all(map(is_gone, family)))
    assert not list(Path("temp").glob("dsr-agent-*"))


@pytest.mark.long
def test_a_search_that_is_killed_and_resumed_on_a_cluster_takes_the_same_course(launch):
    lines = ("sa", "sd", "be", "ef", "ab", "bc", "tie")
    options = {line: {"cost": 10 + number, "switches+": [line]} for number, line in enumerate(lines)}
    write({"isolation": "zone", "switches": []}, samples=4, fresh_samples=2, search_runs=60, budget=45, options=options)
    alone = dsr_agent.invest("campaign.yaml", "alone", workers=1).summary
    command = ("dsr_agent", "invest", "campaign.yaml", "--out", "out")
    search = launch(*command, "--workers", 2)
    wait_for(lambda: stored_rows() >= 25)
    search.kill()
    search.wait()
    assert stored_rows() < alone["runs"]
    with distributed.LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp", dashboard_address=None
    ) as cluster:
        finish(launch(*command, "--scheduler", cluster.scheduler_address))
    assert dsr_agent.Campaign("out").summary == alone
    assert Path("out/runs.csv").read_text() == Path("alone/runs.csv").read_text()


def test_a_bad_scheduler_address_is_a_clear_error():
    write()
    with pytest.raises(dsr_agent.InputError, match="no Dask scheduler answers"):
        dsr_agent.campaign("campaign.yaml", "out", scheduler="127.0.0.1:port")
    assert not Path("out").exists()


def test_an_error_in_a_run_is_its_cause_and_the_worker_goes_on():
    write(variants={"shaped": {"profile": {"file": "day.csv"}}})
    Path("day.csv").write_text("hour,load\n0,0.5\n2,1\n")
    variants, files = pack(load_campaign("campaign.yaml").scenarios)
    files = {name: b"hour,load\n0,much\n1,1\n" if name.endswith(".csv") else content for name, content in files.items()}
    bundle = Bundle({name: variant["scenario"] for name, variant in variants.items()}, files, 0, 600)
    rows = {task: record["row"] for task, record in run_locally(bundle, iter([("shaped", 0), ("baseline", 0)]), 1)}
    assert re.match(r"inputs/\w+/day.csv:2: .*'much'", rows["shaped", 0]["cause"])
    assert rows["baseline", 0]["status"] == "ok"


def test_a_worker_reads_its_feeder_only_before_its_first_run(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    variants, files = pack(load_campaign(write({"crews": {}})).scenarios)
    with closing(Workers(Bundle({"baseline": variants["baseline"]["scenario"]}, files, 0, 600))) as workers:
        first = workers.run("baseline", 0)
        (master,) = tmp_path.glob("dsr-agent-*/inputs/*/*.dss")
        master.write_text("no feeder")
        assert workers.run("baseline", 0)["row"] == first["row"]
    assert first["row"]["status"] == "ok"
