"""What a scenario's storm does to its feeder."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from dsr_agent.errors import InputError
from dsr_agent.feeder.geography import Geography, Point, named_lines
from dsr_agent.scenario.models import Scenario
from dsr_agent.scenario.storm import StormSpec
from dsr_agent.world.storm.catalogue import choose_storm, read_storms
from dsr_agent.world.storm.cyclone import Cyclone, complete_track
from dsr_agent.world.storm.damage import Failure, find_failures
from dsr_agent.world.storm.earth import Floats
from dsr_agent.world.storm.exposure import Exposure, expose
from dsr_agent.world.storm.fragility import build_fragility

_HOUR_S = 3600
_CALM_MPS = 8.0
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNCHECKED_DEFAULTS = {
    "land_factor": "The wind over land is {:g} of that over water, after Knaff 2011, known second-hand",
    "gust_factor": "Gusts are {:g} times the sustained wind, after Harper 2010, known second-hand",
    "onset_gust_mps": "Nothing fails in gusts below {:g} m/s, after Nourian and Kazemi 2022, known second-hand",
    "span_m": "Poles stand {:g} m apart, a general figure for towns",
    "hardening_factor": "A hardened line withstands {:g} times the wind, after Darestani and Shafieezadeh 2019, known "
    "second-hand",
}


@dataclass(frozen=True)
class Hazard:
    """A storm at a feeder. Times are seconds from `start`."""

    start: datetime
    end_s: int
    failures: list[Failure]
    wind: list[tuple[int, float]]
    """For each hour, the highest sustained wind in m/s anywhere on the feeder. The last, at `end_s`, is 0."""
    fragility: str
    storm: str
    assumptions: list[str]
    peak_gust_mps: float
    closest_km: float
    centre_deg: Point
    curves: dict[str, list[float]]
    """The fragility curves, at each `gust_mps`."""


def storm_hazard(scenario: Scenario, geography: Geography) -> Hazard:
    """The failures and the wind of the scenario's storm. The geography must be read with the same `storm:` keys."""
    spec = scenario.storm
    if spec is None:
        raise InputError(f"{scenario.where()}: there is no storm. Add `storm: {{track: FILE}}`.")
    storm = choose_storm(read_storms(spec.track), spec, scenario.where("storm"))
    hardened = named_lines(spec.hardened, geography.lines, scenario.where("storm", "hardened"))
    site, site_notes = _site(spec, geography, scenario.where("storm"))
    cyclone, track_notes = complete_track(storm.fixes(), spec, site)
    exposure = expose(cyclone, geography, site, spec)
    fragility = build_fragility(spec.fragility, spec.span_m)
    highest_mps = exposure.sustained_mps.max(axis=0)
    damaging_s = exposure.time_s[highest_mps * spec.gust_factor >= spec.onset_gust_mps]
    arrives_s = damaging_s[0] if len(damaging_s) else exposure.closest_s
    passes_s = max([arrives_s, *damaging_s[-1:], *exposure.time_s[highest_mps >= _CALM_MPS][-1:]])
    start_s = math.floor((arrives_s - spec.lead) / _HOUR_S) * _HOUR_S
    end_s = int((passes_s - start_s) // _HOUR_S + 1) * _HOUR_S
    return Hazard(
        start=_EPOCH + timedelta(seconds=start_s),
        end_s=end_s,
        failures=find_failures(geography, exposure, fragility, spec, hardened, scenario.seed, start_s),
        wind=_hourly(exposure.time_s - start_s, highest_mps, end_s),
        fragility=fragility.name,
        storm=storm.label,
        assumptions=[
            *_reach_notes(cyclone, exposure, damaging_s),
            *site_notes,
            *fragility.assumptions,
            *_default_notes(spec, geography),
            *track_notes,
            *geography.assumptions,
        ],
        peak_gust_mps=float(highest_mps.max(initial=0.0)) * spec.gust_factor,
        closest_km=exposure.closest_km,
        centre_deg=site,
        curves=fragility.tabulated(spec.onset_gust_mps),
    )


def _site(spec: StormSpec, geography: Geography, where: str) -> tuple[Point, list[str]]:
    if geography.centre_deg and not spec.move_to_site:
        lat, lon = geography.centre_deg
        unused = (
            f"`storm.site` is not used, as the feeder's coordinates put it at {lat:.2f}, {lon:.2f}. "
            "Set `storm.move_to_site: true` to move it."
        )
        return geography.centre_deg, [unused] if spec.site else []
    if spec.site is None:
        raise InputError(f"{where}: the feeder has no geographic coordinates. Add `site: [latitude, longitude]`.")
    return spec.site, []


def _hourly(time_s: Floats, wind_mps: Floats, end_s: int) -> list[tuple[int, float]]:
    """Each hour's highest wind, so that a reading that holds for the hour never understates it."""
    within = (time_s >= 0) & (time_s < end_s)
    peaks = np.zeros(end_s // _HOUR_S + 1)
    np.maximum.at(peaks, (time_s[within] // _HOUR_S).astype(int), wind_mps[within])
    return [(hour * _HOUR_S, round(peak, 2)) for hour, peak in enumerate(peaks.tolist())]


def _reach_notes(cyclone: Cyclone, exposure: Exposure, damaging_s: Floats) -> list[str]:
    if not len(damaging_s):
        return [f"The storm comes no nearer than {exposure.closest_km:.0f} km, and brings no damaging wind."]
    cuts = {"begins": damaging_s[0] <= cyclone.time_s[0], "ends": damaging_s[-1] > cyclone.time_s[-1] - 60}
    return [
        f"The track {verb} while its wind can do damage. Beyond it, the air is taken as calm."
        for verb, cut in cuts.items()
        if cut
    ]


def _default_notes(spec: StormSpec, geography: Geography) -> list[str]:
    notes = [
        f"{text.format(getattr(spec, key))} (`storm.{key}`)."
        for key, text in _UNCHECKED_DEFAULTS.items()
        if getattr(spec, key) == StormSpec.model_fields[key].default and (key != "hardening_factor" or spec.hardened)
    ]
    drops = sum(line.kind == "service" for line in geography.lines.values())
    if drops and not (spec.service_drops and spec.fragility.span):
        notes.append(f"The {drops} service drops do not fail. They need `storm.service_drops` and a curve for spans.")
    return notes
