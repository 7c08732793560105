"""ATCF best tracks (b-decks)."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

from dsr_agent.errors import InputError
from dsr_agent.world.storm import track
from dsr_agent.world.storm.track import KNOT_MPS, NAUTICAL_MILE_KM, Fix, Storm, degrees, each_fix, measurement

_START = re.compile(r"\s*[A-Z]{2}\s*,\s*\d{1,2}\s*,\s*\d{10}\s*,", re.IGNORECASE)
_MINUTES, _TECHNIQUE, _LAT, _LON, _WIND, _PRESSURE, _RMAX, _NAME = 3, 4, 6, 7, 8, 9, 19, 27

Row = tuple[list[str], str]


def is_atcf(first_line: str) -> bool:
    return bool(_START.match(first_line))


def read_atcf(lines: list[str], path: Path) -> list[Storm]:
    groups: dict[tuple[str, int], list[Row]] = defaultdict(list)
    began: dict[str, tuple[int, int]] = {}
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        where, fields = f"{path}:{number}", [field.strip() for field in line.split(",")]
        if not _START.match(line) or len(fields) <= _WIND:
            raise InputError(f"{where}: a b-deck row begins like `AL, 09, 2008090106, , BEST, 0, 172N, 370W, 30`.")
        if fields[_TECHNIQUE].upper() != "BEST":
            raise InputError(f"{where}: this row is from {fields[_TECHNIQUE]!r}, not BEST. Use a best track (b-deck).")
        key, year, month = f"{fields[0].upper()}{int(fields[1]):02d}", int(fields[2][:4]), int(fields[2][4:6])
        # Numbers are reused each season, but a storm may outlast New Year.
        if key not in began or not 0 <= (year - began[key][0]) * 12 + month - began[key][1] <= 2:
            began[key] = year, month
        groups[key, began[key][0]].append((fields + [""] * (_NAME + 1 - len(fields)), where))
    storms = []
    for (key, year), rows in groups.items():
        # A system is INVEST, and then a number, before it is named.
        name = next((fields[_NAME] for fields, _ in reversed(rows) if fields[_NAME]), "UNNAMED")
        storms.append(Storm((f"{key}{year}",), name, year, partial(each_fix, _fix, rows)))
    return storms


def _fix(fields: list[str], where: str) -> Fix:
    return Fix(
        where,
        track.compact_time(fields[2] + fields[_MINUTES].zfill(2), where),
        degrees(fields[_LAT], "NS", where, per_degree=10),
        degrees(fields[_LON], "EW", where, per_degree=10),
        measurement(fields[_WIND], "wind", where) * KNOT_MPS,
        measurement(fields[_PRESSURE], "pressure", where),
        measurement(fields[_RMAX], "radius of maximum wind", where) * NAUTICAL_MILE_KM,
    )
