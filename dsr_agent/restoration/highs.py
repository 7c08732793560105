"""HiGHS, kept alive and handed a Pyomo program's rows as they are added."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import highspy
import numpy as np

from dsr_agent.feeder.elements import Floats
from dsr_agent.interrupts import interruptions_kept
from dsr_agent.restoration.clock import Clock
from dsr_agent.restoration.outcome import INFEASIBLE, End, Outcome, Separator, SolverError
from dsr_agent.restoration.program import Program

OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_restart": False,
}
"""`make bench-solvers` compares these with the alternatives."""

_WHOLE = 1e-6
_Status = highspy.HighsModelStatus
_ENDS = {
    _Status.kOptimal: End.OPTIMAL,
    _Status.kInfeasible: End.INFEASIBLE,
    _Status.kUnboundedOrInfeasible: End.INFEASIBLE,
    _Status.kSolutionLimit: End.NODE_LIMIT,
    _Status.kTimeLimit: End.TIME_LIMIT,
}
_Bounds = tuple[Floats, Floats]


class Highs:
    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self.relaxation_is_feasible = False
        """In the last dive."""
        for option, value in OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._highs.cbMipInterrupt.subscribe(lambda _: None)  # Python handles signals only when it gets to run

    def load(self, program: Program, clock: Clock) -> None:
        self._program, self._clock, self._rows_sent = program, clock, 0
        variables = program.variables
        self._column = {id(variable): number for number, variable in enumerate(variables)}
        costs = np.zeros(len(variables))
        for term in program.model.objective.expr.args:
            coefficient, variable = term.args
            costs[self._column[id(variable)]] = coefficient
        lower = np.array([-math.inf if (bound := variable.lb) is None else bound for variable in variables], float)
        upper = np.array([math.inf if (bound := variable.ub) is None else bound for variable in variables], float)
        self._integers = np.array(list(program.integers), np.int32)
        self._priorities = np.array(list(program.integers.values()), float)
        self._bounds = lower[self._integers], upper[self._integers]
        none = np.zeros(0, np.int32)
        self._highs.clearModel()
        self._highs.setOptionValue("presolve", "off")
        self._highs.addCols(len(costs), costs, lower, upper, 0, none, none, np.zeros(0))
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def relax(self, separate: Separator) -> Outcome:
        """Solve without integrality, adding rows until none is broken."""
        outcome = self._run_linear()
        while outcome.values is not None and separate(outcome.values):
            outcome = self._run_linear()
        return outcome

    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def dive(self, separate: Separator, gap: float, nodes: int) -> Outcome:
        """Branch and bound on warm-started relaxations, adding rows inside the tree.

        HiGHS's own search cannot add rows, and takes longer to start than most of these programs take to solve.
        """
        best = INFEASIBLE
        waiting = [(-math.inf, 0, self._bounds)]
        end = End.NODE_LIMIT
        plunging = True
        for count in range(1, nodes + 1):
            # Depth first until there is an answer; then each plunge starts from the best bound.
            waiting = [entry for entry in waiting if -entry[0] > best.objective + gap]
            if not waiting:
                break
            entry = waiting.pop(-1 if plunging or best.values is None else waiting.index(min(waiting)))
            if count > 1:
                self._highs.changeColsBounds(len(self._integers), self._integers, *entry[2])
            outcome = self._solve_node(separate, best.objective + gap, at_root=count == 1)
            plunging = False
            if count == 1:
                self.relaxation_is_feasible = outcome.values is not None
            if outcome.end is End.TIME_LIMIT:
                waiting.append(entry)
                end = outcome.end
                break
            if outcome.values is not None and outcome.objective > best.objective + gap:
                if children := self._branch(entry[2], outcome.values):
                    waiting += [(-outcome.objective, -2 * count - k, child) for k, child in enumerate(children)]
                    plunging = True
                else:
                    best = outcome
        bound = max((-entry[0] for entry in waiting), default=-math.inf)
        return best if bound <= best.objective + gap else Outcome(end, best.values, best.objective, bound)

    def search(self, separate: Separator, gap: float, start: Outcome, nodes: int | None) -> Outcome:
        """HiGHS's own branch and cut, run again whenever its answer breaks a row."""
        highs, count = self._highs, len(self._integers)
        highs.changeColsBounds(count, self._integers, *self._bounds)
        highs.changeColsIntegrality(count, self._integers, np.ones(count, np.uint8))
        highs.setOptionValue("presolve", "on")
        highs.setOptionValue("mip_abs_gap", gap)
        highs.setOptionValue("mip_max_nodes", nodes or highspy.kHighsIInf)
        bound = start.bound
        while True:
            if not self._send_rows():
                return INFEASIBLE
            if start.values is not None:
                highs.setSolution(len(start.values), np.arange(len(start.values), dtype=np.int32), start.values)
            highs.setOptionValue("time_limit", self._clock.left_s())
            end = self._run(interruptions_kept)
            if end is End.INFEASIBLE:
                return INFEASIBLE
            bound, solution = min(bound, highs.getInfo().mip_dual_bound), highs.getSolution()
            values = np.array(solution.col_value) if solution.value_valid else None
            if values is None or end is End.TIME_LIMIT or not separate(values):
                return Outcome(end, values, highs.getObjectiveValue(), bound)

    def _solve_node(self, separate: Separator, floor: float, at_root: bool) -> Outcome:
        while True:
            outcome = self._run_linear()
            if outcome.values is None or outcome.objective <= floor:
                return outcome
            if not (at_root or self._fractions(outcome.values).max(initial=0) == 0) or not separate(outcome.values):
                return outcome

    def _fractions(self, values: Floats) -> Floats:
        chosen = values[self._integers]
        fractions = chosen - np.floor(chosen + _WHOLE)
        return np.where(fractions > _WHOLE, fractions, 0.0)

    def _branch(self, node: _Bounds, values: Floats) -> list[_Bounds]:
        """The two children, the one to try first last: the nearest whole number, or 1 for a weighty choice."""
        fractions = self._fractions(values)
        if not fractions.any():
            return []
        chosen = int(np.where(fractions > 0, self._priorities + fractions, -np.inf).argmax())
        lower, upper = node[0].copy(), node[1].copy()
        upper[chosen] = math.floor(values[self._integers[chosen]])
        lower[chosen] = upper[chosen] + 1
        children = [(node[0], upper), (lower, node[1])]
        return children if fractions[chosen] >= 0.5 or self._priorities[chosen] > 0 else children[::-1]

    def _run_linear(self) -> Outcome:
        highs = self._highs
        if not self._send_rows():
            return INFEASIBLE
        if not self._program.variables:
            return Outcome(End.OPTIMAL, np.zeros(0), 0.0, 0.0)
        if not (left_s := self._clock.left_s()):
            return Outcome(End.TIME_LIMIT)
        # For a linear program, the limit is on the instance's whole life.
        highs.setOptionValue("time_limit", left_s + highs.getRunTime())
        end = self._run()
        if end is not End.OPTIMAL:
            return INFEASIBLE if end is End.INFEASIBLE else Outcome(end)
        objective = highs.getObjectiveValue()
        return Outcome(end, np.array(highs.getSolution().col_value), objective, objective)

    def _run(self, guard: Callable[[], AbstractContextManager[None]] = nullcontext) -> End:
        highs = self._highs
        for _ in ("warm", "cold"):
            with self._clock.timing("solver"), guard():
                highs.run()
            status = highs.getModelStatus()
            if status in _ENDS:
                return _ENDS[status]
            if (
                status == _Status.kUnknown
                and highs.getInfo().num_primal_infeasibilities == 0 == highs.getInfo().num_dual_infeasibilities
            ):
                return End.OPTIMAL  # only the two objectives' rounding differs
            highs.clearSolver()
        raise SolverError(f"HiGHS ended with: {highs.modelStatusToString(status)}")

    def _send_rows(self) -> bool:
        """False if the program is plainly infeasible."""
        program, column = self._program, self._column
        lower, upper, starts, columns = [], [], [], []
        values: list[float] = []
        for row in program.rows[self._rows_sent :]:
            low, body, high = row.to_bounded_expression()
            lower.append(-math.inf if low is None else low)
            upper.append(math.inf if high is None else high)
            starts.append(len(values))
            for term in body.args:
                coefficient, variable = term.args
                values.append(coefficient)
                columns.append(column[id(variable)])
        self._rows_sent = len(program.rows)
        if starts:
            self._highs.addRows(len(starts), lower, upper, len(values), starts, columns, values)
        return not program.contradictory
