"""A track that a user writes as a CSV table."""

import math
import re
from collections import defaultdict
from datetime import datetime
from pathlib import Path

from dsr_agent.errors import InputError, Mistakes
from dsr_agent.scenario.table import Table, parse_table
from dsr_agent.world.storm import track
from dsr_agent.world.storm.track import KNOT_MPS, NAUTICAL_MILE_KM, Fix, Storm, each_fix, unless_missing

TIME_COLUMNS = ("time", "time_utc", "datetime", "date_time", "timestamp", "iso_time", "date")
_LAT = ("lat", "latitude", "lat_deg", "latitude_deg")
_LON = ("lon", "longitude", "lon_deg", "longitude_deg", "long", "lng")
SPEEDS_MPS = {
    **dict.fromkeys(("kt", "kts", "kn", "knots"), KNOT_MPS),
    **dict.fromkeys(("mps", "m_s", "ms"), 1.0),
    **dict.fromkeys(("kmh", "km_h", "kph"), 1 / 3.6),
    "mph": 0.44704,
}
_WIND = {f"{stem}_{unit}": mps for stem in ("wind", "vmax", "max_wind") for unit, mps in SPEEDS_MPS.items()}
_PRESSURE = {
    stem + unit: 1.0
    for stem in ("pressure", "central_pressure", "min_pressure")
    for unit in ("_hpa", "_mb", "_mbar", "")
}
_RMAX = {
    f"{stem}_{unit}": km
    for stem in ("rmax", "rmw")
    for unit, km in (("km", 1.0), ("nmi", NAUTICAL_MILE_KM), ("nm", NAUTICAL_MILE_KM))
}


def read_plain(text: str, path: Path) -> list[Storm]:
    """One storm, or several told apart by an `id` or `name` column."""
    table = parse_table(text, path, ("time", "lat", "lon", "wind_kt", *TIME_COLUMNS, *_LAT, *_LON))
    with Mistakes() as mistakes:
        columns = [
            mistakes.of(row_times, table),
            mistakes.of(_angles, table, _LAT, "NS"),
            mistakes.of(_angles, table, _LON, "EW"),
            mistakes.of(_quantity, table, _WIND, "wind|vmax|max_wind", "wind_kt, wind_mps, wind_kmh or wind_mph"),
            mistakes.of(_quantity, table, _PRESSURE, "pres", "pressure_hpa"),
            mistakes.of(_quantity, table, _RMAX, "rmax|rmw|radius", "rmax_km or rmax_nmi"),
            mistakes.of(_radii_km, table),
        ]
    if not table.find(*_WIND, *_PRESSURE):
        raise InputError(f"{table.where()}: add a column called wind_kt, wind_mps or pressure_hpa.")
    rows = zip(map(table.where, range(len(table.rows))), *(column or [] for column in columns), strict=True)
    groups = defaultdict(list)
    for fix, storm_id, name in zip(each_fix(Fix, rows), _labels(table, "id"), _labels(table, "name"), strict=True):
        groups[storm_id.upper(), name.upper() or path.stem].append(fix)
    return [
        Storm((storm_id,) if storm_id else (), name, min(fix.time for fix in fixes).year, fixes.copy)
        for (storm_id, name), fixes in groups.items()
    ]


def row_times(table: Table) -> list[datetime]:
    clock = table.require(*TIME_COLUMNS)
    return table.times("date", clock) if table.find("date") and clock in ("time", "time_utc") else table.times(clock)


def _labels(table: Table, column: str) -> list[str]:
    """An empty cell continues the storm above it."""
    labels = table.texts(column) if table.find(column) else [""] * len(table.rows)
    for row in range(1, len(labels)):
        labels[row] = labels[row] or labels[row - 1]
    return labels


def _angles(table: Table, names: tuple[str, ...], hemispheres: str) -> list[float]:
    column = table.require(*names)

    def angle(row: int, text: str) -> float:
        lettered = re.fullmatch(rf"([\d.,]+) ?°? ?([{hemispheres}])", text.upper())
        value = table.number(lettered[1] if lettered else text.removesuffix("°"), row, column)
        if math.isnan(value):
            raise InputError(f"{table.where(row)}: {column} is empty. Fill it in or remove the row.")
        return -value if lettered and lettered[2] == hemispheres[1] else value

    return table.each(angle, table.texts(column))


def _radii_km(table: Table) -> list[tuple[float, ...]]:
    """From columns such as `r34_ne_km`, or `r34_km` for every quadrant."""
    units, columns = {"km": 1.0, "nmi": NAUTICAL_MILE_KM, "nm": NAUTICAL_MILE_KM}, []
    for name in table.columns:
        if re.match(r"r\d\d(_|$)", name) and not re.fullmatch(r"r(34|50|64)(_[ns][ew])?_(km|nmi?)", name):
            raise InputError(f"{table.where()}: column {name!r} is not clear. Call it like r34_km or r64_ne_nmi.")
    for speed in track.RADII_KT:
        for side in track.QUADRANTS:
            factors = {f"r{speed}{part}_{unit}": km for part in (f"_{side.lower()}", "") for unit, km in units.items()}
            column = table.find(*factors)
            values = table.numbers(column) if column else [math.nan] * len(table.rows)
            columns.append([value and unless_missing(value) * factors.get(column or "", 1) for value in values])
    return list(zip(*columns, strict=True))


def _quantity(table: Table, factors: dict[str, float], lookalike: str, remedy: str) -> list[float]:
    if column := table.find(*factors):
        return [unless_missing(value) * factors[column] for value in table.numbers(column)]
    if column := next((name for name in table.columns if re.match(lookalike, name)), None):
        raise InputError(f"{table.where()}: the unit of column {column!r} is not clear. Call it {remedy}.")
    return [math.nan] * len(table.rows)
