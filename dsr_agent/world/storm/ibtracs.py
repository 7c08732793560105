"""IBTrACS version 4 CSV files."""

import math
import re
from collections import defaultdict
from functools import partial
from pathlib import Path

from dsr_agent.errors import InputError
from dsr_agent.scenario.dates import day_comes_first, parse_time
from dsr_agent.world.storm import track
from dsr_agent.world.storm.track import KNOT_MPS, NAUTICAL_MILE_KM, Fix, Storm, each_fix, measurement

_REQUIRED = ("SID", "SEASON", "NAME", "ISO_TIME", "LAT", "LON")
_TEN_MINUTE_AGENCIES = ("tokyo", "reunion", "bom", "nadi", "wellington")
_TEN_MINUTE_SHARE = 0.93
"""A storm's peak 10-minute mean at sea over its peak 1-minute mean (Harper 2010)."""


def is_ibtracs(first_line: str) -> bool:
    return {"SID", "SEASON"} <= set(_split(first_line.upper()))


def read_ibtracs(lines: list[str], path: Path) -> list[Storm]:
    """Only a storm's first row is split until it is chosen: the whole archive has some 700,000."""
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip(", "))
    header_line, heading = next(numbered)
    header = [name.replace(" ", "_") for name in _split(heading.upper())]
    if absent := [name for name in _REQUIRED if name not in header]:
        raise InputError(f"{path}:{header_line}: an IBTrACS file needs {', '.join(absent)}. Keep those columns.")
    groups, column = defaultdict(list), header.index("SID")
    for number, line in numbered:
        if sid := "".join(line.split(",", column + 1)[column : column + 1]).strip():
            groups[sid].append((number, line))
        elif groups:  # only the row of units, at the top, has none
            raise InputError(f"{path}:{number}: this row has no SID. Add it or remove the row.")
    storms = []
    for sid, rows in groups.items():
        where = f"{path}:{rows[0][0]}"
        first = _cells(rows[0][1], header, where)
        if not re.fullmatch(r"\d{4}", first["SEASON"]):
            raise InputError(f"{where}: the season {first['SEASON']!r} is not a year. Mend it.")
        middle = dict(zip(header, _split(rows[len(rows) // 2][1]), strict=False))
        ids = tuple(filter(None, (sid, middle.get("USA_ATCF_ID"))))
        storms.append(Storm(ids, first["NAME"], int(first["SEASON"]), partial(_parse, rows, header, path)))
    return storms


def _parse(rows: list[tuple[int, str]], header: list[str], path: Path) -> list[Fix]:
    table = {f"{path}:{number}": _cells(line, header, f"{path}:{number}") for number, line in rows}
    day_first = day_comes_first(cells["ISO_TIME"] for cells in table.values())
    return each_fix(partial(_fix, day_first), ((cells, where) for where, cells in table.items()))


def _fix(day_first: bool | None, cells: dict[str, str], where: str) -> Fix:
    try:
        time = parse_time(cells["ISO_TIME"], day_first)
    except ValueError as error:
        raise InputError(f"{where}: {error}.") from None
    try:
        lat_deg, lon_deg = float(cells["LAT"]), float(cells["LON"])
    except ValueError:
        raise InputError(f"{where}: {cells['LAT']!r}, {cells['LON']!r} is no place. Give degrees.") from None
    # The US agencies come first because their winds are 1-minute means in every basin.
    wind_mps = _first_given(cells, where, "USA_WIND", "WMO_WIND") * KNOT_MPS
    foreign = math.isnan(_first_given(cells, where, "USA_WIND")) and not math.isnan(wind_mps)
    converted = foreign and cells.get("WMO_AGENCY", "").lower() in _TEN_MINUTE_AGENCIES
    wind_mps /= _TEN_MINUTE_SHARE if converted else 1
    pressure_hpa = _first_given(cells, where, "USA_PRES", "WMO_PRES")
    rmax_km = _first_given(cells, where, "USA_RMW", "REUNION_RMW", "BOM_RMW") * NAUTICAL_MILE_KM
    return Fix(where, time, lat_deg, lon_deg, wind_mps, pressure_hpa, rmax_km, _radii_km(cells, where), converted)


def _radii_km(cells: dict[str, str], where: str) -> tuple[float, ...]:
    """One agency's. An empty quadrant beside full ones has no such wind."""
    for agency in ("USA", "REUNION", "BOM"):
        texts = [cells.get(f"{agency}_R{speed}_{side}", "") for speed in track.RADII_KT for side in track.QUADRANTS]
        if any(texts):
            return tuple(track.wind_radius_km(text or "0", where) for text in texts)
    return track.NO_RADII


def _first_given(cells: dict[str, str], where: str, *columns: str) -> float:
    values = (measurement(cells.get(column, ""), column, where) for column in columns)
    return next((value for value in values if not math.isnan(value)), math.nan)


def _cells(line: str, header: list[str], where: str) -> dict[str, str]:
    cells = _split(line)
    if len(cells) != len(header):
        raise InputError(f"{where}: this row has {len(cells)} cells and the header {len(header)}. Check its commas.")
    return dict(zip(header, cells, strict=True))


def _split(line: str) -> list[str]:
    return [cell.strip() for cell in line.split(",")]
