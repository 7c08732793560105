"""Which poles and spans a storm breaks, and when each line first fails."""

import hashlib
import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dsr_agent.feeder.geography import Geography, LineRoute
from dsr_agent.scenario.storm import StormSpec
from dsr_agent.world.storm.earth import Floats
from dsr_agent.world.storm.exposure import Exposure
from dsr_agent.world.storm.fragility import Curve, Fragility

_JUMPER_M = 2.0
"""A shorter line is a connection within a structure."""


@dataclass(frozen=True)
class Failure:
    """When a line first fails, and all that the storm has broken on it by the end."""

    time_s: int
    element: str
    poles: int
    spans: int


def strengths(seed: int, line: str, asset: str, count: int) -> Floats:
    """Uniform draws between 0 and 1 for a line's poles or spans. The nth depends only on the seed and its name."""
    digest = hashlib.shake_128(f"{seed}/{line}/{asset}".encode()).digest(4 * count)
    return (np.frombuffer(digest, dtype="<u4").astype(np.float64) + 0.5) / 4_294_967_296.0


def find_failures(
    geography: Geography,
    exposure: Exposure,
    fragility: Fragility,
    spec: StormSpec,
    hardened: Collection[str],
    seed: int,
    start_s: int,
) -> list[Failure]:
    """An asset fails when its curve first passes its strength. Times count from `start_s`."""
    peaks_mps = exposure.sustained_mps.max(axis=1, initial=0.0) * spec.gust_factor
    factors = {False: 1.0, True: spec.hardening_factor}
    peak_chances = {
        (asset, hard): _chance(curve, peaks_mps, factor, spec)
        for asset, curve in fragility.curves.items()
        for hard, factor in factors.items()
    }
    failures = []
    for name, line in geography.lines.items():
        cell, hard = exposure.cells[name], name in hardened
        broken, minutes = {"pole": 0, "span": 0}, []
        for asset, curve in fragility.curves.items():
            if not (count := _count(line, asset, spec)) or not (peak_chance := peak_chances[asset, hard][cell]):
                continue
            limits = strengths(seed, name, asset, math.ceil(count))
            # The last asset is this line's only in part, so damage does not grow when a line is cut into pieces.
            limits[-1] /= count - len(limits) + 1
            broken[asset] = int(np.count_nonzero(limits <= peak_chance))
            if broken[asset]:
                chances = _chance(curve, exposure.sustained_mps[cell] * spec.gust_factor, factors[hard], spec)
                minutes.append(int(np.argmax(chances >= min(limits.min(), chances.max()))))
        if minutes:
            time_s = int(exposure.time_s[min(minutes)]) - start_s
            failures.append(Failure(time_s, name, broken["pole"], broken["span"]))
    return sorted(failures, key=lambda failure: (failure.time_s, failure.element))


def _count(line: LineRoute, asset: str, spec: StormSpec) -> float:
    """A service drop hangs between a pole of another line and a building."""
    exposed = line.kind == "overhead" or (line.kind == "service" and spec.service_drops and asset == "span")
    return round(line.length_m / spec.span_m, 6) if exposed and line.length_m >= _JUMPER_M else 0.0


def _chance(curve: Curve, gust_mps: Floats, strength_factor: float, spec: StormSpec) -> Floats:
    return np.where(gust_mps >= spec.onset_gust_mps, curve(gust_mps / strength_factor), 0.0)
