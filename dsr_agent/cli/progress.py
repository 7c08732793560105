"""Progress on standard error, where that is a terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from dsr_agent.scenario.durations import clock

_Item = TypeVar("_Item")


@contextmanager
def run_progress() -> Iterator[Callable[[int, int | None], None] | None]:
    """Gives what `run` takes as `progress`."""
    if not sys.stderr.isatty():
        yield None
        return
    with _bar() as bar:
        task = bar.add_task("Loading", total=None)

        def show(time_s: int, end_s: int | None) -> None:
            goal = f" of {clock(end_s)}" if end_s else ", until the last repair"
            bar.update(task, description=f"Simulated {clock(time_s)}{goal}", completed=time_s, total=end_s)

        yield show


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
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4)
