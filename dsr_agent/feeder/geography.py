"""Where a feeder's lines lie and how they are built."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Literal

from dsr_agent.errors import Mistakes, raise_all, suggest

METRES_PER_DEGREE = 111_195.0
"""Along a great circle of the mean Earth."""

Point = tuple[float, float]
LineKind = Literal["overhead", "underground", "service", "switch"]


@dataclass(frozen=True)
class LineRoute:
    """One line. A `service` is an overhead low-voltage drop to a customer; a `switch` has no length."""

    name: str
    buses: tuple[str, str]
    length_m: float
    kind: LineKind
    position_m: Point


@dataclass(frozen=True)
class Geography:
    """Positions are metres east and north of the feeder's centre, and a line's is its midpoint."""

    lines: dict[str, LineRoute]
    buses_m: dict[str, Point]
    source_bus: str
    placement: Literal["geographic", "drawing", "schematic"]
    centre_deg: Point | None
    """Latitude and longitude, where the feeder's coordinates are geographic."""
    assumptions: tuple[str, ...] = ()
    unplaced: frozenset[str] = frozenset()
    """The buses without coordinates of their own."""
    doubts: tuple[str, ...] = ()
    """The assumptions that point to a mistake in the feeder."""


def named_lines(names: Literal["all"] | Iterable[str], lines: Collection[str], where: str) -> set[str]:
    """The full names of the lines that a scenario lists."""
    if names == "all":
        return set(lines)
    chosen, mistakes = set(), Mistakes()
    for name in names:
        bare = name.strip().lower().removeprefix("line.")
        if f"line.{bare}" not in lines:
            known = (line.removeprefix("line.") for line in lines)
            mistakes.append(f"{where}: the feeder has no line {name!r}. {suggest(bare, known)}")
        chosen.add(f"line.{bare}")
    raise_all(mistakes)
    return chosen
