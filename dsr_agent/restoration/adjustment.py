"""The small program that sets taps, capacitors, units and elastic loads for one topology."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dsr_agent.feeder.elements import Floats, Unit
from dsr_agent.restoration.controls import STANDBY_COST_PER_MW, TAP_STEP_COST, Control, Kind
from dsr_agent.restoration.linear.limits import TOLERANCE, Limit, Margins
from dsr_agent.restoration.prediction import RATING_PER_VOLTAGE, Prediction
from dsr_agent.restoration.program import Program

BlockLimit = tuple[int, Limit]
"""With the position of its block in the flow."""
UnitSide = tuple[Unit, complex]
Weighted = tuple[BlockLimit | UnitSide, Floats, float]
"""A limit, its row, and its weight in a proof that the limits cannot all hold."""

_MOST_SINGLE_FOLLOWERS, _FOLLOWER_GROUPS = 24, 8
_PENALTY = 100.0
_ROOM_PU = 0.003
_LARGEST_COST = 2.0
_MOST_OF_A_SORT = 8
_ROUGH = Margins(voltage_pu=1e-4, rating=2e-3)
"""How closely the least violation needs to be known."""


class Aim(Enum):
    LEAST_EFFORT = auto()
    """Keep the limits at least cost."""
    LEAST_EXCESS = auto()
    """Break them as little as possible, whatever it costs."""
    ROOM = auto()
    """Stay a little inside them if possible, which leaves room for rounding the taps."""


@dataclass(frozen=True)
class _Move:
    """A variable moves a column by `amount` for each of its own units, at `cost` for each of the column's."""

    variable: int
    column: int
    amount: float
    cost: float


class Adjustment:
    """Moves the controls from rest or, with `nudge`, from the predicted state.

    Nudges are small, and so within the model's accuracy. `watched` gathers the limits that had to be added.
    """

    def __init__(
        self, prediction: Prediction, watched: dict[BlockLimit, None], margins: Margins, aim: Aim, nudge: bool
    ) -> None:
        self._prediction, self._watched, self._margins = prediction, watched, margins
        self.program = Program()
        self._rest = np.zeros(prediction.flow.width)
        moves = list(self._moves(nudge))
        self._columns = np.array([move.column for move in moves], np.intp)
        self._amounts = np.array([move.amount for move in moves], float)
        self._owners = np.array([move.variable for move in moves], np.intp)
        self._count = len(self.program.variables)
        self._slack = []
        if aim is not Aim.LEAST_EFFORT:
            lowest = (-_ROOM_PU if aim is Aim.ROOM else 0, 0)
            self._slack = [self.program.variable("excess", low, 1e3) for low in lowest]
        costs = np.bincount(self._owners, [move.cost * abs(move.amount) for move in moves], self._count).astype(float)
        for unit, mva in prediction.outputs.items():
            if unit.name in prediction.state.references:
                costs += STANDBY_COST_PER_MW * self._coefficients(mva.real)
        if self._slack:
            costs = costs.clip(max=_LARGEST_COST)
        scale = 1e-3 if aim is Aim.LEAST_EXCESS else 1.0
        steps = self._count_steps(self._count - len(prediction.flow.regulators), TAP_STEP_COST * scale)
        penalties = zip((-_PENALTY, -_PENALTY * RATING_PER_VOLTAGE), self._slack, strict=False)
        self.program.maximise([*zip((-costs * scale).tolist(), range(self._count), strict=True), *steps, *penalties])
        self._rows: dict[BlockLimit | UnitSide, Floats] = {}
        for key in watched:
            self._add(key, prediction.row(*key, margins))
        self._separate_at(prediction.point(), margins, prediction.broken_now(margins))

    def point(self, values: Floats) -> Floats:
        moved = np.bincount(self._columns, self._amounts * values[self._owners], len(self._rest))
        return np.asarray(self._rest + moved, float)

    def separate(self, values: Floats) -> bool:
        margins, point = self._margins, self.point(values)
        if self._slack:
            voltage_pu, rating = values[self._slack].tolist()
            rough = self._prediction.exact
            margins = Margins(
                margins.voltage_pu - voltage_pu - _ROUGH.voltage_pu * rough,
                margins.rating - rating - _ROUGH.rating * rough,
            )
        return self._separate_at(point, margins, list(self._prediction.broken(point, margins)))

    def weighted(self, duals: Floats) -> list[Weighted]:
        """The limits that hold the soft program's violation up. Their weighted sum is in per unit of voltage."""
        weights = abs(duals[len(duals) - len(self._rows) :]) / _PENALTY
        return [(key, row, w) for (key, row), w in zip(self._rows.items(), weights.tolist(), strict=True) if w > 1e-4]

    def _separate_at(self, point: Floats, margins: Margins, broken: list[tuple[int, Limit, float]]) -> bool:
        before = len(self._rows)
        # Neighbouring blocks break much the same limit, so the worst few of each sort stand for the rest.
        fresh = sorted((found for found in broken if found[:2] not in self._watched), key=lambda found: -found[2])
        counts: dict[complex, int] = {}
        for position, limit, _ in fresh:
            sort = limit.normal if limit.is_voltage else 0
            counts[sort] = counts.get(sort, 0) + 1
            if counts[sort] <= _MOST_OF_A_SORT:
                self._watched[position, limit] = None
                self._add((position, limit), self._prediction.row(position, limit, self._margins))
        allowed = TOLERANCE + self._margins.rating - margins.rating
        for unit in self._prediction.outputs:
            for normal, row in self._prediction.unit_rows(unit, point, self._margins).items():
                if (unit, normal) not in self._rows and row @ point > allowed:
                    self._add((unit, normal), row)
        return len(self._rows) > before

    def _coefficients(self, row: Floats) -> Floats:
        return np.bincount(self._owners, row[self._columns] * self._amounts, self._count).astype(float, copy=False)

    def _add(self, key: BlockLimit | UnitSide, row: Floats) -> None:
        self._rows[key] = row
        coefficients = self._coefficients(row)
        used = np.flatnonzero(abs(coefficients) > 1e-8)
        terms = list(zip(coefficients[used].tolist(), used.tolist(), strict=True))
        is_voltage = isinstance(key[1], Limit) and key[1].is_voltage
        if self._slack:
            terms.append((-2.0, self._slack[0]) if is_voltage else (-1.0, self._slack[1]))
        self.program.require("voltage_limit" if is_voltage else "rating", terms, high=-float(row @ self._rest))

    def _moves(self, nudge: bool) -> Iterator[_Move]:
        flow, program = self._prediction.flow, self.program
        state, graph = self._prediction.state, self._prediction.graph
        group_of = _groups(flow.controls)
        shared: dict[tuple[int, int], int] = {}
        self._rest[0] = 1
        for column, control in enumerate(flow.controls, 1):
            rest = graph.setting(control, state) if nudge and control.kind is not Kind.SHED else control.rest
            self._rest[column] = rest
            for sign, room in ((1, control.high - rest), (-1, rest - control.low)):
                if room > 0 and control in group_of:
                    if (group_of[control], sign) not in shared:
                        shared[group_of[control], sign] = program.variable("moves", 0, 1)
                    yield _Move(shared[group_of[control], sign], column, sign * room, control.cost)
                elif room > 0:
                    new = program.integer if control.kind is Kind.CAPACITOR else program.variable
                    yield _Move(new("moves", 0, room), column, sign, control.cost)
        for column, regulator in enumerate(flow.regulators, 1 + len(flow.controls)):
            rest = (state if nudge else graph.state).taps[regulator.name]
            self._rest[column] = rest - state.taps[regulator.name]
            # Rounded from the supply outwards, so that each regulator can make up for the one before.
            priority = -1 - graph.feeder.bus_index[regulator.legs[0][0][0]]
            steps = program.integer("moves", regulator.lowest_tap - rest, regulator.highest_tap - rest, priority)
            yield _Move(steps, column, 1, 0.0)

    def _count_steps(self, first: int, cost: float) -> list[tuple[float, int]]:
        """Price each regulator's steps, up or down. Their variables are numbered from `first`."""
        terms = []
        for steps in range(first, first + len(self._prediction.flow.regulators)):
            size = self.program.variable("moves", 0)
            for sign in (1, -1):
                self.program.require("steps_count", [(1, size), (sign, steps)], low=0)
            terms.append((-cost, size))
        return terms


def _groups(controls: list[Control]) -> dict[Control, int]:
    """Where there are many small units that can only be curtailed, neighbours are curtailed by one share."""
    followers = [control for control in controls if control.kind is Kind.FOLLOWER]
    if len(followers) <= _MOST_SINGLE_FOLLOWERS:
        return {}
    largest = set(sorted(followers, key=lambda control: -control.high)[: _MOST_SINGLE_FOLLOWERS // 4])
    small = [control for control in followers if control not in largest]
    return {control: place * _FOLLOWER_GROUPS // len(small) for place, control in enumerate(small)}
