"""A folder while a run writes to it, so that what was logged survives an interruption."""

import csv
import io
import json
import logging
import os
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import TextIO

from dsr_agent.errors import DsrError, InputError, listing
from dsr_agent.messages import Json
from dsr_agent.results import folder as files
from dsr_agent.results.folder import EVENTS, INTERRUPTIONS, LOAD_COLUMNS, LOADS, STATES, SUMMARY, TIMESERIES, writing
from dsr_agent.results.record import Record

# The summary first, so that a folder that is left half moved never passes for a result.
_FILES = (SUMMARY, files.REPORT, TIMESERIES, LOADS, INTERRUPTIONS, files.NETWORK, STATES, EVENTS)

_SUMMARY_EVERY_S = 1.0

_log = logging.getLogger("dsr_agent")


class Logbook:
    """Holds the folder until `release`. Earlier results in it move to a subfolder."""

    def __init__(self, folder: Path, record: Record, about: Json) -> None:
        self._folder, self._record, self._about = folder, record, about
        self._has_header = False
        self._streams: dict[str, TextIO] = {}
        files.make_folder(folder)
        self._held = ExitStack()
        with self._held, writing(folder):
            self._lock()
            self._make_room()
            self._append(EVENTS, "")
            self._append(TIMESERIES, "")
            self._summarise()
            self._held = self._held.pop_all()

    def store(self) -> None:
        """Move what the record has gathered to the files."""
        record = self._record
        self._add_objects(EVENTS, record.events)
        if record.network:
            files.write_network(self._folder, record.network)
        self._add_objects(STATES, record.states, separators=(",", ":"))
        if rows := record.timeseries:
            self._add_rows(TIMESERIES, [*rows[: not self._has_header], *(row.values() for row in rows)])
            self._has_header = True
            if time.monotonic() > self._summarised_s + _SUMMARY_EVERY_S:
                self._summarise()
        record.events, record.states, record.timeseries, record.network = [], [], [], None

    def complete(self) -> None:
        """Once the record is finished."""
        self.store()
        self._add_rows(LOADS, [LOAD_COLUMNS, *([load[key] for key in LOAD_COLUMNS] for load in self._record.loads)])
        self._add_rows(INTERRUPTIONS, [("load", "start_s", "end_s"), *self._record.interruptions])
        for name, stream in self._streams.items():
            with writing(self._folder / name):  # some file systems report a full disk only now
                stream.close()
        self._summarise(complete=True)

    def fail(self, cause: str) -> None:
        self._about = self._about | {"cause": cause}
        self._summarise()

    def release(self) -> None:
        with suppress(OSError, DsrError), self._held:  # a write has failed, and that was reported
            if not self._complete:
                self._summarise()

    def _summarise(self, complete: bool = False) -> None:
        self._summarised_s = time.monotonic()
        files.write_summary(self._folder, complete, self._about | self._record.summary)
        self._complete = complete

    def _add_objects(self, name: str, objects: list[Json], separators: tuple[str, str] | None = None) -> None:
        if objects:
            self._append(
                name, "".join(json.dumps(x, ensure_ascii=False, separators=separators) + "\n" for x in objects)
            )

    def _add_rows(self, name: str, rows: Iterable[Iterable[object]]) -> None:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(files.as_text, row) for row in rows)
        self._append(name, text.getvalue())

    def _append(self, name: str, text: str) -> None:
        path = self._folder / name
        with writing(path):
            if name not in self._streams:
                self._streams[name] = self._held.enter_context(
                    path.open("x", encoding="utf-8", errors="replace", newline="")
                )
            self._streams[name].write(text)
            self._streams[name].flush()

    def _lock(self) -> None:
        """The system lifts this lock however the process ends. Windows needs none: it will not move an open file."""
        if sys.platform != "win32":
            import fcntl

            descriptor = os.open(self._folder, os.O_RDONLY)
            self._held.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{self._folder}: another run is writing here. Wait for it, or choose another folder."
                ) from None
            except OSError as error:
                _log.warning("%s cannot be locked (%s), so start no other run in it.", self._folder, error.strerror)

    def _make_room(self) -> None:
        folder = self._folder
        earlier = [name for name in _FILES if (folder / name).exists()]
        if not earlier:
            return
        if EVENTS not in earlier and (SUMMARY not in earlier or (folder / "runs.csv").exists()):
            raise InputError(f"{folder}: holds {listing(earlier)}, but no run's results. Choose another folder.")
        aside = next(path for number in count(1) if not (path := folder / f"earlier-{number}").exists())
        aside.mkdir()
        if sys.platform == "win32":
            earlier.reverse()  # a file that another run holds open stops the move before anything has moved
        for name in earlier:
            (folder / name).replace(aside / name)
        _log.warning("The earlier results in %s were moved to %s.", folder, aside)
