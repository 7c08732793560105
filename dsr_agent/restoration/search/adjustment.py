"""The small linear program that sets one island's taps, capacitors, units and elastic loads."""

from dataclasses import dataclass

import numpy as np

from dsr_agent.feeder.elements import Floats
from dsr_agent.restoration.clock import Clock
from dsr_agent.restoration.controls import STANDBY_COST_PER_MW, TAP_STEP_COST
from dsr_agent.restoration.linear.flow import TOLERANCE, Flow, NoFlowError
from dsr_agent.restoration.outcome import WORTHWHILE_KW
from dsr_agent.restoration.solver.highs import Highs
from dsr_agent.restoration.solver.outcome import INFEASIBLE, End, Outcome

_SCALE = 100.0
"""Of the rows, which keeps the solver's tolerances well inside ours."""
_PENALTY = 1e4
"""For each per unit of excess, beside which the costs of the moves only break ties."""
_MOST_AT_ONCE = 10
_MOST_ROUNDS = 60
_NODES = 300
_RATING_MARGIN = 0.2
_ROUGH = 0.03
"""How closely the least excess needs to be known, as a share of itself."""


@dataclass(frozen=True, eq=False)
class Move:
    settings: Floats
    excess: float
    """By how much the model expects them to break the limits."""
    is_exact: bool = True
    """False if the solver stopped at its limit."""


class Adjustment:
    """The columns are each setting's move up from `origin` and down, the excess, and a margin for each kind of limit.

    A limit becomes a row only once some settings break it.
    """

    def __init__(self, flow: Flow, origin: Floats, highs: Highs, clock: Clock) -> None:
        self._flow, self._origin, self._highs, self._clock = flow, origin, highs, clock
        island = self._island = flow.wiring.island
        self._count = count = len(origin)
        self._excess = 2 * count
        self._upper = np.concatenate([island.high - origin, origin - island.low, [0, 0, 0]]).clip(0)
        self._integers = np.flatnonzero(np.tile(island.whole, 2)).astype(np.int32)
        self._costs = np.concatenate([island.cost, island.cost, [0, 0, 0]])
        if island.reference:
            standby = flow.gradient({flow.wiring.first_output: island.reference.rated_kva / 1e3})[0]
            self._costs[: 2 * count] += (
                STANDBY_COST_PER_MW * np.concatenate([standby, -standby]) * np.tile(~island.whole, 2)
            )
        self._rows: dict[tuple[int, complex], complex] = {}
        """By quantity and side: the side's weighted normal."""
        highs.clear()
        self._aim(self._costs, 0, 0, 0)
        self._separate(flow.settings, 0, 0, 0)

    def cheapest(self, margin: float) -> Move | None:
        """The settings of least cost that keep the limits, with a margin if that is possible."""
        for inside in dict.fromkeys([margin, 0.0]):
            self._aim(self._costs, 0, inside, inside * _RATING_MARGIN)
            if (relaxed := self._solve()).values is None:
                if inside and self.least_excess() > 0:
                    return None
                continue
            found = self._rounded(relaxed)
            is_costly = found.objective < relaxed.objective - WORTHWHILE_KW and self._sheds(found)
            if found.values is None or is_costly:
                self._aim(self._costs, 0, inside, inside * _RATING_MARGIN)
                found = self._solve(whole=True)
            if found.values is not None:
                return Move(self._settings(found.values), 0.0, found.end is End.OPTIMAL)
        return None

    def least_excess(self) -> float:
        """With fractional taps and capacitors, so that no settings do better. It sets `weights`."""
        if not hasattr(self, "weights"):
            self._aim_at_excess()
            self._closest = self._solve()
            if self._closest.values is None:
                raise NoFlowError
            self.weights: dict[int, complex] = {}
            """The limits that hold the excess up, each with its share in it."""
            for ((quantity, _), normal), dual in zip(self._rows.items(), self._highs.duals(), strict=True):
                if (share := abs(dual) * _SCALE / _PENALTY) > 1e-4:
                    self.weights[quantity] = self.weights.get(quantity, 0) + share * normal
        assert self._closest.values is not None
        return float(self._closest.values[self._excess])

    def closest(self, exactly: bool) -> Move:
        """The whole settings that break the limits least: by rounding, or `exactly`."""
        self.least_excess()
        self._aim_at_excess()
        found = self._solve(whole=True) if exactly else INFEASIBLE
        if found.values is None:
            found = self._rounded(self._closest, nearest=True)
        assert found.values is not None
        return Move(self._settings(found.values), float(found.values[self._excess]), found.end is End.OPTIMAL)

    def relaxed(self) -> Floats:
        """The settings of the least excess, which may be fractional."""
        assert self._closest.values is not None
        return self._settings(self._closest.values, rounded=False)

    def extreme(self, sign: int, rating_slack: float) -> Floats:
        """Whole settings that raise or lower the voltages as far as their own limits let them."""
        count = len(self._flow.wiring.gauges)
        slopes = sign * self._flow.gradient(dict.fromkeys(range(count), 1 / count))[0] * self._island.whole
        costs = np.concatenate([-slopes, slopes, [_PENALTY / 100, 0, 0]]) * 100 + self._costs.clip(max=1) / 100
        self._aim(costs, np.inf, 0, -rating_slack)
        found = self._rounded(self._solve(), nearest=True)
        return self._flow.settings if found.values is None else self._settings(found.values)

    def _aim_at_excess(self) -> None:
        costs = self._costs.clip(max=2) / 100
        costs[self._excess] = _PENALTY
        self._aim(costs, np.inf, 0, 0)

    def _aim(self, costs: Floats, most_excess: float, voltage_margin: float, rating_margin: float) -> None:
        lower, upper = 0 * self._upper, self._upper.copy()
        lower[-2:], upper[-3:] = (voltage_margin, rating_margin), (most_excess, voltage_margin, rating_margin)
        self._highs.set_columns(-costs, lower, upper)

    def _sheds(self, found: Outcome) -> bool:
        return found.values is not None and self._island.shed_kw(self._settings(found.values)) > 0

    def _settings(self, values: Floats, rounded: bool = True) -> Floats:
        settings = self._origin + values[: self._count] - values[self._count : self._excess]
        return np.where(self._island.whole & rounded, settings.round(), settings)

    def _solve(self, whole: bool = False) -> Outcome:
        for _ in range(_MOST_ROUNDS):
            if whole:
                with self._clock.overtime():  # or no plan would ever be finished
                    outcome = self._highs.solve_whole(
                        self._integers, self._clock, TAP_STEP_COST / 2, _NODES, None, False
                    )
            else:
                outcome = self._highs.solve_linear(self._clock)
            if outcome.values is None:
                break
            if not self._separate(self._settings(outcome.values, rounded=False), *outcome.values[-3:].tolist()):
                break
        return outcome

    def _rounded(self, outcome: Outcome, nearest: bool = False) -> Outcome:
        """Round one move at a time, from the supply outwards, so that each regulator can make up for the one before."""
        columns = np.flatnonzero(self._island.whole)
        while outcome.values is not None:
            moves = outcome.values[columns] - outcome.values[self._count + columns]
            if not len(fractional := np.flatnonzero(abs(moves - moves.round()) > 1e-6)):
                break
            column, move = int(columns[fractional[0]]), float(moves[fractional[0]])
            options = sorted({np.floor(move), np.ceil(move)}, key=lambda o: abs(o - move) if nearest else -abs(o))
            for option in options:
                self._highs.bound(column, max(option, 0), max(option, 0))
                self._highs.bound(self._count + column, max(-option, 0), max(-option, 0))
                if (outcome := self._solve()).values is not None:
                    break
        return outcome

    def _separate(self, settings: Floats, excess: float, voltage_margin: float, rating_margin: float) -> bool:
        """Add the worst limits that the settings break by more than they may, and say whether there were any."""
        flow, wiring = self._flow, self._flow.wiring
        values = flow.at(settings)
        over = flow.excess(values)
        over[: len(wiring.gauges)] += voltage_margin
        over[len(wiring.gauges) : wiring.first_setpoint] += rating_margin
        over[: wiring.first_setpoint] -= excess * (1 + _ROUGH)
        broken = np.flatnonzero(over > TOLERANCE)
        rows, bounds, groups = [], [], set()
        for quantity in broken[np.argsort(-over[broken], kind="stable")].tolist():
            if (group := wiring.group[quantity]) in groups:
                continue
            groups.add(group)
            normal, distance = flow.side(quantity, complex(values[quantity]))
            key = quantity, complex(round(normal.real, 3), round(normal.imag, 3))
            if key not in self._rows:
                weight = wiring.weight[quantity]
                self._rows[key] = normal * weight
                slopes = flow.gradient({quantity: normal * weight})[0]
                now = ((flow.values[quantity] * normal.conjugate()).real - distance) * weight
                is_voltage, is_soft = quantity < len(wiring.gauges), quantity < wiring.first_setpoint
                rows.append(np.concatenate([slopes, -slopes, [-1.0 * is_soft, is_voltage, is_soft and not is_voltage]]))
                bounds.append(-now - slopes @ (self._origin - flow.settings))
            if len(rows) == _MOST_AT_ONCE:
                break
        if rows:
            matrix = _SCALE * np.array(rows)
            row, column = np.nonzero(abs(matrix) > 1e-7)
            starts, lower = np.searchsorted(row, np.arange(len(rows))), np.full(len(rows), -np.inf)
            self._highs.add_rows(lower, _SCALE * np.array(bounds), starts, column, matrix[row, column])
        return bool(rows)
