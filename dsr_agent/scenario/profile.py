"""A CSV profile of load and sun."""

import math
import re
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from pathlib import Path

import numpy as np

from dsr_agent.errors import InputError, Mistakes, raise_all, suggest
from dsr_agent.scenario.dates import is_dated, parse_time
from dsr_agent.scenario.durations import parse_duration_s
from dsr_agent.scenario.shapes import Follower, Shape
from dsr_agent.scenario.table import Table, column_name, read_table
from dsr_agent.scenario.text import warn_once

_EVERY = {"load": "load.", "sun": "pvsystem."}
_HOURS = ("hour", "hours", "time_h")
_TIMES = ("time", "datetime", "date_time", "timestamp", "date")
_LARGEST_MULTIPLE = 10


def read_profile(path: Path, elements: Collection[str]) -> dict[str, Follower]:
    """By element. The columns `load` and `sun` are for every load and PV system that has no column of its own."""
    table = read_table(path, ["hour", "time", *_EVERY, *_HOURS, *_TIMES])
    clock = table.require(*_HOURS, *_TIMES)
    if len(table.rows) < 2:
        raise InputError(f"{table.where()}: a profile needs at least two rows.")
    # pandas saves its row numbers in a first column without a heading.
    columns = [k for k, name in enumerate(table.columns) if name not in (clock, "date") and (k or name)]
    for k in [k for k in columns if _is_remark(table, k)]:
        warn_once(f"{table.where()}: the column {table.headings[k]!r} has no numbers, and is not used.")
        columns.remove(k)
    if not columns:
        raise InputError(f"{table.where()}: add a column called load or sun, or named after a load or PV system.")
    with Mistakes() as mistakes:
        times_s = mistakes.of(_times_s, table, clock) or []
        owners = _owners(table, columns, elements, mistakes)
        values = {k: mistakes.of(_multiples, table, k, owners.get(k, [])) for k in columns}
    period_s = 2 * times_s[-1] - times_s[-2] - times_s[0]
    wrapped = np.array(times_s) % period_s
    order = np.argsort(wrapped)
    followers: dict[str, Follower] = {}
    for k in sorted(columns, key=lambda k: table.columns[k] not in _EVERY or "." in table.headings[k]):
        followers |= dict.fromkeys(owners[k], Follower(Shape(wrapped[order], np.array(values[k])[order], period_s)))
    return followers


def _is_remark(table: Table, k: int) -> bool:
    return table.columns[k] not in _EVERY and not any(re.match(r"[-+.,]?\d", cells[k]) for cells in table.rows)


def _owners(table: Table, columns: list[int], elements: Collection[str], mistakes: Mistakes) -> dict[int, list[str]]:
    """Each column's elements. Punctuation counts first, as `a-1` and `a_1` may be two loads."""
    exact, loose = defaultdict(list), defaultdict(list)
    for name in elements:
        for text in (name, name.partition(".")[2]):
            exact[text].append(name)
            loose[column_name(text)].append(name)
    owners: dict[int, list[str]] = {}
    taken: dict[str, int] = {}
    for k in columns:
        heading, column = table.headings[k], table.columns[k]
        found = [column] if column in _EVERY else exact.get(heading.lower()) or loose.get(column, [])
        if not found:
            hint = suggest(heading.lower(), [*_EVERY, *(name.partition(".")[2] for name in elements)])
            mistakes.append(f"{table.where()}: {heading!r} is no load or PV system. {hint}")
        elif len(found) > 1:
            mistakes.append(f"{table.where()}: {heading!r} could be {' or '.join(found)}. Write it in full.")
        elif taken.setdefault(found[0], k) != k:
            mistakes.append(f"{table.where()}: two columns are for {found[0]}. Remove one.")
        else:
            owners[k] = [name for name in elements if name.startswith(_EVERY[column])] if column in _EVERY else found
    return owners


def _multiples(table: Table, k: int, owners: list[str]) -> list[float]:
    heading = table.headings[k]
    sunny = table.columns[k] == "sun" or any(name.startswith("pvsystem.") for name in owners)
    most = 1 if sunny else _LARGEST_MULTIPLE

    def multiple(row: int, text: str) -> float:
        percent = text.endswith("%") or "%" in heading
        value = table.number(text.removesuffix("%").strip(), row, heading) / (100 if percent else 1)
        if not 0 <= value <= most:
            raise InputError(
                f"{table.where(row)}: {heading} must be a multiple of nominal power from 0 to {most}, not {text!r}."
            )
        return value

    return table.each(multiple, [cells[k] for cells in table.rows])


def _times_s(table: Table, clock: str) -> list[float]:
    texts = table.texts(clock)
    if clock in _HOURS:
        times_s = [3600 * hour for hour in table.numbers(clock)]
    elif is_dated(texts[0]):
        times_s = _since_first_midnight_s(table, clock)
    else:
        times_s = table.each(lambda row, text: _time_s(text, table.where(row)), texts)
    if clock != "date" and table.find("date") and not is_dated(texts[0]):
        times_s = [sum(pair) for pair in zip(_since_first_midnight_s(table, "date"), times_s, strict=True)]
    raise_all(
        f"{table.where(row)}: each {clock} must be later than the one before, from 0 on."
        for row, (before_s, time_s) in enumerate(pairwise([-math.inf, *times_s]))
        if time_s <= before_s or not 0 <= time_s < 1e12
    )
    return times_s


def _since_first_midnight_s(table: Table, column: str) -> list[float]:
    """Clocks count as they are written. Within one day, it does not matter whether the day or the month is first."""
    one_day = len({re.split("[ T]", text)[0] for text in table.texts(column)}) == 1
    times = table.times(column, local=True, day_first=one_day or None)
    midnight = times[0].replace(hour=0, minute=0, second=0)
    return [(time - midnight).total_seconds() for time in times]


def _time_s(text: str, where: str) -> float:
    if re.fullmatch(r"[\d.,]*[1-9][\d.,]*", text):
        raise InputError(
            f"{where}: the time {text!r} has no unit. Write it like 6h or 06:00, or name the column `hour`."
        )
    try:
        if text.lower().endswith(("am", "pm")):
            return parse_time(f"1970-01-01 {text}").timestamp()
        return parse_duration_s(f"{text}:00" if text.count(":") == 1 else text)
    except ValueError:
        raise InputError(f"{where}: {text!r} is not a time. Write it like 6h, 06:00 or 2024-09-01 06:00.") from None
