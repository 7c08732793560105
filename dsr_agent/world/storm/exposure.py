"""The wind over a feeder, minute by minute, while a storm is within reach."""

from dataclasses import dataclass

import numpy as np

from dsr_agent.feeder.geography import Geography, Point
from dsr_agent.scenario.storm import StormSpec
from dsr_agent.world.storm.cyclone import Cyclone
from dsr_agent.world.storm.earth import Floats
from dsr_agent.world.storm.wind import REACH_M, distance_m, marine_wind_mps

_CELL_M = 250.0
"""Lines this close share one wind, which varies over kilometres."""
_MOST_CELLS = 2000


@dataclass(frozen=True)
class Exposure:
    """The sustained wind over land: a row for each cell of the feeder, and a column for each whole minute."""

    time_s: Floats
    sustained_mps: Floats
    cells: dict[str, int]
    closest_s: float
    closest_km: float


def expose(storm: Cyclone, geography: Geography, site: Point, spec: StormSpec) -> Exposure:
    """The minutes are the clock's own, so nothing here depends on how a simulation steps."""
    positions_m = np.array([line.position_m for line in geography.lines.values()] or [(0.0, 0.0)])
    cell_m = _CELL_M
    while len((grid := np.unique(np.round(positions_m / cell_m), axis=0, return_inverse=True))[0]) > _MOST_CELLS:
        cell_m *= 2
    points_m = grid[0] * cell_m
    minutes_s = np.arange(storm.time_s[0] // 60, storm.time_s[-1] // 60 + 1) * 60
    away_m = distance_m(storm.at(minutes_s), site)
    time_s = minutes_s[away_m <= REACH_M + np.hypot(*points_m.T).max()]
    wind = marine_wind_mps(storm.at(time_s), site, points_m)
    # Scaling the track's wind would narrow the profile too, and a stronger storm could then do less far out.
    wind *= spec.land_factor * spec.wind_scale
    cells = dict(zip(geography.lines, grid[1].ravel().tolist(), strict=False))
    return Exposure(time_s, wind, cells, float(minutes_s[away_m.argmin()]), float(away_m.min()) / 1e3)
