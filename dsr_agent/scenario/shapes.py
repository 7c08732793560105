"""How a quantity varies in time."""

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


Follower = tuple[Shape, float]
"""A shape, and the factor that makes it a multiple of one element's nominal power."""
