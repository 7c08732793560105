"""What each order of jobs loses on the `hurricane` example, and what planning it costs."""

import time
from statistics import mean
from typing import Any

from common import table

from dsr_agent import assembly
from dsr_agent.control.crews.planned import Planned
from dsr_agent.jobs import Board, Job
from dsr_agent.scenario.loading import load_scenario
from dsr_agent.simulation import simulate

SEEDS = range(8)
ROWS: dict[str, tuple[dict[str, Any], float]] = {
    "`first_come`": ({"crews.order": "first_come"}, 1),
    "`most_load`": ({"crews.order": "most_load"}, 1),
    "`planned`": ({}, 1),
    "`planned`, with 100 times the search": ({}, 100),
    "`planned`, without the agent": ({"agent.enabled": False}, 1),
}


def measure(overrides: dict[str, Any], effort: float) -> list[str]:
    spent_s = []

    class Timed(Planned):
        def choose(self, board: Board) -> Job:
            started_s = time.process_time()
            job = super().choose(board)
            spent_s.append(time.process_time() - started_s)
            return job

    assembly.Planned = lambda site: Timed(site, effort)
    sites, started_s = assembly.SiteCache(), time.process_time()
    runs = [simulate(sites.of(load_scenario("hurricane", overrides | {"seed": seed}))).summary for seed in SEEDS]
    added = sum(spent_s) / (time.process_time() - started_s - sum(spent_s))
    mwh = (mean(run[f"{kind}energy_not_served_kwh"] for run in runs) / 1e3 for kind in ("", "critical_", "weighted_"))
    half_h = mean(run["time_to_50_percent_s"] for run in runs) / 3600
    return [*(f"{value:.1f}" for value in mwh), f"{half_h:.0f}", f"{added:.0%}" if spent_s else ""]


if __name__ == "__main__":
    header = [
        "Order",
        "All load (MWh)",
        "Critical (MWh)",
        "Weighted (MWh)",
        "Half restored (h)",
        "Adds to a run's time",
    ]
    table(header, [[name, *measure(*row)] for name, row in ROWS.items()])
