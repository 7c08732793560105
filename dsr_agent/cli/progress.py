"""Progress on standard error, where that is a terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from dsr_agent.errors import InputError
from dsr_agent.results.folder import read_summary
from dsr_agent.scenario.durations import clock

_Item = TypeVar("_Item")


@contextmanager
def run_progress(scenario: str, out: Path | None) -> Iterator[Callable[[int, int | None], None] | None]:
    """Gives what `run` takes as `progress`. A run that lasts until the last repair is measured by its repairs."""
    if not sys.stderr.isatty():
        yield None
        return
    with _bar() as bar:
        task = bar.add_task("Loading", total=None)

        def show(time_s: int, end_s: int | None) -> None:
            from dsr_agent.study.coupling import default_folder

            done, total, goal = time_s, end_s, f" of {clock(end_s or 0)}"
            if not end_s:
                done, total = _repairs(out or default_folder(scenario))
                goal = f", {done:,} of {total:,} faults repaired"
            bar.update(task, description=f"Simulated {clock(time_s)}{goal}", completed=done, total=total or None)

        yield show


def _repairs(folder: Path) -> tuple[int, int]:
    """As far as the run has logged them."""
    try:
        summary = read_summary(folder)
    except InputError:  # the recorder is on another machine
        return 0, 0
    return summary["repairs"], summary["faults"]


def counted(items: Iterable[_Item], what: str) -> Iterator[_Item]:
    """For items that are printed as they come. On a terminal they are their own progress."""
    if sys.stdout.isatty() or not sys.stderr.isatty():
        yield from items
        return
    with _bar() as bar:
        task = bar.add_task(f"0 {what}", total=None)
        for count, item in enumerate(items, 1):
            bar.update(task, description=f"{count:,} {what}")
            yield item


def _bar() -> Progress:
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TimeElapsedColumn(),
        TextColumn("left:"),
        TimeRemainingColumn(),
    )
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4)
