"""Voltage and current limits, added to a model only once a candidate breaks them."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsr_agent.feeder.elements import Floats
from dsr_agent.feeder.feeder import Limits
from dsr_agent.restoration.linear.corrections import Offsets
from dsr_agent.restoration.linear.response import Response

SIDES = 32
"""Of the polygon around a circle of apparent power. It exceeds the circle by 0.5% at most."""
TOLERANCE = 1e-6
_MOST_AT_ONCE = 3


def facing(power: complex, exact: bool) -> complex:
    """The outward normal of the side that a power is nearest to: a tangent, or a side of the polygon."""
    angle = cmath.phase(power)
    step = 2 * math.pi / SIDES
    return cmath.rect(1, round(angle, 3) if exact else round(angle / step) * step)


@dataclass(frozen=True)
class Margins:
    """How far inside the limits to aim; negative to let a borderline candidate through."""

    voltage_pu: float = 0.0
    rating: float = 0.0


@dataclass(frozen=True)
class Limit:
    """One side of one limit in a block: `normal` is 1 or -1 for a voltage, and a direction for a current."""

    is_voltage: bool
    row: int
    normal: complex

    def inequality(self, response: Response, offsets: Offsets, limits: Limits, margins: Margins) -> Floats:
        """Coefficients on the block's columns, whose sum must not be positive."""
        if self.is_voltage:
            sign = self.normal.real
            coefficients = sign * response.squared_pu[self.row]
            bound = (limits.high_pu if sign > 0 else limits.low_pu)[
                response.gauges[self.row]
            ] - sign * margins.voltage_pu
            coefficients[0] += sign * (_at(offsets.squared_pu, self.row) - bound**2)
        else:
            coefficients = (response.loading[self.row] * self.normal.conjugate()).real.copy()
            coefficients[0] += _at(offsets.loading, self.row)
            coefficients[0] -= limits.loading[response.branches[self.row]] * (1 - margins.rating)
        return np.asarray(coefficients, float)


def broken_limits(
    response: Response, offsets: Offsets, limits: Limits, margins: Margins, values: Floats, exact: bool
) -> Iterator[tuple[Limit, float]]:
    """The worst few limits that a block's values break, each with its excess."""
    status = values[0]
    squared_pu = response.squared_pu @ values + offsets.squared_pu * status
    for side, bounds_pu in ((-1, limits.low_pu), (1, limits.high_pu)):
        outside = side * (squared_pu - (bounds_pu[response.gauges] - side * margins.voltage_pu) ** 2 * status)
        if outside[row := int(outside.argmax())] > TOLERANCE:
            yield Limit(True, row, side), outside[row]
    if len(response.branches):
        loading = response.loading @ values
        room = (limits.loading[response.branches] * (1 - margins.rating) - offsets.loading) * status
        over = abs(loading) - room
        found = 0
        while found < _MOST_AT_ONCE and over[row := int(over.argmax())] > TOLERANCE:
            normal = facing(loading[row], exact)
            if (excess := (loading[row] * normal.conjugate()).real - room[row]) > TOLERANCE:
                found += 1
                yield Limit(False, row, normal), excess
            over[row] = 0


def _at(offset: Floats | float, row: int) -> float:
    return offset if isinstance(offset, float) else float(offset[row])
