"""The wind that a moving storm brings to points around a site."""

import numpy as np

from dsr_agent.feeder.geography import Point
from dsr_agent.world.storm import holland
from dsr_agent.world.storm.cyclone import Cyclone
from dsr_agent.world.storm.earth import Floats, offset_m

REACH_M = 300e3
"""The profile is not used further than this from the centre."""

_VALUES_AT_ONCE = 100_000


def distance_m(storm: Cyclone, site: Point) -> Floats:
    """From the storm's centre to the site, at each of its times."""
    return np.asarray(np.hypot(*offset_m(storm.lat_deg, storm.lon_deg, *site)))


def marine_wind_mps(storm: Cyclone, site: Point, points_m: Floats) -> Floats:
    """The 1-minute wind at 10 m over open water: a row for each point (east, north of the site), a column a time."""
    site_east, site_north = offset_m(storm.lat_deg, storm.lon_deg, *site)
    deficit_pa, rmax_m = storm.deficit_hpa * 100, storm.rmax_km * 1e3
    still_mps = np.maximum(storm.wind_mps - np.hypot(storm.east_mps, storm.north_mps), 0)
    b = holland.holland_b(still_mps / holland.SURFACE_FACTOR, deficit_pa)
    coriolis = holland.coriolis_per_s(storm.lat_deg)
    anticlockwise = np.where(storm.lat_deg >= 0, 1.0, -1.0)
    wind = np.empty((len(points_m), len(storm.time_s)))
    batch = max(_VALUES_AT_ONCE // max(len(storm.time_s), 1), 1)
    for first in range(0, len(points_m), batch):
        points = points_m[first : first + batch]
        east, north = site_east + points[:, :1], site_north + points[:, 1:]
        radius_m = np.maximum(np.sqrt(east**2 + north**2), 1.0)
        gradient = holland.gradient_wind_mps(radius_m, rmax_m, b, deficit_pa, coriolis)
        turning_per_s = holland.SURFACE_FACTOR * anticlockwise * gradient / radius_m
        carried = np.minimum(rmax_m / radius_m, 1)
        towards_east = carried * storm.east_mps - turning_per_s * north
        towards_north = carried * storm.north_mps + turning_per_s * east
        wind[first : first + batch] = np.sqrt(towards_east**2 + towards_north**2) * (radius_m <= REACH_M)
    return wind
