"""Whole storms, beside a released commit where the row is a ratio. Name rows to make only those.

Each is in a fresh process. The example is a campaign on one worker. The others are `run`, with loading and the report.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml
from common import ROOT, Json, reference, table
from generated import Shape, write_feeder

RELEASE = "e8e2d2f"


def measure(source: Path, work: Path, scenario: Path, changes: Json, samples: int = 1) -> Json:
    job = {"scenario": str(scenario), "changes": changes, "samples": samples, "out": tempfile.mkdtemp(dir=work)}
    paths = os.pathsep.join(map(str, [source, source / "sims", ROOT / "benchmarks"]))
    command = [sys.executable, "-P", __file__, "--job", json.dumps(job)]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, stdout=subprocess.PIPE, check=True)
    return dict(json.loads(done.stdout))


def run_job(job: Json) -> Json:
    import dsr_agent

    out = Path(job["out"])
    if job["samples"] > 1:
        (out / "campaign.yaml").write_text(yaml.safe_dump({"scenario": job["scenario"], "samples": job["samples"]}))
        done = dsr_agent.campaign(out, out / "runs", workers=1)
        faults = sum(run["faults"] for run in done.runs) / job["samples"]
        return {"seconds": done.summary["variants"]["baseline"]["run_wall_s"], "faults": faults}
    started_s = time.process_time()
    run = dsr_agent.run(job["scenario"], out, overrides=job["changes"])
    notes = [note for event in run.events if event["kind"] == "plan" for note in event["notes"]]
    return {
        "seconds": time.process_time() - started_s,
        "faults": run.summary["faults"],
        "mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "time_limited": sum("time limit was reached" in note for note in notes),
    }


def storms(work: Path) -> dict[str, tuple[Path, Json, bool]]:
    """By name: the scenario, its changes, and whether the release is timed too."""
    folder = reference()
    track = str(folder / "storms" / "hurdat2_excerpt.txt")
    ida = {"storm": {"track": track, "name": "Ida", "site": [29.45, -90.35], "move_to_site": True}}
    large = ida | {"crews.count": 24}
    found = {
        "`hurricane` example, in a campaign": (Path("scenarios/hurricane"), {}, True),
        "Ida, IEEE 9500": (folder / "cases/ieee9500.yaml", large | {"generators": None}, True),
        "Ida, IEEE 9500 with its units": (folder / "cases/ieee9500.yaml", large, False),
        "Ida, user_bdgd_ulau01": (folder / "feeders/user_bdgd_ulau01/Master_ULAU01_DU.dss", ida, False),
        "Ida, Baran-Wu, all switches": (folder / "cases/baranwu33.yaml", ida | {"switches": "all"}, False),
    }
    for buses in (10, 100):
        (home := work / f"generated-{buses}").mkdir()
        scenario, _ = write_feeder(Shape(switches=50, ties=5, buses_per_block=buses), home, 0)
        faults = {"random_faults": {"count": 3 * buses}, "crews.count": 3 * buses // 10}
        found[f"Generated, {50 * buses:,} buses"] = (scenario, faults, False)
    return found


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        work, released = Path(scratch), Path(scratch, "released")
        released.mkdir()
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        for name, (scenario, changes, compared) in storms(work).items():
            if sys.argv[1:] and not any(name.endswith(word) for word in sys.argv[1:]):
                continue
            samples = 1 if scenario.is_absolute() else 12
            now = measure(ROOT, work, ROOT / scenario, changes, samples)
            each_ms = 1e3 * now["seconds"] / now["faults"]
            row = [name, f"{now['faults']:.0f}", f"{now['seconds']:.1f}", f"{each_ms:.0f}", "", ""]
            if compared:
                then = measure(released, work, released / scenario, changes, samples)
                then_ms = 1e3 * then["seconds"] / then["faults"]
                row[4:] = [f"{then_ms:.0f}", f"{then_ms / each_ms:.1f}"]
            rows.append([*row, f"{now['mb']:.0f}" if "mb" in now else "", now.get("time_limited", "")])
            print(*rows[-1], file=sys.stderr)
    table(["Storm", "Faults", "Seconds", "ms a fault", f"At {RELEASE}", "Times faster", "Peak MB", "Cut short"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(run_job(json.loads(sys.argv[2]))))
    else:
        main()
