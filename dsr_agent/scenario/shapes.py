"""How a quantity varies in time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Shape:
    """Each value holds from its time until the next, and the whole repeats."""

    times_s: NDArray[np.float64]
    values: NDArray[np.float64]
    period_s: float

    def at(self, time_s: float) -> float:
        return float(self.values[np.searchsorted(self.times_s, time_s % self.period_s, side="right") - 1])

    def during(self, start_s: float, step_s: float) -> float:
        """The value that stands for a step."""
        return self.at(start_s + step_s / 2)


@dataclass(frozen=True, eq=False)
class Follower:
    """How one element follows a shape."""

    shape: Shape
    factor: float = 1.0
    """Makes the shape a multiple of the element's nominal power."""
    reactive: tuple[Shape, float] | None = None
    """A shape and the factor that makes it kvar, for a load that does not keep its power factor."""
    converter: tuple[Shape, Callable[[float, float], float]] | None = None
    """A PV system's temperature, and its output as a function of sun and temperature."""

    @property
    def shapes(self) -> list[Shape]:
        return [self.shape, *(pair[0] for pair in (self.reactive, self.converter) if pair)]

    def multiple(self, values: Mapping[Shape, float]) -> float:
        value = values[self.shape] * self.factor
        return max(self.converter[1](value, values[self.converter[0]]) if self.converter else value, 0.0)
