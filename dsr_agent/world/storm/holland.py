"""Holland's 1980 wind profile, and estimates for what a track leaves out."""

import numpy as np
from numpy.typing import ArrayLike

from dsr_agent.world.storm.earth import Floats
from dsr_agent.world.storm.track import KNOT_MPS, NAUTICAL_MILE_KM

AIR_DENSITY_KG_M3 = 1.15
SURFACE_FACTOR = 0.9
"""The wind at 10 m over the sea, as a share of the gradient wind."""

_EARTH_ROTATION_PER_S = 7.29e-5
_HPA_PER_KNOT = 0.7357


def coriolis_per_s(lat_deg: ArrayLike) -> Floats:
    return np.asarray(2 * _EARTH_ROTATION_PER_S * np.sin(np.radians(np.abs(lat_deg))))


def holland_b(gradient_mps: ArrayLike, deficit_pa: ArrayLike) -> Floats:
    """The shape that makes the profile peak at the given wind, within its physical range."""
    return np.asarray(np.clip(AIR_DENSITY_KG_M3 * np.e * np.divide(np.square(gradient_mps), deficit_pa), 1.0, 2.5))


def gradient_wind_mps(
    radius_m: ArrayLike, rmax_m: ArrayLike, b: ArrayLike, deficit_pa: ArrayLike, coriolis: ArrayLike
) -> Floats:
    x = np.power(np.divide(rmax_m, radius_m), b)
    rotation = np.multiply(radius_m, coriolis) / 2
    return np.asarray(np.sqrt(np.multiply(b, deficit_pa) / AIR_DENSITY_KG_M3 * x * np.exp(-x) + rotation**2) - rotation)


def pressure_from_wind_hpa(wind_mps: Floats, lat_deg: Floats, lon_deg: Floats) -> Floats:
    return _calm_pressure_hpa(lat_deg, lon_deg) - _HPA_PER_KNOT * wind_mps / KNOT_MPS


def wind_from_pressure_mps(pressure_hpa: Floats, lat_deg: Floats, lon_deg: Floats) -> Floats:
    return np.maximum(_calm_pressure_hpa(lat_deg, lon_deg) - pressure_hpa, 0) / _HPA_PER_KNOT * KNOT_MPS


def rmax_from_pressure_km(pressure_hpa: ArrayLike) -> Floats:
    radius_nmi = np.interp(np.asarray(pressure_hpa, float), (872, 940, 980, 1021), (14.907, 15.727, 25.742, 56.857))
    return np.asarray(radius_nmi * NAUTICAL_MILE_KM)


def rmax_willoughby_km(gradient_mps: ArrayLike, lat_deg: ArrayLike) -> Floats:
    return np.asarray(46.4 * np.exp(-0.0155 * np.asarray(gradient_mps, float) + 0.0169 * np.abs(lat_deg)))


def rmax_vickery_km(deficit_hpa: ArrayLike, lat_deg: ArrayLike) -> Floats:
    return np.asarray(np.exp(3.015 - 6.291e-5 * np.square(deficit_hpa) + 0.0337 * np.abs(lat_deg)))


def _calm_pressure_hpa(lat_deg: Floats, lon_deg: Floats) -> Floats:
    return 1026.3401 - 0.05504 * lat_deg - 0.03536 * ((lon_deg + 180) % 360 - 180)
