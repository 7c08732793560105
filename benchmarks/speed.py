"""Time per decision against its baselines. Name parts to run only those: paper37, ieee9500, buses, sweep."""

import random
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
from common import Json, in_fresh_process, read_cases, reference, save, table
from generated import Shape, write_feeder
from opendssdirect import dss

from dsr_agent.restoration.clock import Clock
from dsr_agent.restoration.contents import Inventory
from dsr_agent.restoration.graph import BlockGraph
from dsr_agent.restoration.linear.network import Network
from dsr_agent.restoration.paper.formulation import PaperFormulation
from dsr_agent.scenario.cases import load_cases
from dsr_agent.study.planning import open_site, state_of

SWEEP_LIMIT_S = 10


def split(plans: list[Json]) -> str:
    total_s = sum(plan["seconds"] for plan in plans)
    return " / ".join(
        f"{sum(p['seconds_in'][part] for p in plans) / total_s:.0%}" for part in ("model", "solver", "ac")
    )


def proven(plans: list[Json]) -> str:
    return f"{sum(plan['status'] == 'optimal' for plan in plans)} of {len(plans)}"


def baseline_ms(folder: Path) -> float:
    """The paper's MILP to the letter, built afresh in Pyomo for each case and solved by HiGHS."""
    site = open_site(folder / "scenario.yaml", None)
    inventory = Inventory(Network(site.feeder, site.limits, single_phase=True))
    paper = PaperFormulation(inventory, "highs", "", ties=False)
    times_s = []
    for case in load_cases(folder / "cases.jsonl")[0]:
        clock = Clock(60)
        paper.answer(BlockGraph(inventory, state_of(site, case), 1.0), clock)
        times_s.append(clock.elapsed_s())
    return 1e3 * statistics.mean(times_s)


def paper37() -> None:
    folder = reference() / "paper37"
    cases = read_cases(folder / "cases.jsonl")
    slow_ms = baseline_ms(folder)
    rows = [["paper's MILP, built afresh", f"{slow_ms:.1f}", "1", "", ""]]
    for verify in (False, True):
        plans = in_fresh_process(folder / "scenario.yaml", cases, **{"agent.verify": verify})["plans"]
        mean_ms = 1e3 * statistics.mean(plan["seconds"] for plan in plans)
        right = sum(
            abs(p["objective_kw"] - c["expected"]["objective_kw"]) <= 0.5 for p, c in zip(plans, cases, strict=True)
        )
        outcome = f"{proven(plans)} proven" if verify else f"{right} of {len(cases)} match"
        rows.append(
            [
                f"blocks, verify: {str(verify).lower()}",
                f"{mean_ms:.2f}",
                f"{slow_ms / mean_ms:.1f}",
                split(plans),
                outcome,
            ]
        )
    table(["paper37", "Mean (ms)", "Times faster", "Model / solver / AC", "Optima"], rows)


def opendss_unit_s(master: Path) -> tuple[float, list[str]]:
    """The time that plain OpenDSS takes to load and solve a feeder, and the feeder's three-phase lines."""
    times_s = []
    for _ in range(5):
        engine = dss.NewContext()
        engine.Basic.AllowChangeDir(False)
        started = time.perf_counter()
        engine(f'redirect "{master}"\nsolve')
        times_s.append(time.perf_counter() - started)
    return statistics.median(times_s), [line.Name() for line in engine.Lines if line.Phases() == 3]


def ieee9500() -> None:
    unit_s, lines = opendss_unit_s(reference() / "feeders" / "ieee9500" / "Master-unbal-initial-config.dss")
    rng = random.Random(9500)
    sets = {
        "reference cases": read_cases(reference() / "cases" / "ieee9500.jsonl"),
        "1 to 5 random three-phase lines": [{"id": str(k), "outages": rng.sample(lines, 1 + k % 5)} for k in range(40)],
    }
    rows = []
    for name, cases in sets.items():
        result = in_fresh_process(reference() / "cases" / "ieee9500.yaml", cases)
        plans = result["plans"]
        units = [plan["seconds"] / unit_s for plan in plans]
        worst_gap = max(plan["gap_kw"] / plan["total_kw"] for plan in plans)
        figures = (statistics.median(units), max(units), result["ready_s"] / unit_s)
        rows.append(
            [
                name,
                *(f"{x:.2f}" for x in figures),
                f"{result['peak_mb']:.0f}",
                split(plans),
                proven(plans),
                f"{worst_gap:.0%}",
            ]
        )
    header = ["Median", "Worst", "Ready", "Peak MB", "Model / solver / AC", "Proven", "Worst gap"]
    table([f"IEEE 9500, in units of {unit_s:.2f} s", *header], rows)


def measure(shape: Shape, count: int) -> Json:
    with tempfile.TemporaryDirectory() as folder:
        return in_fresh_process(*write_feeder(shape, Path(folder), count), **{"agent.time_limit_s": SWEEP_LIMIT_S})


def buses() -> None:
    figures = []
    for per_block in (20, 200):
        result = measure(Shape(buses_per_block=per_block), 20)
        figures.append([statistics.mean(p["seconds"] for p in result["plans"]), result["ready_s"], result["peak_mb"]])
    rows = [
        [f"{count:,} buses", f"{f[0]:.3f}", f"{f[1]:.1f}", f"{f[2]:.0f}"]
        for count, f in zip((2000, 20000), figures, strict=True)
    ]
    rows.append(["ratio", *(f"{large / small:.1f}" for small, large in zip(*figures, strict=True))])
    table(["Generated, 110 switches", "Mean decision (s)", "Ready (s)", "Peak MB"], rows)


def sweep() -> None:
    base = Shape(switches=200, ties=10, units=4, faults=5)
    axes_shapes = {
        "switches": [replace(base, switches=n, ties=max(2, n // 20)) for n in (10, 30, 100, 300, 1000)],
        "ties": [replace(base, ties=n) for n in (2, 10, 25, 50)],
        "units": [replace(base, units=n) for n in (0, 5, 10, 20)],
        "faults": [replace(base, faults=n) for n in (1, 10, 30, 100)],
    }
    labels = {"switches": "Switches", "ties": "Ties", "units": "Black-start units", "faults": "Faults at once"}
    figure, panels = plt.subplots(1, 4, figsize=(12, 3.4), sharey=True, layout="constrained")
    rows = []

    def run(label: str, shape: Shape) -> list[Json]:
        plans: list[Json] = measure(shape, 5)["plans"]
        seconds = [plan["seconds"] for plan in plans]
        gap = max(plan["gap_kw"] / plan["total_kw"] for plan in plans)
        verified = sum(plan["verified"] for plan in plans)
        rows.append(
            [label, f"{statistics.median(seconds):.2f}", f"{max(seconds):.2f}", verified, proven(plans), f"{gap:.2%}"]
        )
        return plans

    for panel, (key, shapes) in zip(panels, axes_shapes.items(), strict=True):
        results = [(getattr(shape, key), run(f"{getattr(shape, key)} {key}", shape)) for shape in shapes]
        medians = [statistics.median(plan["seconds"] for plan in plans) for _, plans in results]
        panel.plot([x for x, _ in results], medians, color="#555555", label="median")
        for status, marker, colour in (("optimal", "o", "#0072b2"), ("feasible", "x", "#d55e00")):
            points = [(x, plan["seconds"]) for x, plans in results for plan in plans if plan["status"] == status]
            panel.scatter([x for x, _ in points], [y for _, y in points], marker=marker, color=colour, label=status)
        panel.axhline(SWEEP_LIMIT_S, color="#999999", linestyle=":", label="time limit")
        panel.set(xlabel=labels[key], yscale="log", xscale="log" if key in ("switches", "faults") else "linear")
    panels[0].set_ylabel("Time per decision (s)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    run("1000 switches, 50 ties, 20 units, 100 faults", Shape(switches=1000, ties=50, units=20, faults=100))
    table(["Generated", "Median (s)", "Worst (s)", "Verified", "Proven", "Worst gap"], rows)
    save(figure, "scaling.png")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (paper37, ieee9500, buses, sweep)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
