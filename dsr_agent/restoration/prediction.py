"""The linear model of one topology, as a function of its controls."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dsr_agent.feeder.elements import Complexes, Floats, Unit
from dsr_agent.feeder.state import State
from dsr_agent.opendss.circuit import Solution
from dsr_agent.opendss.safety import Violation, describe_loading, describe_unit, describe_voltage
from dsr_agent.restoration.controls import Kind
from dsr_agent.restoration.graph import BlockGraph
from dsr_agent.restoration.linear.corrections import Corrections
from dsr_agent.restoration.linear.flow import Flow
from dsr_agent.restoration.linear.jacobian import voltage_slopes
from dsr_agent.restoration.linear.limits import TOLERANCE, Limit, Margins, broken_limits, facing

RATING_PER_VOLTAGE = 0.1
"""When limits cannot be met, 1% of a rating counts as 0.001 pu."""


def severity(violation: Violation) -> float:
    return violation.excess * (1 if violation.kind == "voltage" else RATING_PER_VOLTAGE)


class Prediction:
    """The linear model of one topology, exact at one state's taps, as rows over `Flow`'s columns."""

    def __init__(self, graph: BlockGraph, flow: Flow, state: State, corrections: Corrections, exact: bool) -> None:
        self.graph, self.flow, self.state, self.corrections, self.exact = graph, flow, state, corrections, exact
        self.matrix = flow.solve(state, corrections)
        self._slope_errors: Floats | None = None
        self._broken_now: dict[Margins, list[tuple[int, Limit, float]]] = {}
        self.outputs: dict[Unit, Complexes] = {}
        """The MVA of each dispatchable unit."""
        network = graph.network
        for name in sorted(state.references):
            port = network.supply(name)
            rows = self.matrix[flow.rows_of(port.p)] + 1j * self.matrix[flow.rows_of(port.q)]
            self.outputs[graph.feeder.units[name]] = rows.sum(axis=0)
        for control in flow.controls:
            if control.kind is Kind.MW:
                active, reactive = self.matrix[flow.rows_of(np.array([control.id, control.id + 1]))]
                self.outputs[graph.feeder.units[control.name]] = active + 1j * reactive

    def sharpen(self, solution: Solution) -> None:
        """Take the voltages' slopes from the AC solution of the predicted state."""
        flow = self.flow
        main = [k for k, control in enumerate(flow.controls) if control.kind not in (Kind.SHED, Kind.FOLLOWER)]
        columns = 1 + np.array([*main, *range(len(flow.controls), flow.width - 1)], np.intp)
        try:
            errors = voltage_slopes(self.graph.network, solution, [flow.controls[k] for k in main], flow.regulators)
        except RuntimeError:  # singular, at the very point of voltage collapse
            return
        chosen = self.matrix[:, columns]
        for position, response in enumerate(flow.responses):
            errors[response.gauges] -= response.squared_pu @ chosen[flow.rows_of_block(position)]
        self._slope_errors = np.column_stack([-errors @ self.point()[columns], errors])
        self._sharpened = np.concatenate([[0], columns])

    def point(self) -> Floats:
        """The columns' values in the state."""
        settings = [self.graph.setting(control, self.state) for control in self.flow.controls]
        return np.array([1.0, *settings, *[0.0] * len(self.flow.regulators)])

    def broken(self, point: Floats, margins: Margins) -> Iterator[tuple[int, Limit, float]]:
        """The worst broken limits, each with the position of its block in the flow and its excess."""
        values, limits = self.matrix @ point, self.graph.network.limits
        extra = None if self._slope_errors is None else self._slope_errors @ point[self._sharpened]
        for position, response in enumerate(self.flow.responses):
            own, offsets = values[self.flow.rows_of_block(position)], self.corrections.of(response)
            if extra is not None:
                offsets = replace(offsets, squared_pu=offsets.squared_pu + extra[response.gauges])
            for limit, excess in broken_limits(response, offsets, limits, margins, own, self.exact):
                yield position, limit, excess

    def broken_now(self, margins: Margins) -> list[tuple[int, Limit, float]]:
        if margins not in self._broken_now:
            self._broken_now[margins] = list(self.broken(self.point(), margins))
        return self._broken_now[margins]

    def violations_now(self) -> list[Violation]:
        return self.violations(self.point(), self.broken_now(Margins()))

    def row(self, position: int, limit: Limit, margins: Margins) -> Floats:
        response = self.flow.responses[position]
        inequality = limit.inequality(response, self.corrections.of(response), self.graph.network.limits, margins)
        row = inequality @ self.matrix[self.flow.rows_of_block(position)]
        if limit.is_voltage and self._slope_errors is not None:
            row[self._sharpened] += limit.normal.real * self._slope_errors[response.gauges[limit.row]]
        return row

    def unit_rows(self, unit: Unit, point: Floats, margins: Margins) -> dict[complex, Floats]:
        """By outward normal: the sides of a unit's capacity, as shares of its kVA, that must not be positive."""
        mva = self.outputs[unit]
        sides = {facing(complex(mva @ point), self.exact): unit.rated_kva}
        if unit.name in self.state.references:
            kvar = min(unit.rated_kvar, unit.rated_kva)
            sides |= {
                1: unit.highest_kw(self.state.available.get(unit.name)),
                -1: -self.state.lowest_kw(unit),
                1j: kvar,
                -1j: kvar,
            }
        else:
            margins = Margins()  # a unit that follows its setpoint does so exactly
        rows = {}
        for normal, bound_kva in sides.items():
            rows[normal] = (mva * normal.conjugate()).real * (1e3 / unit.rated_kva)
            rows[normal][0] -= bound_kva / unit.rated_kva - margins.rating
        return rows

    def violations(self, point: Floats, broken: list[tuple[int, Limit, float]] | None = None) -> list[Violation]:
        """The worst first."""
        feeder, limits = self.graph.feeder, self.graph.network.limits
        found = []
        for unit, mva in self.outputs.items():
            excess = max(float(row @ point) for row in self.unit_rows(unit, point, Margins()).values())
            if excess > 10 * TOLERANCE:
                found.append(
                    Violation(
                        "unit", describe_unit(feeder, unit, complex(mva @ point) * 1e3, self.state.available), excess
                    )
                )
        for position, limit, excess in self.broken(point, Margins()) if broken is None else broken:
            response = self.flow.responses[position]
            if excess > 10 * TOLERANCE and limit.is_voltage:
                gauge = int(response.gauges[limit.row])
                bound_pu = float((limits.high_pu if limit.normal == 1 else limits.low_pu)[gauge])
                value_pu = max(bound_pu**2 + excess * limit.normal.real, 0) ** 0.5
                text = describe_voltage(feeder, limits, gauge, value_pu)
                found.append(Violation("voltage", text, abs(value_pu - bound_pu)))
            elif excess > 10 * TOLERANCE:
                branch = int(response.branches[limit.row])
                found.append(
                    Violation("current", describe_loading(feeder, branch, limits.loading[branch] + excess), excess)
                )
        return sorted(found, key=lambda violation: -severity(violation))

    def state_at(self, point: Floats) -> State:
        controls, regulators = self.flow.controls, self.flow.regulators
        steps = point[1 + len(controls) :].tolist()
        taps = {r.name: self.state.taps[r.name] + round(step) for r, step in zip(regulators, steps, strict=True)}
        return self.graph.with_settings(self.state, zip(controls, point[1:].tolist(), strict=False), taps)
