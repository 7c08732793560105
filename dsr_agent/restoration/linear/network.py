"""The feeder as arrays, scaled by its no-load phasors.

A node's voltage is u(1 + v), with u its no-load phasor. Taking each current at u gives the linear power flow
Y v = conj(s), where Y = diag(conj u) Y_siemens diag(u) and s is the power injected, in MVA. The squared magnitude is
1 + 2 Re v. On a tree this is LinDistFlow with mutual impedance; it also holds for any transformer and for meshes.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dsr_agent.feeder.blocks import Link
from dsr_agent.feeder.elements import Complexes, Floats, Ints, Leg, Node, Regulator, Shunt, Unit
from dsr_agent.feeder.feeder import Feeder, Limits

ONE = 0
"""The id of the constant: 1 in a live block and 0 in a dark one."""


@dataclass(frozen=True, eq=False)
class Port:
    """Conductors through which power enters a block: a switch, a bulk supply or a reference unit.

    Each conductor has a P and a Q. Their ids also name its magnitude and angle equations.
    """

    nodes: Ints
    """Where the power arrives."""
    impedance: Complexes
    p: Ints
    q: Ints
    sending: Ints
    """Where it comes from; empty for a supply."""
    gain: Floats
    """The squared voltage that is sent: per unit of the sending node's, or outright for a supply."""


@dataclass(frozen=True, eq=False)
class Boost:
    """One leg of a regulator: `lift` is the squared voltage that its taps add, `output` the result less 1."""

    leg: Leg
    lift: int
    output: int


class Network:
    """With `single_phase`, each bus's phases are one node. That is exact for a balanced feeder."""

    def __init__(self, feeder: Feeder, limits: Limits, single_phase: bool) -> None:
        self.feeder, self.limits, self.single_phase = feeder, limits, single_phase
        self.phasors_v = feeder.nominal.phasors_v
        self.node_of: Ints = feeder.bus_of_node if single_phase else np.arange(len(self.phasors_v))
        self.size = int(self.node_of.max()) + 1
        self.bus_of_node = np.zeros(self.size, np.intp)
        self.bus_of_node[self.node_of] = feeder.bus_of_node
        self._stack_branches()
        self._read_gauges()
        self._number_variables()
        self.switch = cache(self._switch)
        self.supply = cache(self._supply)
        self.link_rating_mva = cache(self._link_rating_mva)
        self.spread = cache(self._spread)

    def at_demand(self, demand: Mapping[str, float], kvar: Mapping[str, float]) -> "Network":
        scaled = copy(self)
        scaled.feeder = self.feeder.at_demand(demand, kvar)
        vars(scaled).pop("demand_mva", None)
        return scaled

    def within(self, limits: Limits) -> "Network":
        if limits is self.limits:
            return self
        other = copy(self)
        other.limits, other.link_rating_mva = limits, cache(other._link_rating_mva)
        return other

    def positions(self, nodes: Iterable[Node]) -> Ints:
        return np.array([self.feeder.node_index[node] for node in nodes], np.intp)

    def per_node(self, per_phase: Complexes) -> Complexes:
        """The mean of values at the feeder's nodes, for each node here."""
        total = np.bincount(self.node_of, per_phase.real) + 1j * np.bincount(self.node_of, per_phase.imag)
        return np.asarray(total / np.bincount(self.node_of), complex)

    @cached_property
    def mean_voltage_exponent(self) -> float:
        loads = self.feeder.loads.values()
        return sum(abs(load.kw) * load.voltage_exponent for load in loads) / (sum(abs(load.kw) for load in loads) or 1)

    def magnitude_ids(self, nodes: Ints) -> Ints:
        """Of the squared magnitude less 1. At a block's root they also name its active power balance."""
        return 1 + nodes

    def angle_ids(self, nodes: Ints) -> Ints:
        """Of the angle. At a block's root they also name its reactive power balance."""
        return 1 + self.size + nodes

    def _link_rating_mva(self, link: Link) -> float:
        """What all of a link's conductors may carry at nominal voltage."""
        numbers = {self.feeder.branch_index[branch.name]: len(branch.rated_nodes) for branch in link.branches}
        return float(sum(self.rating_mva[n, :count].sum() * self.limits.loading[n] for n, count in numbers.items()))

    def shunt_mva(self, shunt: Shunt) -> tuple[Ints, Complexes]:
        """The nodes of a capacitor or reactor, and the power that it injects at each."""
        live = [k for k, node in enumerate(shunt.nodes) if node in self.feeder.node_index]
        at = self.positions(shunt.nodes[k] for k in live)
        volts = self.phasors_v[at]
        return self.node_of[at], -volts * np.conj(shunt.admittance_s[np.ix_(live, live)] @ volts) / 1e6

    def across(self, leg: Leg) -> tuple[Ints, Complexes]:
        """A leg's nodes, and each one's share of its voltage. The shares also divide its power."""
        at = self.positions(node for node in leg if node)
        volts = self.phasors_v[at] * np.array([1, -1])[: len(at)]
        return self.node_of[at], volts / volts.sum()

    @cached_property
    def demand_mva(self) -> Complexes:
        """What the whole loads draw at each node."""
        loads = list(self.feeder.loads.values())
        index = self.feeder.node_index
        legs = [
            (number, index[first], index[second] if second else -1)
            for number, load in enumerate(loads)
            for first, second in load.legs
            if first in index and (second is None or second in index)
        ]
        owner, first, second = np.array(legs, np.intp).reshape(-1, 3).T
        mva = np.array([complex(load.kw, load.kvar) * load.multiplier / 1e3 / len(load.legs) for load in loads])[owner]
        back_v = np.where(second >= 0, self.phasors_v[second], 0)
        share = self.phasors_v[first] / (self.phasors_v[first] - back_v)
        demand = np.zeros(self.size, complex)
        np.add.at(demand, self.node_of[first], mva * share)
        np.add.at(demand, self.node_of[second], mva * (1 - share))
        return demand

    @cached_property
    def black_start_units(self) -> list[Unit]:
        """The leader of any island comes before its other units."""
        return sorted((unit for unit in self.feeder.units.values() if unit.black_start), key=lambda unit: unit.rank)

    @cached_property
    def floating(self) -> Ints:
        """The three nodes of each ungrounded three-phase bus."""
        buses = [self.feeder.nodes_at[bus] for bus in self.feeder.nominal.ungrounded]
        return np.array([self.positions(nodes) for nodes in buses if len(nodes) == 3], np.intp)

    def _spread(self, legs: tuple[Leg, ...]) -> tuple[Ints, Complexes]:
        """How a device's power divides among nodes."""
        parts = [self.across(leg) for leg in legs if all(node in self.feeder.node_index for node in leg if node)]
        if not parts:
            return np.zeros(0, np.intp), np.zeros(0, complex)
        return np.concatenate([nodes for nodes, _ in parts]), np.concatenate([s for _, s in parts]) / len(legs)

    def _stack_branches(self) -> None:
        """Every branch's scaled admittance, padded to one size so that a block can take its own in one step."""
        branches = list(self.feeder.branches.values())
        width = max((len(branch.nodes) for branch in branches), default=2)
        index = self.feeder.node_index
        at = np.zeros((len(branches), width), np.intp)
        admittance = np.zeros((len(branches), width, width), complex)
        self.rated = np.zeros((len(branches), width), bool)
        for number, branch in enumerate(branches):
            count = len(branch.nodes)
            at[number] = [index[node] for node in branch.nodes] + [index[branch.nodes[0]]] * (width - count)
            admittance[number, :count, :count] = branch.admittance_s
            if branch.rating_a < np.inf:
                self.rated[number, : 1 if self.single_phase else len(branch.rated_nodes)] = True
        volts = self.phasors_v[at]
        self.branch_positions, self.branch_nodes = at, self.node_of[at]
        self.admittance: Complexes = np.conj(volts)[:, :, None] * admittance * volts[:, None, :] / 1e6
        self.rating_mva: Floats = abs(volts) * np.array([branch.rating_a for branch in branches])[:, None] / 1e6

    def _read_gauges(self) -> None:
        gauges = self.feeder.nominal.gauges
        self.gauges: Ints = np.arange(len(gauges.node))
        if self.single_phase:
            self.gauges = np.unique(self.feeder.bus_of_gauge, return_index=True)[1]
        nominal_v = gauges.across(self.phasors_v)[self.gauges]
        node, other = gauges.node[self.gauges], gauges.other[self.gauges]
        self.gauge_nodes = self.node_of[np.stack([node, np.where(other >= 0, other, node)])]
        self.gauge_share: Complexes = self.phasors_v[node] / nominal_v
        self.gauge_scale: Floats = (abs(nominal_v) / gauges.base_v[self.gauges]) ** 2

    def _number_variables(self) -> None:
        """Fixed ids, so that a model never depends on what was planned before."""
        feeder = self.feeder
        self.id_count = 1 + 2 * self.size

        def take(count: int) -> int:
            self.id_count += count
            return self.id_count - count

        self._link_ids = {link: take(6) for link in feeder.links}
        leaders = [name for name, unit in feeder.units.items() if unit.black_start]
        self._supply_ids = {name: take(6) for name in (*feeder.equipment.sources, *leaders)}
        elastic = [name for name, load in feeder.loads.items() if load.min_fraction < 1]
        self.control_ids = {name: take(2) for name in (*feeder.units, *elastic, *feeder.equipment.shunts)}
        """Of a unit's MW (its Mvar follows) or MVA, a load's shed share, or a capacitor's status."""
        self.boosts: dict[str, list[Boost]] = {
            name: [Boost(leg, take(1), take(1)) for leg in regulator.legs[: 1 if self.single_phase else None]]
            for name, regulator in feeder.equipment.regulators.items()
            if name in feeder.branches
        }

    def boost_injection(self, regulator: Regulator, boost: Boost) -> tuple[int, Complexes]:
        """The regulator's branch, and the current that a unit of lift drives out of each of its nodes."""
        number = self.feeder.branch_index[regulator.name]
        legs = regulator.legs if self.single_phase else [boost.leg]
        lifted = np.isin(self.branch_positions[number], self.positions(n for leg in legs for n in leg if n))
        return number, self.admittance[number] @ (lifted / 2)

    def _switch(self, link: Link) -> Port:
        sending, receiving = (self.positions(end) for end in link.ends)
        admittance = np.zeros((len(receiving), len(receiving)), complex)
        for name in sorted(link.names):
            number = self.feeder.branch_index[name]
            chosen = self.branch_positions[number] == receiving[:, None]
            admittance += chosen @ self.admittance[number] @ chosen.T
        gain = abs(self.phasors_v[sending] / self.phasors_v[receiving]) ** 2
        return self._port(self._link_ids[link], receiving, admittance, sending, gain)

    def _supply(self, name: str) -> Port:
        none = np.zeros(0, np.intp)
        if source := self.feeder.equipment.sources.get(name):
            at = self.positions(source.nodes)
            admittance = np.linalg.inv(source.impedance_ohm) * np.outer(np.conj(self.phasors_v[at]), self.phasors_v[at])
            return self._port(
                self._supply_ids[name],
                at,
                np.asarray(admittance / 1e6, complex),
                none,
                np.full(len(at), source.voltage_pu**2),
            )
        unit = self.feeder.units[name]
        nodes: Sequence[Node] = sorted({node for leg in unit.legs for node in leg if node})
        at = self.positions(nodes)
        gain = (unit.voltage_pu * self.feeder.base_v(nodes[0]) / abs(self.phasors_v[at])) ** 2
        return self._port(self._supply_ids[name], at, None, none, gain)

    def _port(self, first_id: int, at: Ints, admittance: Complexes | None, sending: Ints, gain: Floats) -> Port:
        if self.single_phase:
            at, sending, gain = at[:1], sending[:1], gain.mean(keepdims=True)
            admittance = None if admittance is None else admittance.sum(keepdims=True)
        impedance = np.zeros((len(at), len(at)), complex) if admittance is None else np.linalg.inv(admittance)
        p = first_id + np.arange(len(at))
        return Port(self.node_of[at], np.asarray(impedance, complex), p, p + 3, self.node_of[sending], gain)


def is_balanced(feeder: Feeder) -> bool:
    """Whether every phase is a rotated copy of the others, whatever the agent does."""
    equipment = feeder.equipment
    return (
        all(len(nodes) == 3 for nodes in feeder.nodes_at.values())
        and all(
            len(device.legs) == 3
            for group in (feeder.loads, feeder.units, equipment.regulators)
            for device in group.values()
        )
        and all(
            _is_symmetric(element.admittance_s, element.nodes)
            for group in (feeder.branches, equipment.shunts)
            for element in group.values()
        )
    )


def _is_symmetric(admittance: Complexes, nodes: Sequence[Node]) -> bool:
    if [phase for _, phase in nodes] != [1, 2, 3] * (len(nodes) // 3):
        return False
    turn = np.roll(np.arange(len(nodes)).reshape(-1, 3), 1, axis=1).ravel()
    return bool(abs(admittance[np.ix_(turn, turn)] - admittance).max() <= 1e-7 * abs(admittance).max())
