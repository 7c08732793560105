"""Everything about a feeder that changes during a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from dsr_agent.feeder.elements import Unit


@dataclass(frozen=True)
class State:
    """Elements are named in full. Whatever is not mentioned is at rest: whole loads, units at their normal output."""

    outages: frozenset[str] = frozenset()
    """Branches, sources and units that are out of service."""
    uncleared: frozenset[str] = frozenset()
    """The outages that still take their whole zone out."""
    open: frozenset[str] = frozenset()
    """Branches and sources whose terminals are open."""
    taps: Mapping[str, int] = field(default_factory=dict)
    capacitors_off: frozenset[str] = frozenset()
    references: frozenset[str] = frozenset()
    """Units that run as an island's voltage source."""
    dispatch_kva: Mapping[str, complex] = field(default_factory=dict)
    load_fractions: Mapping[str, float] = field(default_factory=dict)
    available: Mapping[str, float] = field(default_factory=dict)
    """Shares of the units' ratings."""
    demand: Mapping[str, float] = field(default_factory=dict)
    """What loads want, as multiples of their nominal power."""
    demand_kvar: Mapping[str, float] = field(default_factory=dict)
    """What loads want in kvar, where that does not follow their kW."""
    stuck: frozenset[str] = frozenset()
    """Switches that do not operate."""
    charging_kw: Mapping[str, float] = field(default_factory=dict)
    """The most that batteries can take, which is 0 once they are full. Others only go on charging as they did."""

    def load_factors(self) -> dict[str, float]:
        """What loads draw after curtailment, as multiples of their nominal power."""
        return {
            **self.demand,
            **{name: share * self.demand.get(name, 1.0) for name, share in self.load_fractions.items()},
        }

    def output_kva(self, unit: Unit) -> complex:
        """What a unit gives while it follows the grid."""
        if unit.name in self.dispatch_kva:
            return self.dispatch_kva[unit.name]
        return self.resting_kva(unit)

    def resting_kva(self, unit: Unit) -> complex:
        """What a unit gives when it is told nothing."""
        kva = unit.resting_kva(self.available.get(unit.name))
        return complex(max(kva.real, self.lowest_kw(unit)), kva.imag) if unit.name in self.charging_kw else kva

    def lowest_kw(self, unit: Unit) -> float:
        return -self.charging_kw[unit.name] if unit.name in self.charging_kw else unit.lowest_kw
