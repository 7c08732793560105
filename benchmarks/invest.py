"""The search for investments: against exhaustive search, and at ten times the options.

    python benchmarks/invest.py [exhaustive] [toys] [growth]

Stored runs are used again, so delete results/benchmarks/invest after a change to the simulation.
"""

import sys
import time
from itertools import combinations

import numpy as np
import yaml
from common import OUT, ROOT, table

import dsr_agent
from dsr_agent.campaigns.invest.search import default_runs

sys.path.insert(0, str(ROOT / "tests" / "campaigns"))
from toy_studies import ToyStudy

FOLDER = OUT / "invest"
SAMPLES, BUDGET = 12, 210_000
SCENARIO = {
    "feeder": str(ROOT / "examples" / "tutorial" / "master.dss"),
    "switches": ["mill", "depot"],
    "isolation": "zone",
    "loads": {"clinic": {"priority": 10}, "cannery": {"priority": 3}},
    "random_faults": {"count": 2, "repair": "4h"},
}


def unit(bus: str, kw: int) -> dict:
    line = f"new generator.{bus} bus1={bus} kv=12.47 kw=0 kvar=0 kva={1.25 * kw}\n"
    return {"edits+": line, "generators": {bus: {"black_start": True, "kw": kw}}}


OPTIONS = {
    **{line: (30_000, {"switches+": [line]}) for line in ("clinic", "cannery", "school", "bridge", "hill")},
    "harbour": (45_000, {"switches+": ["harbour"]}),
    "tie": (70_000, {"switches+": ["tie"]}),
    "clinic_unit": (130_000, unit("clinic", 250)),
    "cannery_unit": (140_000, unit("cannery", 450)),
    "shore_tie": (
        110_000,
        {
            "edits+": "new line.shore bus1=clinic bus2=cannery linecode=overhead_main length=0.8\nopen line.shore 1\n",
            "switches+": ["shore"],
        },
    ),
}


def as_variant(names: tuple[str, ...]) -> dict:
    """Merged here, so that the truth owes nothing to the way that `invest` combines options."""
    parts = [OPTIONS[name][1] for name in names]
    return {
        "switches+": [line for part in parts for line in part.get("switches+", [])],
        "edits+": "".join(part.get("edits+", "") for part in parts),
        "generators": {name: keys for part in parts for name, keys in part.get("generators", {}).items()},
    }


def exhaustive() -> None:
    every = (names for size in range(1, len(OPTIONS) + 1) for names in combinations(OPTIONS, size))
    sets = [names for names in every if sum(OPTIONS[name][0] for name in names) <= BUDGET]
    shared = {"scenario": "scenario.yaml", "samples": SAMPLES, "seed": 1}
    options = {name: {"cost": cost, **keys} for name, (cost, keys) in OPTIONS.items()}
    files = {
        "scenario": SCENARIO,
        "campaign": shared | {"variants": {" ".join(names): as_variant(names) for names in sets}},
        "invest": shared | {"budget": BUDGET, "options": options},
    }
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, keys in files.items():
        (FOLDER / f"{name}.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    runs = dsr_agent.campaign(FOLDER, FOLDER / "all", workers=1).to_pandas()
    losses = runs.groupby("variant")["weighted_energy_not_served_kwh"].mean()
    savings = losses["baseline"] - losses
    found = dsr_agent.invest(FOLDER, FOLDER / "search", workers=1).summary
    chosen = " ".join(found["best"]["options"])
    shares = [f"{savings[chosen] / savings.max():.1%}", f"{found['runs'] / len(runs):.0%}"]
    table(
        ["Affordable sets", "Best", "Chosen", "Of the best saving", "Of the runs"],
        [[len(savings), savings.idxmax(), chosen, *shares]],
    )


def toys() -> None:
    """On studies that had no part in tuning the search."""
    shares, spent = [], []
    for seed in range(1000, 1060):
        study = ToyStudy(seed, samples=[10, 20, 40][seed % 3], faults=[1, 2, 3, 1][seed % 4])
        sets, samples = list(study.menu.affordable()), len(study.damage)
        if best := max(map(study.saving, sets)):
            shares.append(study.saving(study.search(default_runs(study.menu, samples))) / best)
            spent.append(study.spent / len(sets) / samples)
    row = [len(shares), sum(share >= 0.98 for share in shares), f"{min(shares):.1%}", f"{max(spent):.0%}"]
    table(["Studies", "At 98% or more", "Worst", "Most runs, before the fresh ones"], [row])


def growth() -> None:
    """The larger study holds the smaller one's options, so it should save no less."""
    rows = []
    for count in (40, 400):
        study = ToyStudy(1, options=400, samples=10, faults=4, buses=200, budget=600)
        study.menu = type(study.menu)(study.menu.costs[:count], np.zeros((count, count), bool), 600)
        started_s = time.process_time()
        best = study.search(default_runs(study.menu, 10))
        share = study.saving(best) / sum(study.loss((), sample) for sample in range(10))
        rows.append([count, study.spent, f"{time.process_time() - started_s:.1f}", f"{share:.0%}"])
    table(["Options", "Runs of the search", "Its own CPU, s", "Loss saved"], rows)


if __name__ == "__main__":
    for part in (exhaustive, toys, growth):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
