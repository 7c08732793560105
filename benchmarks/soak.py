"""Random storms over the reference feeders. Fails on a crash or an unsafe command.

Name feeders to run only those. The campaigns stay in results/benchmarks/soak, where any run can be replayed.
"""

import random
import shutil
import sys
from pathlib import Path

import yaml
from common import OUT, Json, reference, table

import dsr_agent

SAMPLES = 2
"""Draws of the damage for each choice of storm and settings."""
LANDFALLS = {
    "Andrew": (25.5, -80.3),
    "Katrina": (29.3, -89.6),
    "Ike": (29.3, -94.7),
    "Harvey": (28.0, -96.9),
    "Irma": (25.9, -81.7),
    "Maria": (18.0, -65.9),
    "Michael": (30.0, -85.5),
    "Laura": (29.8, -93.3),
    "Ida": (29.1, -90.2),
    "Ian": (26.7, -82.2),
}
# The number of storms, and their wind scales. A full hurricane takes minutes on the largest feeders.
FEEDERS = {
    "paper37/scenario.yaml": (24, 0.9, 1.3),
    "cases/baranwu33.yaml": (12, 0.7, 1.1),
    "cases/ieee37.yaml": (40, 0.9, 1.3),
    "cases/ieee123.yaml": (36, 0.8, 1.2),
    "cases/iowa240.yaml": (24, 0.8, 1.2),
    "feeders/ieee13/13Bus/IEEE13Nodeckt.dss": (44, 0.9, 1.3),
    "feeders/european_lv/Master.dss": (6, 0.9, 1.3),
    "feeders/epri_ckt5/Master_ckt5.dss": (4, 0.6, 0.8),
    "cases/ieee8500.yaml": (4, 0.5, 0.6),
    "cases/ieee9500.yaml": (4, 0.5, 0.6),
    "feeders/user_bdgd_ulau01/Master_ULAU01_DU.dss": (2, 0.4, 0.5),
    "feeders/baranwu33/ieee33.dss": (12, 0.7, 1.1),
    "feeders/ieee123_switches/123Bus/IEEE123Switches.dss": (24, 0.8, 1.2),
}
# What leaves these with closed loops, and switches on them.
MESHED = {
    "feeders/baranwu33/ieee33.dss": {"switches": "all"},
    "feeders/ieee123_switches/123Bus/IEEE123Switches.dss": {"edits": "close line.sw7 1\nclose line.sw7 2"},
}


def random_storm(rng: random.Random, low: float, high: float) -> Json:
    name = rng.choice(sorted(LANDFALLS))
    storm = {
        "track": str(reference() / "storms" / "hurdat2_excerpt.txt"),
        "name": name,
        "site": [round(degrees + rng.uniform(-0.3, 0.3), 2) for degrees in LANDFALLS[name]],
        "move_to_site": True,
        "wind_scale": round(rng.uniform(low, high), 2),
        "line_type": "overhead",
    }
    return {
        "storm": storm,
        "isolation": rng.choice(["line", "zone"]),
        "crews": {"count": rng.randint(2, 12), "order": rng.choice(["planned", "planned", "most_load", "first_come"])},
        "agent.communication_delay": rng.choice([0, 0, 5, 45]),
        "switch_failures.probability": rng.choice([0, 0, 0.1]),
        "cold_load": rng.choice([None, None, {"factor": 1.3}]),
        "faults": None,
        "duration": None,
    }


def storms_over(scenario: str, count: int, low: float, high: float) -> list[Json]:
    rng = random.Random(scenario)
    folder = OUT / "soak" / label(scenario)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    mesh = MESHED.get(scenario, {})
    variants = {f"storm {number}": random_storm(rng, low, high) | mesh for number in range(count // SAMPLES)}
    keys = {
        "scenario": str(reference() / scenario),
        "samples": SAMPLES,
        "seed": rng.randrange(10**6),
        "variants": variants,
    }
    (folder / "campaign.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
    return dsr_agent.campaign(folder, folder / "out").runs[SAMPLES:]  # all but the baseline


def label(scenario: str) -> str:
    path = Path(scenario)
    name = path.stem if path.parts[0] == "cases" else path.parts[-2 if path.suffix == ".yaml" else 1]
    return name + "_meshed" * (scenario in MESHED)


def main() -> None:
    rows = []
    for scenario, settings in FEEDERS.items():
        if sys.argv[1:] and label(scenario) not in sys.argv[1:]:
            continue
        runs = storms_over(scenario, *settings)
        ended = [run for run in runs if run["status"] == "ok"]
        totals = [sum(run[key] for run in ended) for key in ("faults", "switch_operations", "unsafe_commands")]
        unfinished = sum(run["time_to_100_percent_s"] is None for run in ended)
        rows.append([label(scenario), len(runs), *totals, len(runs) - len(ended), unfinished])
        print(*rows[-1], file=sys.stderr)
    total = ["all", *map(sum, zip(*(row[1:] for row in rows), strict=True))]
    header = ["Feeder", "Storms", "Faults", "Switch operations", "Unsafe commands", "Crashes", "Not fully restored"]
    table(header, [*rows, total])
    sys.exit(int(any(total[-3:-1])))


if __name__ == "__main__":
    main()
