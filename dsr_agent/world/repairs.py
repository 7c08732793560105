"""Where a damaged element is, and how long its repair takes."""

import math

from dsr_agent.feeder.feeder import Feeder
from dsr_agent.feeder.geography import Geography
from dsr_agent.messages import Damage
from dsr_agent.scenario.recovery import CrewSpec
from dsr_agent.world.chance import generator_for

_ROAD_PER_LINE = 1.4
"""Roads are longer than the straight line."""
_CAUTIOUS_SIGMAS = 2.33
"""One repair in a hundred takes longer."""


class Repairs:
    def __init__(self, spec: CrewSpec, seed: int, feeder: Feeder, geography: Geography) -> None:
        self._spec, self._seed, self._equipment, self._geography = spec, seed, feeder.equipment, geography
        self._sigma = math.sqrt(math.log1p(spec.spread**2))
        self._s_per_m = _ROAD_PER_LINE * 3.6 / spec.speed_kmh
        self.depot_s = complex(*geography.buses_m[geography.source_bus]) * self._s_per_m
        self.cautious_factor = math.exp(self._sigma * _CAUTIOUS_SIGMAS - self._sigma**2 / 2)
        """Of the mean time."""

    def place_s(self, name: str) -> complex:
        geography, equipment = self._geography, self._equipment
        if name in geography.lines:
            return complex(*geography.lines[name].position_m) * self._s_per_m
        device = equipment.sources.get(name) or equipment.units.get(name)
        bus = device.bus if device else equipment.branches[name].buses[0]
        return complex(*geography.buses_m[bus]) * self._s_per_m if bus in geography.buses_m else self.depot_s

    def mean_times_s(self, faults: list[Damage]) -> list[int]:
        """A fault of unknown extent takes as long as one span, unless it has been under water."""
        spec = self._spec
        times_s = [
            time_s
            for fault in faults
            for time_s in [spec.pole_time] * fault.poles
            + [spec.span_time] * fault.spans
            + [spec.tree_time] * fault.trees
        ]
        return times_s or [spec.flood_time if any(fault.blocked_s for fault in faults) else spec.span_time]

    def drawn_s(self, name: str, faults: list[Damage]) -> float:
        """Lognormal, and the same for a line whichever crew comes, and when."""
        generator, sigma = generator_for(self._seed, name, "repair"), self._sigma
        return sum(mean_s * generator.lognormal(-(sigma**2) / 2, sigma) for mean_s in self.mean_times_s(faults))
