"""Batteries that run down and fuel that runs out."""

import math

from dsr_agent.feeder.feeder import Feeder
from dsr_agent.messages import Json
from dsr_agent.opendss.circuit import Solution


class Reserves:
    """A unit is reported `low` a little before it is `spent`, so that the agent can hand its load over."""

    def __init__(self, feeder: Feeder, warning_s: int, events: list[Json]) -> None:
        self._feeder, self._warning_s, self._events = feeder, warning_s, events
        self._limits = {name: unit.reserve for name, unit in feeder.units.items() if unit.reserve}
        self.left_kwh = {name: reserve.initial_kwh for name, reserve in self._limits.items()}
        self._drain_kw = dict.fromkeys(self._limits, 0.0)
        self._time_s = self._drawn_s = 0
        self._drawn_kwh = dict(self.left_kwh)
        """At the last solution. All is counted from there, so that a step without news changes nothing."""
        self.low: set[str] = set()
        self.spent = {name for name, kwh in self.left_kwh.items() if kwh <= 0 and not feeder.units[name].is_storage}
        """Empty, or full and only able to charge."""

    def advance(self, time_s: int) -> None:
        hours, self._time_s = (time_s - self._drawn_s) / 3600, time_s
        for name, reserve in self._limits.items():
            self.left_kwh[name] = min(self._drawn_kwh[name] - self._drain_kw[name] * hours, reserve.capacity_kwh)
            left_s = self._left_s(name)
            if left_s < 1 and name not in self.spent:
                self.spent.add(name)
                self._events.append({"kind": "spent", "element": name})
            elif left_s < self._warning_s + 1 and self._drain_kw[name] > 0 and name not in self.low | self.spent:
                self.low.add(name)
                self._events.append({"kind": "reserve_low", "element": name, "left_kwh": round(self.left_kwh[name], 3)})

    def draw(self, solution: Solution) -> None:
        """Take the units' outputs from a new solution."""
        self._drawn_s, self._drawn_kwh = self._time_s, dict(self.left_kwh)
        state, measured = solution.state, solution.supplied_kva | solution.dispatched_kva
        for name, reserve in self._limits.items():
            unit = self._feeder.units[name]
            runs = (
                name not in solution.islands.disconnected
                and solution.islands.live_buses[self._feeder.bus_index[unit.bus]]
            )
            kva = measured.get(name, 0j) if name in state.references else state.output_kva(unit) * bool(runs)
            charges = kva.real < 0 and unit.is_storage
            self._drain_kw[name] = (
                kva.real * reserve.charge_efficiency if charges else max(kva.real, 0) / reserve.discharge_efficiency
            )

    def next_s(self) -> int | None:
        times_s = []
        for name in self._limits.keys() - self.spent:
            warned = name in self.low or self._drain_kw[name] < 0
            if (left_s := self._left_s(name)) < math.inf:
                times_s.append(self._time_s + max(math.floor(left_s) - (0 if warned else self._warning_s), 1))
        return min(times_s, default=None)

    def _left_s(self, name: str) -> float:
        drain_kw, kwh = self._drain_kw[name], self._drawn_kwh[name]
        if drain_kw < -1e-6 and not self._feeder.units[name].dispatchable:
            kwh -= self._limits[name].capacity_kwh
        elif drain_kw <= 1e-6:
            return math.inf
        return 3600 * kwh / drain_kw - (self._time_s - self._drawn_s)
