"""A campaign's throughput on one core and two, its memory as it grows, and what a task costs a Dask scheduler."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from common import ROOT, Json, table

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def measure(home: Path, scenario: str, samples: int, *options: str, scheduler: psutil.Process | None = None) -> Json:
    """Memory is proportional set size, which counts the pages that a fork shares only once."""
    out = Path(tempfile.mkdtemp(dir=home))
    spec = out.with_suffix(".yaml")
    spec.write_text(f"scenario: {scenario}\nsamples: {samples}\n")
    command = [sys.executable, "-m", "dsr_agent", "campaign", str(spec), "--out", str(out), *options]
    started_s, peak_mb, client_mb, cpu_s = time.perf_counter(), 0.0, 0.0, {}
    client = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while client.poll() is None:
        with suppress(psutil.Error):
            sizes_mb = [each.memory_full_info().pss / 1e6 for each in (client, *client.children(recursive=True))]
            peak_mb, client_mb = max(peak_mb, sum(sizes_mb)), max(client_mb, sizes_mb[0])
            rows = (out / "runs.csv").read_text().count("\n") if (out / "runs.csv").exists() else 0
            cpu_s[rows] = used_s(client), used_s(scheduler) if scheduler else 0.0
        with suppress(psutil.TimeoutExpired):
            client.wait(1)
    summary = json.loads((out / "summary.json").read_text())
    assert summary["runs"] == samples, summary["failures"]
    first, *_, last = sorted(count for count in cpu_s if 1 < count < samples)
    return {
        "seconds": time.perf_counter() - started_s,
        "run_s": summary["variants"]["baseline"]["run_wall_s"],
        "peak_mb": peak_mb,
        "client_mb": client_mb,
        "cpu_ms": [1e3 * (end - start) / (last - first) for start, end in zip(cpu_s[first], cpu_s[last], strict=True)],
        "stored_kb": sum((out / name).stat().st_size for name in ("runs.sqlite", "runs.csv")) / 1e3 / samples,
    }


def used_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def on_dask(home: Path, samples: int) -> Json:
    """With runs of one simulated second, so that the scheduler's time goes to tasks and not to idling."""
    found = home / "scheduler.json"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": home}
    processes = [psutil.Popen([*DASK, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", found], **quiet)]
    worker = [*DASK, "worker", *LOOPBACK, "--scheduler-file", found, "--nthreads", "1", "--no-nanny"]
    processes += [psutil.Popen(worker, **quiet) for _ in range(2)]
    try:
        while not found.exists() or not found.read_text().endswith("}"):
            time.sleep(0.1)
        (home / "brief.yaml").write_text(f"feeder: {ROOT / 'scenarios/paper37/feeder.dss'}\nduration: 1\n")
        address = json.loads(found.read_text())["address"]
        return measure(home, "brief.yaml", samples, "--scheduler", address, scheduler=processes[0])
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


def throughput(home: Path, samples: int) -> None:
    """The runs' own time over the campaign's. Both come from the same minutes, so a drifting host cannot inflate it."""
    rows = []
    for workers in (1, 2):
        found = measure(home, "hurricane", samples, "--workers", str(workers))
        busy = samples * found["run_s"] / found["seconds"]
        rows.append([workers, f"{busy:.2f}", f"{found['run_s']:.2f}", f"{3600 * samples / found['seconds']:,.0f}"])
    table(["Workers", "Runs under way, on average", "Seconds a run", "Storms an hour"], rows)


def growth(home: Path, most: int) -> None:
    rows = []
    for samples in (most // 10, most):
        found = measure(home, "hurricane", samples, "--workers", "2")
        sizes = [f"{found['peak_mb']:.0f}", f"{found['client_mb']:.0f}", f"{found['stored_kb']:.1f}"]
        rows.append([samples, f"{found['seconds']:.0f}", f"{found['run_s']:.2f}", *sizes])
    table(["Runs on two workers", "Seconds", "Seconds a run", "Peak MB", "Client's MB", "Stored kB a run"], rows)


def main() -> None:
    most = int(sys.argv[1]) if sys.argv[1:] else 1000
    with tempfile.TemporaryDirectory() as folder:
        client_ms, scheduler_ms = on_dask(Path(folder), most // 2)["cpu_ms"]
        print(
            f"On Dask, a task takes {client_ms:.1f} ms of the client's CPU and {scheduler_ms:.1f} of the scheduler's."
        )
        throughput(Path(folder), most // 5)
        growth(Path(folder), most)


if __name__ == "__main__":
    main()
