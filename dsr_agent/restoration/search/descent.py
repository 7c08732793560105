"""Making one island safe, or showing that it cannot be: look at some settings, follow the tangent, and look again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from dsr_agent.feeder.elements import Floats
from dsr_agent.opendss.circuit import Solution
from dsr_agent.opendss.safety import Violation
from dsr_agent.restoration.clock import Clock
from dsr_agent.restoration.linear.flow import Flow, NoFlowError
from dsr_agent.restoration.linear.island import Island
from dsr_agent.restoration.linear.wiring import Wiring, severity
from dsr_agent.restoration.outcome import WORTHWHILE_KW
from dsr_agent.restoration.search.adjustment import Adjustment
from dsr_agent.restoration.search.conflicts import Conflict, find_conflict
from dsr_agent.restoration.solver.highs import Highs

DOUBT_PER_MOVE = 0.3
"""The tangent may be wrong by this share of the improvement that it promises."""
DOUBT_PU, RATING_DOUBT_PU = 0.001, 0.012
"""And by this much, where taps or capacitors move the voltages. A load's current may rise and then fall with them."""
_LEAST_DOUBT_PU = 1e-5
_PROGRESS = 0.7
_MOST_LOOKS = 8
"""From each start."""
_FREE_LOOKS = 3
"""After these, moves are counted from the last settings: large ones would land as far from the tangent as before."""
_MARGIN, _LARGEST_MARGIN_PU = 0.03, 3e-4
"""Aim inside the limits by this share of the excess, since the tangent is not exact."""
_SMALL_STEP_KW = 3.0
_NO_SOLUTION = Violation("convergence", "the power flow has no solution; an island may lack a ground")


@dataclass(frozen=True, eq=False)
class Verdict:
    settings: Floats
    violations: list[Violation]
    decided: bool = True
    """False if other settings might yet be safe, or serve more."""
    moves_least: bool = True
    conflict: Callable[[], Conflict | None] = lambda: None


@dataclass(frozen=True)
class Care:
    thorough: bool
    """Whether a near miss is tried again from the highest and from the lowest voltages."""
    hasty: bool
    """Whether the first safe settings will do, however much they move."""


class Descent:
    """The caller looks at `settings`, and passes what it saw to `step`, until that gives a verdict."""

    def __init__(self, island: Island, settings: Floats, care: Care, highs: Highs, clock: Clock) -> None:
        self._island, self.settings, self._care, self._highs, self._clock = island, settings, care, highs, clock
        self._moves_least = bool((settings == island.rest).all())
        self._best: Verdict | None = None
        self._miss: Verdict | None = None
        self._restarts: list[Floats] | None = None
        self._decided = True
        self._flow: Flow | None = None
        self._in_ac = True
        self._begin()

    def lossless(self) -> list[Violation]:
        """A look without AC."""
        taps, self._in_ac = slice(len(self._island.controls), None), False
        try:
            if not self._flow or (self._flow.settings[taps] != self.settings[taps]).any():
                self._flow = Flow(self._wiring, self.settings, None)
        except NoFlowError:
            return [_NO_SOLUTION]
        return self._flow.violations(self.settings)

    def step(self, violations: list[Violation], solution: Solution | None) -> Verdict | None:
        """Without a solution, the lossless model stands in for the tangent."""
        island, settings = self._island, self.settings
        seen = Verdict(settings, violations, moves_least=self._moves_least)
        self._looks += 1

        @cache
        def tangent() -> Flow:
            return (not self._in_ac and self._flow) or Flow(self._wiring, settings, solution)

        if not violations:
            if not self._best or self._loss_kw(settings) <= self._loss_kw(self._best.settings):
                self._best = seen
            if not island.shed_kw(settings) and (self._moves_least or self._care.hasty):
                return seen
        elif not len(settings):
            return replace(seen, conflict=cache(lambda: self._conflict(tangent)))
        try:
            return self._improve(seen, tangent) if not violations else self._repair(seen, tangent, solution)
        except NoFlowError:
            return self._best or replace(seen, decided=not self._in_ac)

    @cached_property
    def _wiring(self) -> Wiring:
        return Wiring(self._island)

    def _begin(self) -> None:
        self._looks, self._least_seen, self._is_settled = 0, np.inf, False

    def _loss_kw(self, settings: Floats) -> float:
        return self._island.shed_kw(settings) + self._island.effort(settings) / 100

    def _adjustment(self, flow: Flow) -> Adjustment:
        island = self._island
        origin = island.rest if self._looks <= _FREE_LOOKS else np.where(island.sheds, 0, self.settings)
        return Adjustment(flow, origin, self._highs, self._clock)

    def _improve(self, seen: Verdict, tangent: Callable[[], Flow]) -> Verdict | None:
        """The settings are safe, but others may curtail or move less."""
        island = self._island
        if not self._is_settled:
            if self._looks > _MOST_LOOKS:
                return self._end(tangent, decided=False)
            move = self._adjustment(tangent()).cheapest(0.0)
            gain_kw = self._loss_kw(seen.settings) - self._loss_kw(move.settings) if move else 0
            if move and gain_kw > (WORTHWHILE_KW if island.shed_kw(move.settings) else 1e-5):
                self._go_to(move.settings, 0.0)
                return None
        return self._end(tangent, decided=True, is_near=bool(island.shed_kw(seen.settings)))

    def _repair(self, seen: Verdict, tangent: Callable[[], Flow], solution: Solution | None) -> Verdict | None:
        flow, worst = tangent(), max(map(severity, seen.violations))
        if is_blind := self._in_ac and not solution:
            if self._looks > 1:  # nor does it converge at the settings that suit the lossless model best
                self._miss = self._miss or replace(seen, conflict=cache(lambda: self._conflict(tangent)))
                return self._end(tangent, decided=not self._best)
            worst = np.inf
        self._least_seen = min(self._least_seen, worst)
        adjustment = self._adjustment(flow)
        margin = min(_MARGIN * worst * self._looks, _LARGEST_MARGIN_PU) * self._in_ac
        if self._looks <= _MOST_LOOKS and (move := adjustment.cheapest(margin)):
            self._decided &= move.is_exact or not self._island.shed_kw(move.settings)
            self._go_to(move.settings, margin)
            return None
        excess, weights, closest = adjustment.least_excess(), adjustment.weights, adjustment.relaxed()
        conflict = cache(lambda: find_conflict(flow, weights, max(excess, min(worst, DOUBT_PU))))
        self._miss = replace(seen, conflict=conflict)
        doubt = _LEAST_DOUBT_PU
        if self._island.whole.any():
            is_rating = max(weights, default=0) >= len(flow.wiring.gauges)
            doubt = RATING_DOUBT_PU if is_rating and self._in_ac else DOUBT_PU
        if excess > doubt + DOUBT_PER_MOVE * max(worst - excess, 0):
            self._miss = replace(self._miss, violations=flow.violations(closest) or seen.violations)
            return self._end(tangent, decided=True)
        if self._looks > _MOST_LOOKS:
            return self._end(tangent, decided=False)
        move = adjustment.closest(exactly=False)
        if move.excess > _PROGRESS * self._least_seen > excess:
            move = adjustment.closest(exactly=True)
        if move.excess > _PROGRESS * self._least_seen and not is_blind:
            return self._end(tangent, decided=move.is_exact, is_near=True)
        self.settings, self._moves_least, self._is_settled = move.settings, False, False
        return None

    def _go_to(self, settings: Floats, margin: float) -> None:
        island, taps = self._island, slice(len(self._island.controls), None)
        is_small = abs(island.shed_kw(settings) - island.shed_kw(self.settings)) < _SMALL_STEP_KW and margin < 2e-5
        same_steps = (settings == self.settings)[island.whole if self._in_ac else taps].all()
        self._is_settled = bool(same_steps and (is_small or not self._in_ac))
        self.settings, self._moves_least = settings, True

    def _end(self, tangent: Callable[[], Flow], decided: bool, is_near: bool = False) -> Verdict | None:
        """This start leads no further. After a near miss, other starts may."""
        self._decided &= decided
        if is_near and self._restarts is None and self._in_ac and self._island.whole.any():
            self._restarts = []
            if self._care.thorough:
                adjustment = self._adjustment(tangent())
                extremes = (adjustment.extreme(sign, 2 * RATING_DOUBT_PU) for sign in (-1, 1))
                self._restarts = [start for start in extremes if (start != self.settings)[self._island.whole].any()]
            else:
                self._decided = False
        if self._restarts:
            self.settings, self._moves_least = self._restarts.pop(), False
            self._begin()
            self._looks = _FREE_LOOKS  # so that it stays near its start
            return None
        if self._best:
            return replace(self._best, decided=self._decided or not self._island.shed_kw(self._best.settings))
        assert self._miss
        return replace(self._miss, decided=self._decided)

    def _conflict(self, tangent: Callable[[], Flow]) -> Conflict | None:
        try:
            adjustment = Adjustment(tangent(), self._island.rest, self._highs, self._clock)
            excess = adjustment.least_excess()
        except NoFlowError:
            return None
        return find_conflict(tangent(), adjustment.weights, excess)
