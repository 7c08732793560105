"""The three-phase linear power flow in the block MILP: voltages, flows, controls and their limits."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from dsr_agent.feeder.elements import Floats, Regulator
from dsr_agent.feeder.state import State
from dsr_agent.restoration.controls import Control, Kind
from dsr_agent.restoration.forest import Forest, Term
from dsr_agent.restoration.graph import Edge, Topology
from dsr_agent.restoration.linear.corrections import Corrections
from dsr_agent.restoration.linear.limits import TOLERANCE, Limit, Margins, broken_limits, facing
from dsr_agent.restoration.linear.network import Port
from dsr_agent.restoration.taps import TapModel, Taps

Watched = defaultdict[int, dict[Limit, None]]
"""By block: the limits that some candidate has broken, in the order found."""

_WIDEST_ANGLE = 1.5
_AC_TOLERANCE = 2e-4
_LOSS_ALLOWANCE = 1.25


@dataclass(frozen=True)
class Detail:
    """How the power flow is written."""

    corrections: Corrections
    watched: Watched
    margins: Margins
    taps: TapModel
    in_ac: bool


class PowerFlow:
    """Every row is proportional to its block's status, so a dark block's variables are all zero."""

    def __init__(self, forest: Forest, detail: Detail) -> None:
        self._forest, self._detail = forest, detail
        self._program, self._graph, self._network = forest.program, forest.graph, forest.graph.network
        self._responses = {number: self._graph.blocks[number].response for number in forest.live}
        self._angles = self._needs_angles()
        self._variable = np.full(self._network.id_count, -1)
        """The program's variable for each id of the network; -1 where it is absent."""
        self._outputs: dict[str, tuple[int, list[int], list[int]]] = {}
        self._sides: set[tuple[str, complex]] = set()
        self._reach = self._flow_bounds()
        low_pu, high_pu = self._network.limits.band_pu
        self._span = (high_pu**2 - low_pu**2) * (1.5 if self._angles else 1.05)
        self._taps = Taps(forest, detail.taps, detail.corrections, self._variable)
        self._equations: dict[int, tuple[str, list[Term]]] = {}
        for number in forest.live:
            self._root_voltage(number)
            self._controls(number)
            self._supplies(number)
            self._taps.add(number)
        for edge in forest.arcs:
            self._switch(edge)
        self._block_equations()
        for number in forest.live:
            for limit in detail.watched.get(number, ()):
                self._require(number, limit)

    def separate(self, values: Floats) -> bool:
        detail, limits = self._detail, self._network.limits
        added = False
        for number, response in self._responses.items():
            if values[self._forest.live[number]] > 1e-6:
                own, offsets = self._block_values(number, values), detail.corrections.of(response)
                for limit, excess in broken_limits(response, offsets, limits, detail.margins, own, detail.in_ac):
                    if limit not in detail.watched[number] and (excess > _AC_TOLERANCE or not detail.in_ac):
                        detail.watched[number][limit] = None
                        self._require(number, limit)
                        added = True
        for name, (live, active, reactive) in self._outputs.items():
            mva = complex(values[active].sum(), values[reactive].sum())
            normal, rating = facing(mva, exact=False), self._graph.feeder.units[name].rated_kva / 1e3
            if (mva * normal.conjugate()).real > rating * values[live] + TOLERANCE and (
                name,
                normal,
            ) not in self._sides:
                self._sides.add((name, normal))
                terms = [*((normal.real, v) for v in active), *((normal.imag, v) for v in reactive), (-rating, live)]
                self._program.require("unit_kva", terms, high=0)
                added = True
        return added

    def state(self, topology: Topology, values: Floats) -> State:
        graph = self._graph
        settings = [(control, float(values[self._variable[control.id]])) for control in graph.controls_of(topology)]
        regulators: list[Regulator] = [r for n in topology.live for r in graph.blocks[n].contents.regulators]
        taps = {regulator.name: self._taps.position(regulator, values) for regulator in regulators}
        return graph.with_settings(graph.switched(topology), settings, taps)

    def _needs_angles(self) -> bool:
        """Magnitudes alone will do unless angles decide a magnitude or a flow, as they do between phases."""
        for number, response in self._responses.items():
            roots = len(response.root)
            by_angle = slice(1 + roots, 1 + 2 * roots)
            if len(self._graph.blocks[number].contents.sources) > 1:
                return True
            if abs(response.equations[: 2 * roots, by_angle]).max() > (0.5 if self._detail.in_ac else 1e-3):
                return True
            sensitive = abs(response.squared_pu[:, by_angle]).max(axis=1) > 1e-4
            if sensitive[0] or (sensitive.any() and not self._detail.in_ac):
                return True
        return False

    def _flow_bounds(self) -> tuple[complex, complex]:
        """The most MW and Mvar that a switch can carry away from its parent, and back towards it."""
        network, graph = self._network, self._graph
        inside = np.isin(graph.block_of_bus[network.bus_of_node], list(self._forest.live))
        demand = network.demand_mva[inside] * (_LOSS_ALLOWANCE if self._detail.in_ac else 1)
        parts = [
            complex(d.real, d.imag)
            for d in (
                np.maximum(demand.real, 0).sum() + 1j * np.maximum(demand.imag, 0).sum(),
                np.minimum(demand.real, 0).sum() + 1j * np.minimum(demand.imag, 0).sum(),
            )
        ]
        parts.append(0.3j * parts[0].real * self._detail.in_ac)
        for number in self._forest.live:
            parts += [-complex(network.shunt_mva(shunt)[1].sum()) for shunt in graph.blocks[number].contents.shunts]
            for control in graph.controls[number]:
                if control.kind in (Kind.MW, Kind.MVAR, Kind.FOLLOWER):
                    step = graph.step_mva(control)
                    parts += [-step * control.low, -step * control.high]
            offsets = self._detail.corrections.of(self._responses[number])
            parts.append(offsets.losses_mva)
        away = complex(sum(max(part.real, 0) for part in parts), sum(max(part.imag, 0) for part in parts))
        return away, away - sum(parts)

    def _new(self, family: str, variable_id: int, low: float, high: float, integer: bool = False) -> int:
        make = self._program.integer if integer else self._program.variable
        self._variable[variable_id] = number = make(family, low, high)
        return number

    def _within(self, family: str, terms: list[Term], low: float, high: float, gate: list[Term]) -> None:
        """low * gate <= terms <= high * gate."""
        self._program.require(family, [*terms, *((-high * weight, v) for weight, v in gate)], high=0)
        self._program.require(family, [*terms, *((-low * weight, v) for weight, v in gate)], low=0)

    def _root_voltage(self, number: int) -> None:
        """Paper (2b), at the root. The block's other voltages are limited as candidates break them."""
        response, watched = self._responses[number], self._detail.watched[number]
        for variable_id in self._network.magnitude_ids(response.root).tolist():
            self._new("root_magnitude", variable_id, -0.9, 1.6)
        if self._angles:
            for variable_id in self._network.angle_ids(response.root).tolist():
                self._new("root_angle", variable_id, -2 * _WIDEST_ANGLE, 2 * _WIDEST_ANGLE)
        at_root = np.isin(self._network.node_of[self._graph.feeder.nominal.gauges.node[response.gauges]], response.root)
        watched |= {Limit(True, row, side): None for row in np.flatnonzero(at_root).tolist() for side in (1, -1)}
        for variable_id in response.rows[: 2 * len(response.root)].tolist():
            self._equations[variable_id] = ("power_balance", [])

    def _controls(self, number: int) -> None:
        """Paper (2c) and (2d). A reference unit's power enters through its port instead."""
        live = self._forest.live[number]
        leader = self._graph.leaders.get(number)
        for control in self._graph.controls[number]:
            variable = self._new(
                control.kind.name.lower(), control.id, control.low, control.high, control.kind is Kind.CAPACITOR
            )
            gate: list[Term] = [(1, live)]
            if leader and control.name == leader.name:
                gate.append((-1, self._forest.leads[number]))
            if self._program.variables[live].lb < 1 or len(gate) > 1:
                self._gate(control, variable, gate)
            if control.kind is Kind.SHED:
                self._forest.objective.append((-control.cost, variable))
            elif control.kind is Kind.MVAR:
                self._outputs[control.name] = (live, [int(self._variable[control.id - 1])], [variable])

    def _gate(self, control: Control, variable: int, gate: list[Term]) -> None:
        if control.low < 0:
            self._within("only_if_live", [(1, variable)], control.low, control.high, gate)
        else:
            self._program.require("only_if_live", [(1, variable), *((-control.high * w, v) for w, v in gate)], high=0)

    def _supplies(self, number: int) -> None:
        """A source holds its voltage; so does a unit, when it leads (paper (12c), corrected)."""
        graph = self._graph
        for source in graph.blocks[number].contents.sources:
            if source.name not in graph.out:
                self._port("source_voltage", self._network.supply(source.name), np.inf, None)
        if unit := graph.leaders.get(number):
            gate: list[Term] = [(1, self._forest.leads[number])]
            stretch = 1 - self._detail.margins.rating
            mw = unit.highest_kw(graph.state.available.get(unit.name)) / 1e3 * stretch
            mvar = min(unit.rated_kvar, unit.rated_kva) / 1e3 * stretch
            port = self._network.supply(unit.name)
            active, reactive = self._port("reference_voltage", port, 1.5 * unit.rated_kva / 1e3, gate)
            self._within("reference_kw", [(1, v) for v in active], graph.state.lowest_kw(unit) / 1e3, mw, gate)
            self._within("reference_kvar", [(1, v) for v in reactive], -mvar, mvar, gate)
            self._outputs[unit.name][1].extend(active)
            self._outputs[unit.name][2].extend(reactive)

    def _switch(self, edge: Edge) -> None:
        """Paper (3d), (3e) and (5): an open switch carries nothing and leaves its two voltages unrelated."""
        network, port = self._network, self._network.switch(edge.link)
        rating_mva = 1.2 * network.link_rating_mva(edge.link)
        away, back = self._reach
        flows = self._port(
            "voltage_drop", port, min(rating_mva / len(port.p), abs(away) + abs(back)), self._forest.carrying(edge)
        )
        for variables, ahead, behind in zip(flows, (away.real, away.imag), (back.real, back.imag), strict=True):
            total: list[Term] = [(1, variable) for variable in variables]
            onward = {edge.first: min(ahead, rating_mva), edge.second: min(behind, rating_mva)}
            arcs = self._forest.arcs[edge].items()
            self._program.require("flow_direction", [*total, *((-onward[s], arc) for s, arc in arcs)], high=0)
            self._program.require("flow_direction", [*total, *((onward[edge.other(s)], arc) for s, arc in arcs)], low=0)

    def _port(self, family: str, port: Port, most_mva: float, gate: list[Term] | None) -> tuple[list[int], list[int]]:
        flows = [[self._new("port_flow", i, -most_mva, most_mva) for i in ids.tolist()] for ids in (port.p, port.q)]
        if gate is not None and len(port.p) > 1:  # a single conductor is held by the limit on the total
            for variable in (*flows[0], *flows[1]):
                self._within("flow_needs_switch", [(1, variable)], -most_mva, most_mva, gate)
        spans = dict.fromkeys(port.p.tolist(), self._span + float(abs(port.gain - 1).max()))
        spans |= dict.fromkeys(port.q.tolist() if self._angles else (), _WIDEST_ANGLE)
        for row, span in spans.items():
            self._equations[row] = (family, [])
            if gate is not None:
                gap = self._program.variable("open_gap", -span, span)
                self._equations[row][1].append((1, gap))
                self._within(
                    "gap_only_if_open", [(1, gap)], -span, span, [(1, self._forest.one), *((-w, v) for w, v in gate)]
                )
        return flows[0], flows[1]

    def _block_equations(self) -> None:
        """Paper (4) and (5), with each block's inside eliminated."""
        for number, response in self._responses.items():
            equations = response.equations.copy()
            equations[:, 0] += self._detail.corrections.of(response).equations
            for row, terms in zip(response.rows.tolist(), self._terms(number, equations), strict=True):
                if row in self._equations:
                    self._equations[row][1].extend(terms)
                elif row in self._taps.outputs:
                    self._program.require("regulator_output", terms, 0, 0)
        for family, terms in self._equations.values():
            self._program.require(family, terms, 0, 0)

    def _require(self, number: int, limit: Limit) -> None:
        response, detail = self._responses[number], self._detail
        row = limit.inequality(response, detail.corrections.of(response), self._network.limits, detail.margins)
        family = "voltage_limit" if limit.is_voltage else "current_limit"
        self._program.require(family, self._terms(number, row[None])[0], high=0)

    def _constants(self, number: int) -> Floats:
        """The values of the block's columns that are not variables: root angles as AC last showed them."""
        response = self._responses[number]
        constants = np.zeros(len(response.columns))
        constants[0] = 1
        if not self._angles:
            roots = len(response.root)
            constants[1 + roots : 1 + 2 * roots] = self._detail.corrections.of(response).root_angles
        return constants

    def _terms(self, number: int, rows: Floats) -> list[list[Term]]:
        variables = self._variable[self._responses[number].columns]
        present = np.flatnonzero(variables >= 0)
        numbers = [self._forest.live[number], *variables[present].tolist()]
        coefficients = np.column_stack([rows @ self._constants(number), rows[:, present]])
        return [[term for term in zip(row, numbers, strict=True) if term[0]] for row in coefficients.tolist()]

    def _block_values(self, number: int, values: Floats) -> Floats:
        variables = self._variable[self._responses[number].columns]
        constants = self._constants(number) * values[self._forest.live[number]]
        return np.asarray(np.where(variables >= 0, values[variables], constants), float)
