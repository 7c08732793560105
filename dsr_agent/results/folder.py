"""A run's folder: its files, and how to read them."""

import csv
import errno
import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from dsr_agent.errors import DsrError, InputError, suggest
from dsr_agent.messages import Json

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 1
TIMESERIES, EVENTS, SUMMARY, LOADS = "timeseries.csv", "events.jsonl", "summary.json", "loads.csv"
STATES, NETWORK, REPORT = "states.jsonl", "network.json", "report.html"
INTERRUPTIONS = "interruptions.csv"
LOAD_COLUMNS = ("load", "bus", "kw", "priority", "customers", "outage_s", "longest_s", "interruptions")
_FIRST_COLUMNS = {
    "timeseries": ("time_s",),
    "events": ("time_s", "kind"),
    "loads": LOAD_COLUMNS,
    "interruptions": ("load", "start_s", "end_s"),
}
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


class Run:
    """The stored results of a co-simulation, complete or not. docs/formats.md describes them."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if read_summary(self.folder).get("kind") in ("campaign", "investment"):
            raise InputError(f"{self.folder}: holds a campaign, not a run. Open it with dsr_agent.Campaign.")

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    @property
    def summary(self) -> Json:
        return read_summary(self.folder)

    @property
    def events(self) -> list[Json]:
        return list(self._objects(EVENTS))

    @property
    def timeseries(self) -> list[dict[str, float | None]]:
        rows = self._rows(TIMESERIES)
        with self._reading(TIMESERIES):
            return [{key: float(text) if text else None for key, text in row.items()} for row in rows]

    @property
    def loads(self) -> list[Json]:
        return self._final_table(LOADS)

    @property
    def interruptions(self) -> list[Json]:
        return self._final_table(INTERRUPTIONS)

    @property
    def states(self) -> list[Json]:
        return list(self._objects(STATES)) if (self.folder / STATES).exists() else []

    def to_pandas(
        self, table: Literal["timeseries", "events", "loads", "interruptions"] = "timeseries"
    ) -> "pandas.DataFrame":
        """One table, with the columns of its file. Names stay text."""
        import pandas

        if table not in _FIRST_COLUMNS:
            raise InputError(f"A run has no table {table!r}. {suggest(str(table), _FIRST_COLUMNS)}")
        rows = getattr(self, table)
        frame = pandas.DataFrame(rows, columns=None if rows else list(_FIRST_COLUMNS[table]))
        return frame.astype(float).astype({"time_s": int}) if table == "timeseries" else frame

    def _final_table(self, name: str) -> list[Json]:
        """Empty until the run is complete."""
        rows = self._rows(name) if self.summary["complete"] else []
        with self._reading(name):
            return [
                {key: from_text(text) if key in ("load", "bus") else json.loads(text) for key, text in row.items()}
                for row in rows
            ]

    def _objects(self, name: str) -> Iterator[Json]:
        for number, line in enumerate(self._whole_lines(name), 1):
            with self._reading(f"{name}:{number}"):
                found = dict(json.loads(line))
            yield found

    def _rows(self, name: str) -> list[dict[str, str]]:
        with self._reading(name):
            header, *rows = [*filter(None, csv.reader(self._whole_lines(name)))] or [[]]
            return [dict(zip(header, row, strict=True)) for row in rows]

    def _whole_lines(self, name: str) -> io.StringIO:
        """A run that was cut short may end in the middle of a line, or lack a file."""
        path, complete = self.folder / name, self.summary["complete"]
        with self._reading(name):
            content = path.read_bytes() if complete or path.exists() else b""
            whole = content if complete else content[: content.rfind(b"\n") + 1]
            return io.StringIO(whole.decode("utf-8-sig"), newline="")

    @contextmanager
    def _reading(self, place: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.folder / place}: {error.strerror}. Restore it, or run again.") from None
        except (ValueError, TypeError, csv.Error):
            raise InputError(f"{self.folder / place}: is not as it was written. Restore it, or run again.") from None


def read_summary(folder: Path) -> Json:
    """That of a run or a campaign."""
    remedy = "Name the folder that a run or a campaign wrote."
    if not folder.is_dir():
        raise InputError(f"{folder}: {'is not a folder' if folder.exists() else 'no such folder'}. {remedy}")
    if not (folder / SUMMARY).exists():
        raise InputError(f"{folder}: holds no results, as it has no {SUMMARY}. {remedy}")
    summary = read_object(folder / SUMMARY)
    if not summary.keys() & {"complete", "kind"}:
        raise InputError(f"{folder / SUMMARY}: is not a file that dsr-agent wrote. {remedy}")
    return summary


def read_object(path: Path) -> Json:
    """A JSON file of results, in a format that this release knows."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError:
        content = None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: is damaged, or is not a file that dsr-agent wrote. Restore it, or run again.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade dsr-agent."
        )
    return dict(content)


def write_summary(folder: Path, complete: bool, figures: Json) -> None:
    summary = {"format_version": FORMAT_VERSION, "complete": complete, **figures}
    write_whole(folder / SUMMARY, json.dumps(summary, indent=2, ensure_ascii=False) + "\n")


def write_network(folder: Path, network: Json) -> None:
    write_whole(folder / NETWORK, json.dumps(network, ensure_ascii=False, separators=(",", ":")) + "\n")


def write_whole(path: Path, text: str) -> None:
    """Replace a file in one step, so that a reader never sees half of it."""
    draft = path.with_name(f".{path.name}")
    try:
        with writing(path):
            draft.write_text(text, encoding="utf-8", errors="replace", newline="")
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DsrError(
            f"{path}: cannot be written: {error.strerror}. Free some space or choose another folder, and try again."
        ) from None


def as_text(cell: object) -> object:
    """A spreadsheet would run a name that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def from_text(cell: str) -> str:
    """The name that `as_text` was given."""
    return cell.removeprefix("'") if _FORMULA.match(cell) else cell


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        kind = DsrError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(f"{folder}: cannot be used as a folder: {error.strerror}. Choose another.") from None
