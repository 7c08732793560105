"""Making one topology safe: look, correct the model, adjust the controls, and look again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from dsr_agent.feeder.elements import Floats
from dsr_agent.feeder.state import State
from dsr_agent.opendss.circuit import Circuit
from dsr_agent.opendss.safety import Violation, find_violations
from dsr_agent.restoration.adjustment import Adjustment, Aim, BlockLimit
from dsr_agent.restoration.clock import Clock
from dsr_agent.restoration.conflicts import Conflict, find_conflict
from dsr_agent.restoration.controls import STANDBY_COST_PER_MW, TAP_STEP_COST, Kind
from dsr_agent.restoration.graph import BlockGraph, Topology
from dsr_agent.restoration.linear.corrections import Corrections
from dsr_agent.restoration.linear.flow import Flow, NoFlowError
from dsr_agent.restoration.linear.limits import Margins
from dsr_agent.restoration.outcome import End
from dsr_agent.restoration.prediction import Prediction, severity
from dsr_agent.restoration.solvers import Solver

WORTHWHILE_KW = 0.02
"""A smaller gain does not count as one."""

_LEAST_STEPS = 70
_NODE_STEPS = 550_000
"""Steps times nodes: a decision's allowance, about three seconds' worth."""
_MOST_LOOKS = 8
_FREE_LOOKS = 2
"""After these, the controls are only nudged: larger moves would land as far from the model as before."""
_MOST_NEAR_MISSES = 3
_TAP_NODES = 50
_TAP_GAP = 0.95 * TAP_STEP_COST
_COLLAPSED_PU = 0.2
"""Further outside the limits, an AC solution says nothing about the safe ones."""
_DOUBT_PU = 0.001
_DOUBT_PER_EXCESS = 0.1
_UNSEEN_DOUBT_PU = 0.004
"""How wrong the model may be: near an AC solution, for each pu that it was outside the limits, and without one."""
_SHARPEN_PU, _SHARPEN_AT_ONCE_PU = 0.002, 0.05
_STUCK_PU = {2: 0.07, 3: 0.03, 4: 0.01}
"""Still this far outside after so many looks, the corrections are not converging."""
_NARROWED = [Margins(voltage_pu, 2 * voltage_pu) for voltage_pu in (0.008, 0.02, 0.04)]
_LARGEST_MARGINS = Margins(voltage_pu=3e-4, rating=5e-4)


@dataclass(frozen=True, eq=False)
class Candidate:
    topology: Topology
    state: State
    score_kw: float
    effort: float
    """Tap steps, standby generation and the like, which decide among equal scores."""
    violations: list[Violation]
    certain: bool = True
    """False if it failed in AC although the model still saw room."""
    explain: Callable[[], Conflict | None] = lambda: None

    @property
    def is_safe(self) -> bool:
        return not self.violations

    def beats(self, other: "Candidate | None") -> bool:
        if not self.is_safe or other is None:
            return self.is_safe
        if abs(self.score_kw - other.score_kw) > WORTHWHILE_KW / 10:
            return self.score_kw > other.score_kw
        return self.effort < other.effort - 1e-9


class SetpointSolver:
    """With a circuit, it looks in AC; without, in the linear model."""

    def __init__(
        self, graph: BlockGraph, solver: Solver, clock: Clock, circuit: Circuit | None, unbounded: bool = False
    ) -> None:
        self.graph, self.solver, self.clock, self.circuit = graph, solver, clock, circuit
        self.corrections = Corrections()
        self.steps = 0
        """Programs and AC solutions so far, roughly weighted. Unlike time, their count is the same on every machine."""
        self._allowance = math.inf if unbounded else max(_LEAST_STEPS, _NODE_STEPS / graph.network.size)

    def keep_share(self, share: float) -> None:
        """See that at least a share of the allowance is left."""
        if self._allowance < math.inf:
            self.steps = min(self.steps, int((1 - share) * self._allowance))

    def leave_steps(self, count: int) -> None:
        self._allowance = self.steps + count

    def has_used(self, share: float) -> bool:
        return self.steps >= share * self._allowance

    def solve(
        self, topology: Topology, start: State | None = None, rival: Candidate | None = None, near: bool = False
    ) -> Candidate:
        """The best safe settings found, or else the ones that came closest.

        Once AC has corrected the model, the model is asked first. A topology is then not solved in AC if it is
        hopeless, or if it would take more effort than a `rival` with the same score. `near` says that it is much
        like the last one solved, so that the model can be trusted more.
        """
        try:
            return _Correction(self, topology).run(start or self.graph.switched(topology), rival, near)
        except NoFlowError:
            violation = Violation("convergence", "the power flow has no solution; an island may lack a ground")
            return Candidate(topology, self.graph.switched(topology), 0.0, 0.0, [violation])


class _Correction:
    def __init__(self, setpoints: SetpointSolver, topology: Topology) -> None:
        self._setpoints, self._graph, self._topology = setpoints, setpoints.graph, topology
        self._flow: Flow | None = None
        self._prediction: Prediction | None = None
        self._watched: dict[BlockLimit, None] = {}

    def run(self, state: State, rival: Candidate | None, near: bool) -> Candidate:
        in_ac = self._setpoints.circuit is not None
        settled = state == self._graph.switched(self._topology)
        if in_ac and self._setpoints.corrections.learnt:
            guess = self._adjust(state, Margins())
            if (
                guess.violations
                and guess.certain
                and severity(guess.violations[0]) > (_DOUBT_PU if near else _UNSEEN_DOUBT_PU)
            ):
                return guess
            if rival and (guess.violations or guess.effort >= rival.effort):
                return replace(guess, violations=[Violation("topology", "another plan does as well with less effort")])
            state, settled = guess.state, guess.is_safe
        best: Candidate | None = None
        miss: Candidate | None = None
        tried = []
        near_misses = 0
        for looks in range(1 + self._setpoints.corrections.learnt, _MOST_LOOKS + 1):
            seen = self._look(state)
            tried.append(state)
            best = seen if seen.beats(best) else best
            if seen.is_safe and settled and not state.load_fractions:
                break
            worst = max(map(severity, seen.violations), default=0)
            if any(v.kind == "topology" for v in seen.violations) or worst > _STUCK_PU.get(len(tried), math.inf):
                miss = None
                break
            guess = self._adjust(
                state, _margins(seen.violations) if in_ac else Margins(), nudge=in_ac and looks > _FREE_LOOKS
            )
            miss = guess if guess.violations else None
            if miss:
                near_misses += 1
                doubt = in_ac * (_DOUBT_PU + _DOUBT_PER_EXCESS * worst)
                doubt += _UNSEEN_DOUBT_PU * (not in_ac and guess.state.taps != state.taps)
                if severity(guess.violations[0]) > doubt or near_misses > _MOST_NEAR_MISSES:
                    break
            if guess.state in tried or (seen.is_safe and self._is_no_better(guess, seen)):
                break
            state, settled = guess.state, guess.is_safe
        return best or (miss if miss and miss.certain else self._unexplained(seen))

    def _unexplained(self, seen: Candidate) -> Candidate:
        """AC kept failing where the model saw room. With narrower limits, the model says what is in the way."""
        if any(violation.kind in ("topology", "convergence") for violation in seen.violations):
            return seen

        def explain() -> Conflict | None:
            conflicts = (
                self._closest(self._predict(seen.state), margins, nudge=True).explain() for margins in _NARROWED
            )
            return next(filter(None, conflicts), None)

        return replace(seen, certain=False, explain=explain)

    def _look(self, state: State) -> Candidate:
        circuit, graph = self._setpoints.circuit, self._graph
        if not circuit:
            prediction = self._predict(state)
            return self._foreseen(prediction, prediction.point(), state, prediction.violations_now())
        self._setpoints.steps += 1
        with self._setpoints.clock.timing("ac"):
            solution = circuit.solve(state)
            violations = find_violations(graph.feeder, graph.network.limits, solution)
        if all(v.kind in ("current", "unit") or (v.kind == "voltage" and v.excess < _COLLAPSED_PU) for v in violations):
            self._setpoints.corrections.learn(graph, self._topology, circuit, solution)
            self._prediction = None
            # The lossless slopes had their chance, or the feeder is too far out for them to be any good.
            excess_pu = max((v.excess for v in violations if v.kind == "voltage"), default=0)
            if excess_pu > (_SHARPEN_PU if self._flow else _SHARPEN_AT_ONCE_PU):
                self._setpoints.steps += 1
                self._predict(state).sharpen(solution)
        standby_mw = sum(solution.supplied_kva.get(name, 0j).real for name in sorted(state.references)) / 1e3
        return self._candidate(state, standby_mw, violations)

    def _is_no_better(self, guess: Candidate, seen: Candidate) -> bool:
        return guess.score_kw < seen.score_kw + WORTHWHILE_KW and guess.effort > seen.effort - TAP_STEP_COST / 2

    def _foreseen(self, prediction: Prediction, point: Floats, state: State, violations: list[Violation]) -> Candidate:
        outputs = prediction.outputs.items()
        return self._candidate(
            state, sum(complex(mva @ point).real for u, mva in outputs if u.name in state.references), violations
        )

    def _candidate(self, state: State, standby_mw: float, violations: list[Violation]) -> Candidate:
        graph = self._graph
        effort = STANDBY_COST_PER_MW * max(standby_mw, 0)
        effort += TAP_STEP_COST * sum(abs(tap - graph.state.taps[name]) for name, tap in state.taps.items())
        if state.dispatch_kva or state.capacitors_off != graph.state.capacitors_off:
            controls = (control for control in graph.controls_of(self._topology) if control.kind is not Kind.SHED)
            effort += sum(c.cost * abs(graph.setting(c, state) - c.rest) for c in controls)
        return Candidate(
            self._topology, state, graph.score_kw(self._topology, state.load_fractions), effort, violations
        )

    def _predict(self, state: State) -> Prediction:
        self._flow = self._flow or Flow(self._graph, self._topology)
        if not self._prediction or self._prediction.state is not state:
            exact = self._setpoints.circuit is not None
            self._prediction = Prediction(self._graph, self._flow, state, self._setpoints.corrections, exact)
        return self._prediction

    def _adjust(self, state: State, margins: Margins, nudge: bool = False) -> Candidate:
        """The model's best settings, with the limits that it expects them to break."""
        highs, clock, prediction = self._setpoints.solver.highs, self._setpoints.clock, self._predict(state)
        self._setpoints.steps += 1
        # One topology's program is small. It may outlast the deadline, or no plan would ever be finished.
        with clock.overtime():
            for narrowing in dict.fromkeys([margins, Margins()]):
                adjustment = Adjustment(prediction, self._watched, narrowing, Aim.LEAST_EFFORT, nudge)
                highs.load(adjustment.program, clock)
                outcome = highs.dive(adjustment.separate, _TAP_GAP, _TAP_NODES)
                if outcome.end is End.NODE_LIMIT and outcome.values is None and not self._setpoints.circuit:
                    outcome = highs.search(adjustment.separate, _TAP_GAP, outcome, None)
                if outcome.values is not None:
                    point = adjustment.point(outcome.values)
                    return self._foreseen(prediction, point, prediction.state_at(point), [])
                if highs.relaxation_is_feasible:
                    return self._roomiest(
                        prediction, nudge, certain=outcome.end is End.INFEASIBLE and narrowing == Margins()
                    )
        return self._closest(prediction, Margins(), nudge)

    def _roomiest(self, prediction: Prediction, nudge: bool, certain: bool) -> Candidate:
        """Fractional taps would do, but the cheapest do not round well."""
        highs = self._setpoints.solver.highs
        adjustment = Adjustment(prediction, self._watched, Margins(), Aim.ROOM, nudge)
        highs.load(adjustment.program, self._setpoints.clock)
        outcome = highs.dive(adjustment.separate, 5 * _TAP_GAP, 2 * _TAP_NODES)
        if outcome.values is None:
            return replace(self._closest(prediction, Margins(), nudge), certain=False)
        point = adjustment.point(outcome.values)
        found = self._foreseen(prediction, point, prediction.state_at(point), prediction.violations(point))
        return replace(found, certain=certain, explain=self._unexplained(found).explain) if found.violations else found

    def _closest(self, prediction: Prediction, margins: Margins, nudge: bool) -> Candidate:
        highs, clock = self._setpoints.solver.highs, self._setpoints.clock
        with clock.overtime():
            adjustment = Adjustment(prediction, self._watched, margins, Aim.LEAST_EXCESS, nudge)
            highs.load(adjustment.program, clock)
            outcome = highs.relax(adjustment.separate)
        if outcome.values is None:
            raise NoFlowError
        point, weighted = adjustment.point(outcome.values), adjustment.weighted(highs.duals())
        violations = prediction.violations(point) or [
            Violation("voltage", "no whole taps keep the voltages within limits", 0)
        ]
        closest = self._foreseen(prediction, point, prediction.state_at(point), violations)
        certain = margins == Margins()
        return replace(closest, explain=lambda: find_conflict(prediction, self._topology, weighted, point, certain))


def _margins(violations: list[Violation]) -> Margins:
    """Aim a little inside a broken limit, because the model's slopes are not exact."""
    voltage = max((v.excess for v in violations if v.kind == "voltage"), default=0.0)
    rating = max((v.excess for v in violations if v.kind in ("current", "unit")), default=0.0)
    return Margins(min(voltage, _LARGEST_MARGINS.voltage_pu), min(rating, _LARGEST_MARGINS.rating))
