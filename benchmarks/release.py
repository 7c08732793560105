"""A campaign's run beside that of a released commit, in alternating rounds on one worker."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ROOT, table

RELEASE = "e8e2d2f"
ROUNDS, SAMPLES = 5, 6


def run_s(source: Path, work: Path) -> float:
    """The mean wall time of a run of the `hurricane` example's scenario."""
    (work / "campaign.yaml").write_text(f"scenario: {source / 'scenarios/hurricane'}\nsamples: {SAMPLES}\n")
    out = tempfile.mkdtemp(dir=work)
    command = [sys.executable, "-P", "-m", "dsr_agent", "campaign", str(work), "--out", out, "--workers", "1"]
    paths = os.pathsep.join(map(str, [source, source / "sims"]))
    subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, check=True)
    return float(json.loads(Path(out, "summary.json").read_text())["variants"]["baseline"]["run_wall_s"])


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        work, released = Path(scratch), Path(scratch, "released")
        released.mkdir()
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True, check=True).stdout
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        pairs = [(run_s(released, work), run_s(ROOT, work)) for _ in range(ROUNDS)]
    series = {f"{RELEASE} (s)": [a for a, _ in pairs], "Now (s)": [b for _, b in pairs]}
    series["Ratio"] = [b / a for a, b in pairs]
    rows = [[name, *(f"{of(x):.2f}" for of in (statistics.median, min, max))] for name, x in series.items()]
    table([f"A run, {ROUNDS} rounds of {SAMPLES}", "Median", "Lowest", "Highest"], rows)


if __name__ == "__main__":
    main()
