"""Distances over the few hundred kilometres that a storm spans."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsr_agent.feeder.geography import METRES_PER_DEGREE

Floats = NDArray[np.float64]


def offset_m(from_lat: ArrayLike, from_lon: ArrayLike, to_lat: ArrayLike, to_lon: ArrayLike) -> tuple[Floats, Floats]:
    """Metres east and north between points in degrees, the short way round."""
    east_deg = (np.subtract(to_lon, from_lon) + 180) % 360 - 180
    mean_lat = np.radians(np.add(from_lat, to_lat) / 2)
    return east_deg * np.cos(mean_lat) * METRES_PER_DEGREE, np.subtract(to_lat, from_lat) * METRES_PER_DEGREE
