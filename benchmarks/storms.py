"""Whole hurricane runs, and the share of their time in each simulator. Name runs to make only those."""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from common import reference, table

import dsr_agent
from dsr_agent.cosim.adapter import Adapter

SIMULATORS = ("Agent", "Grid", "Storm", "Crews", "Profiles", "Faults", "Recorder")
spent_s: Counter[str] = Counter()


def timed(method: Callable[..., Any]) -> Callable[..., Any]:
    def wrapper(self: Adapter, *arguments: Any, **keywords: Any) -> Any:
        started = time.perf_counter()
        try:
            return method(self, *arguments, **keywords)
        finally:
            spent_s[type(self).__name__] += time.perf_counter() - started

    return wrapper


def main() -> None:
    folder = reference()
    ida = {"track": str(folder / "storms" / "hurdat2_excerpt.txt"), "name": "Ida", "site": [29.45, -90.35]}
    large = {"storm": ida | {"move_to_site": True}, "crews.count": 24}
    runs: dict[str, tuple[str | Path, dict[str, Any]]] = {
        "IEEE 123, Ida": (folder / "cases" / "ieee123.yaml", {"storm": ida}),
        "IEEE 123, the `hurricane` example": ("hurricane", {}),
        "IEEE 9500, Ida, 24 crews": (folder / "cases" / "ieee9500.yaml", large | {"generators": None}),
    }
    Adapter.create, Adapter.step = timed(Adapter.create), timed(Adapter.step)
    rows = []
    with tempfile.TemporaryDirectory() as out:
        dsr_agent.run("hurricane", out, overrides={"duration": "5h"})  # imports are paid for once in a process
        for name, (scenario, overrides) in runs.items():
            if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
                continue
            spent_s.clear()
            started = time.perf_counter()
            summary = dsr_agent.run(scenario, out, overrides=overrides).summary
            total_s = time.perf_counter() - started
            shares = [spent_s[simulator] / total_s for simulator in SIMULATORS]
            sizes = [f"{summary['duration_s'] / 86400:.1f}", summary["faults"], sum(summary["decisions"].values())]
            rows.append([name, *sizes, f"{total_s:.1f}", *(f"{share:.0%}" for share in (*shares, 1 - sum(shares)))])
    table(["Run", "Days", "Faults", "Decisions", "Seconds", *SIMULATORS, "mosaik"], rows)


if __name__ == "__main__":
    main()
