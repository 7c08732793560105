"""Storing runs as they end, and keeping the files that are derived from them."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from dsr_agent.campaigns.inputs import sample_seed
from dsr_agent.campaigns.store import Store
from dsr_agent.campaigns.workers import Task
from dsr_agent.messages import Json
from dsr_agent.results.campaign import COLUMNS, NEWER_RUNS, RUNS, csv_line
from dsr_agent.results.folder import REPORT, write_summary, writing

_SUMMARY_EVERY_S = 30
_SUMMARY_SHARE = 0.01
"""Of the campaign's time."""

_log = logging.getLogger("dsr_agent")


class Ledger:
    """`rows` gives the variant, sample and row of each line of runs.csv. `summarise` gives the summary."""

    def __init__(
        self,
        folder: Path,
        store: Store,
        seed: int,
        rows: Callable[[], Iterable[tuple[str, int, Json]]],
        summarise: Callable[[], Json],
    ) -> None:
        self._folder, self._store, self._seed, self._rows, self._summarise = folder, store, seed, rows, summarise
        self._is_held = False
        self._next_summary_s = 0.0

    def begin(self) -> None:
        """Before new runs."""
        self.write()
        (self._folder / REPORT).unlink(missing_ok=True)  # it would pass for that of the new runs too

    def put(self, task: Task, record: Json) -> None:
        self._store.put(*task, record)
        if not self._append(self._line(*task, record["row"])) or time.monotonic() > self._next_summary_s:
            self.write()

    def write(self) -> Json:
        """Put runs.csv in order, and sum it up."""
        started_s = time.monotonic()
        draft = self._folder / f".{RUNS}"
        with writing(self._folder / RUNS):
            with draft.open("w", encoding="utf-8", newline="") as table:
                table.write(csv_line(COLUMNS))
                table.writelines(self._line(*found) for found in self._rows())
            self._publish(draft)
        summary = self._summarise()
        write_summary(self._folder, summary["complete"], summary)
        self._next_summary_s = started_s + max(_SUMMARY_EVERY_S, (time.monotonic() - started_s) / _SUMMARY_SHARE)
        return summary

    def _append(self, line: str) -> bool:
        path = self._folder / (NEWER_RUNS if self._is_held else RUNS)
        with writing(path):
            try:
                with path.open("a", encoding="utf-8", newline="") as table:
                    table.write(line)
            except PermissionError:
                return self._is_held
        return True

    def _publish(self, draft: Path) -> None:
        """On Windows, a file that Excel has open can be neither written nor replaced."""
        try:
            draft.replace(self._folder / RUNS)
        except PermissionError:
            if not self._is_held:
                _log.warning(
                    "%s is open in another program, so the rows go to %s. Once it is closed, they go back; after the "
                    "end, run the same command for that.",
                    self._folder / RUNS,
                    NEWER_RUNS,
                )
            self._is_held = True
            with suppress(PermissionError):
                draft.replace(self._folder / NEWER_RUNS)
        else:
            self._is_held = False
            with suppress(PermissionError):
                (self._folder / NEWER_RUNS).unlink(missing_ok=True)

    def _line(self, variant: str, sample: int, row: Json) -> str:
        cells = {"variant": variant, "sample": sample, "seed": sample_seed(self._seed, sample), **row}
        return csv_line(cells.get(column) for column in COLUMNS)
