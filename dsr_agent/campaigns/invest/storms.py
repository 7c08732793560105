"""The storms that a study weighs: those that history brought to the site, and how often to draw each."""

import numpy as np

from dsr_agent.campaigns.invest.spec import NearStormsSpec
from dsr_agent.errors import InputError, listing
from dsr_agent.feeder.geography import Point
from dsr_agent.messages import Json
from dsr_agent.opendss.site import load_site
from dsr_agent.scenario.models import Scenario
from dsr_agent.world.storm.catalogue import read_storms
from dsr_agent.world.storm.earth import offset_m
from dsr_agent.world.storm.track import Fix

_TROPICAL_STORM_MPS = 17.0
_STEP_S = 600
_GUST_POWER = 4
_EVEN_SHARE = 0.1
"""Of the samples, drawn by rate alone. This bounds the weight of any one."""


def near_storms(scenario: Scenario, spec: NearStormsSpec, where: str) -> tuple[dict[str, Json | None], list[str]]:
    """Each as `storms` would list it, and what that assumes. A storm comes once in the years of the record."""
    if not scenario.storm or not scenario.storm.track:
        raise InputError(f"{where}: the scenario has no track file. Give it `storm: {{track: FILE}}`, and a `site`.")
    track, site = scenario.storm.track, scenario.storm.site
    if not scenario.storm.move_to_site:
        site = load_site(scenario).geography().centre_deg or site
    if site is None:
        raise InputError(f"{scenario.where('storm')}: the feeder has no geographic coordinates. Add `site`.")
    storms = read_storms(track)
    first = min(storm.year for storm in storms) if spec.first_year is None else spec.first_year
    last = max(storm.year for storm in storms) if spec.last_year is None else spec.last_year
    found: dict[str, Json | None] = {}
    flawed = []
    for storm in (storm for storm in storms if first <= storm.year <= last):
        try:
            if _comes_near(storm.fixes(), site, spec.within_km):
                identity = {"id": storm.ids[0]} if storm.ids else {"name": storm.name, "year": storm.year}
                found[storm.label] = {"rate": 1 / (last - first + 1), "storm": identity}
        except InputError:
            flawed.append(storm.label)
    if not found:
        raise InputError(
            f"{where}: from {first} to {last}, {track} has no tropical storm within {spec.within_km:g} km of "
            f"{site[0]:.2f}, {site[1]:.2f}. Check the site and the years, or raise `within_km`."
        )
    notes = [
        f"The file {track.name} is taken to hold every storm from {first} to {last}, and the future to be like those "
        f"years. Of its storms, {len(found)} came within {spec.within_km:g} km (`storms_near`)."
    ]
    return found, notes + [f"These storms are left out, as their tracks have mistakes: {listing(flawed)}."] * bool(
        flawed
    )


def _comes_near(fixes: list[Fix], site: Point, within_km: float) -> bool:
    """As a tropical storm or more, at a fix or between two. A storm of unknown wind counts."""
    times_s, lats, lons, winds = np.array([(f.time.timestamp(), f.lat_deg, f.lon_deg, f.wind_mps) for f in fixes]).T
    steps_s = np.arange(times_s[0], times_s[-1] + 1, _STEP_S)
    lat, lon, wind_mps = (np.interp(steps_s, times_s, each) for each in (lats, np.unwrap(lons, period=360), winds))
    near = np.hypot(*offset_m(*site, lat, lon)) <= 1e3 * within_km
    return bool((near & ~(wind_mps < _TROPICAL_STORM_MPS)).any())


def chances_of(rates: dict[str, float], gusts_mps: dict[str, float | None]) -> dict[str, float]:
    """A strong storm causes most of the loss, so it is drawn more often than it comes, and each draw weighs less."""
    names = sorted(rates, key=lambda name: gusts_mps[name] or 0)
    often = np.array([rates[name] for name in names]) / sum(rates.values())
    harm = often * np.array([gusts_mps[name] or 0 for name in names]) ** _GUST_POWER
    if harm.any() and None not in gusts_mps.values():
        often = _EVEN_SHARE * often + (1 - _EVEN_SHARE) * harm / harm.sum()
    return {name: float(f"{chance:.9g}") for name, chance in zip(names, often, strict=True)}
