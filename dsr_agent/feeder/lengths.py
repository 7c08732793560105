"""Questioning lengths that no feeder has. A storm's damage is in proportion to them."""

import math
from collections.abc import Collection, Iterable, Mapping

from dsr_agent.errors import listing
from dsr_agent.feeder.geography import LineRoute, Point

_LONGEST_LINE_KM = 25.0
_LONGEST_LOW_VOLTAGE_KM = 2.0
_SHORTEST_AVERAGE_M = 2.0
_FEW = 5
_DETOUR = (0.5, 3.0)
"""The lines' lengths over the distances between their ends."""


def doubts(lines: Iterable[LineRoute], low_voltage: Collection[str], located_m: Mapping[str, Point]) -> list[str]:
    """`located_m` are the buses whose latitude and longitude are known."""
    wires = sorted((line for line in lines if line.kind != "switch"), key=lambda line: -line.length_m)
    found = []
    if long := [
        f"{line.name} ({line.length_m / 1e3:,.4g} km)"
        for line in wires
        if line.length_m > 1e3 * (_LONGEST_LOW_VOLTAGE_KM if line.buses[0] in low_voltage else _LONGEST_LINE_KM)
    ]:
        found.append(f"These are very long for their voltage: {listing(long, 4)}. Check their `length` and `units`.")
    if len(wires) >= _FEW and (total_m := sum(line.length_m for line in wires)) < _SHORTEST_AVERAGE_M * len(wires):
        found.append(
            f"The {len(wires):,} lines are only {total_m:.3g} m long in all. Check their `length` and `units`."
        )
    placed = [line for line in wires if all(bus in located_m for bus in line.buses)]
    apart_m = sum(math.dist(*(located_m[bus] for bus in line.buses)) for line in placed)
    if apart_m and not _DETOUR[0] < (ratio := sum(line.length_m for line in placed) / apart_m) < _DETOUR[1]:
        found.append(f"The lines are {ratio:.2g} times as long as their coordinates make them. Check their `units`.")
    return found
