"""What a storm can break on each line, and how likely that is at a gust."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsr_agent.errors import InputError
from dsr_agent.feeder.geography import Geography, named_lines
from dsr_agent.scenario.storm import StormSpec
from dsr_agent.world.storm.earth import Floats
from dsr_agent.world.storm.fragility import Curve, Fragility

_JUMPER_M = 2.0
"""A shorter line is a connection within a structure."""


@dataclass(frozen=True, eq=False)
class Assets:
    """The poles of all lines, or their spans, or their spans as trees threaten them. Arrays have a value a line."""

    kind: str
    curve: Curve
    onset_mps: float
    counts: Floats
    """The last of a line's assets may count in part."""
    strengths: Floats
    """Each line withstands this many times the curve's wind."""
    threats: Floats
    """Each asset has this many of the curve's chances to fail."""

    def chance(self, gust_mps: Floats, lines: ArrayLike | slice = slice(None)) -> Floats:
        """Of one asset, on each of these lines."""
        index = lines if isinstance(lines, slice) else np.asarray(lines)
        once = np.where(gust_mps >= self.onset_mps, self.curve(gust_mps / self.strengths[index]), 0.0)
        return np.asarray(1 - (1 - once) ** self.threats[index])

    def survival(self, gust_mps: Floats) -> Floats:
        """The chance that none of a line's assets fails."""
        chance = self.chance(gust_mps)
        return np.asarray((1 - chance) ** np.floor(self.counts) * (1 - chance * (self.counts % 1)))


def count_assets(
    spec: StormSpec, geography: Geography, fragility: Fragility, where: Callable[..., str], tree_factor: float = 1.0
) -> list[Assets]:
    """Each kind that has a curve. A service drop hangs between a pole of another line and a building."""
    lines = geography.lines
    lengths_m = np.array([line.length_m for line in lines.values()])
    kinds = np.array([line.kind for line in lines.values()], str)
    counts = np.round(lengths_m / spec.span_m, 6) * (lengths_m >= _JUMPER_M)
    overhead, ones = kinds == "overhead", np.ones(len(lines))
    strung = overhead | ((kinds == "service") & spec.service_drops)
    hardened = named_lines(spec.hardened, lines, where("storm", "hardened"))
    hardening = np.array([spec.hardening_factor if name in hardened else 1.0 for name in lines])
    columns = {
        "pole": (counts * overhead, hardening, ones),
        "span": (counts * strung, hardening, ones),
        "tree": (counts * strung, ones, tree_factor * _tree_exposures(spec, geography, where)),
    }
    return [Assets(kind, curve, spec.onset_gust_mps, *columns[kind]) for kind, curve in fragility.curves.items()]


def _tree_exposures(spec: StormSpec, geography: Geography, where: Callable[..., str]) -> Floats:
    lines, place = geography.lines, where("storm", "tree_exposure_by_line")
    trimmed = named_lines(spec.trimmed, lines, where("storm", "trimmed"))
    if len(named_lines(list(spec.tree_exposure_by_line), lines, place)) < len(spec.tree_exposure_by_line):
        raise InputError(f"{place}: a line is listed twice. Keep one of its values.")
    own = {named_lines([text], lines, place).pop(): value for text, value in spec.tree_exposure_by_line.items()}
    return np.array(
        [own.get(name, spec.tree_exposure) * (spec.trimming_factor if name in trimmed else 1) for name in lines]
    )
