"""The loss of the bulk supply in the wind. Its owner repairs it, and not the feeder's crews."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dsr_agent.scenario.storm import StormSpec
from dsr_agent.world.chance import generator_for
from dsr_agent.world.storm.exposure import Exposure
from dsr_agent.world.storm.fragility import build_curve


@dataclass(frozen=True)
class Outage:
    """An element is without supply, or under water, from one time to another."""

    element: str
    from_s: int
    until_s: int
    expected_s: int
    """The end that can be foreseen."""

    def since(self, start_s: int) -> "Outage":
        return Outage(self.element, self.from_s - start_s, self.until_s - start_s, self.expected_s - start_s)


def lost_supplies(spec: StormSpec, sources: Iterable[str], exposure: Exposure, seed: int) -> list[Outage]:
    """Each source draws its own lot. Its repair is counted from the last damaging gust."""
    damaging = exposure.gusts_mps >= spec.onset_gust_mps
    if spec.supply is None or not damaging.any():
        return []
    time_s = exposure.time_s[damaging]
    chances = build_curve(spec.supply.fragility, "supply", spec.span_m)(exposure.gusts_mps[damaging])
    calm_s = int(time_s[-1])
    sigma, outages = math.sqrt(math.log1p(spec.supply.spread**2)), []
    for name in sources:
        generator = generator_for(seed, name, "supply")
        down = chances > generator.random()
        if down.any():
            repair_s = math.ceil(spec.supply.repair * generator.lognormal(-(sigma**2) / 2, sigma))
            outages.append(Outage(name, int(time_s[np.argmax(down)]), calm_s + repair_s, calm_s + spec.supply.repair))
    return outages
