"""Solving the block MILP with HiGHS or any other solver that Pyomo knows."""

import math
from typing import Any

import numpy as np

from dsr_agent.errors import InputError
from dsr_agent.interrupts import interruptions_kept
from dsr_agent.restoration.clock import Clock
from dsr_agent.restoration.highs import Highs
from dsr_agent.restoration.outcome import INFEASIBLE, End, Outcome, Separator, SolverError
from dsr_agent.restoration.program import Program

DEFAULT = "highs"
MOST_DIVE_NODES = 100
_DIVE_WORK = 2_000_000
"""Nodes times rows squared. On larger programs HiGHS's presolve and cuts soon pay for their start."""
_ALIASES = {"scip": "scip_direct"}


class Solver:
    def __init__(self, name: str, where: str) -> None:
        self.name = _ALIASES.get(name, name)
        self.highs = Highs()
        """Whatever the solver named, this one adjusts the controls of each topology."""
        if name != DEFAULT and not _is_installed(self.name):
            raise InputError(f"{where}: Pyomo finds no solver {name!r}. Install it, or use {DEFAULT}.")

    def solve(self, program: Program, separate: Separator, clock: Clock, gap: float, nodes: int | None) -> Outcome:
        """After so many `nodes`, HiGHS stops with the best that it has."""
        if self.name != DEFAULT:
            return self._solve_elsewhere(program, separate, clock, gap)
        self.highs.load(program, clock)
        outcome = self.highs.dive(
            separate, gap, max(1, min(MOST_DIVE_NODES, _DIVE_WORK // max(len(program.rows), 1) ** 2))
        )
        if outcome.end is End.NODE_LIMIT:
            return self.highs.search(separate, gap, outcome, nodes)
        return outcome

    def _solve_elsewhere(self, program: Program, separate: Separator, clock: Clock, gap: float) -> Outcome:
        while not program.contradictory:
            with clock.timing("solver"):
                outcome = solve_with_pyomo(self.name, program.model, clock.left_s(), gap)
            if outcome.values is None:
                return outcome
            # A variable that no row mentions has no value.
            values = np.array([(v.lb or 0.0) if v.value is None else v.value for v in program.variables], float)
            if outcome.end is not End.OPTIMAL or not separate(values):
                return Outcome(outcome.end, values, outcome.objective, outcome.bound)
        return INFEASIBLE


def solve_with_pyomo(name: str, model: Any, seconds: float, gap: float) -> Outcome:
    """Solve a model that maximises `model.objective`. If there is a solution, it is left in the model's variables."""
    from pyomo.environ import SolverFactory, SolverStatus, TerminationCondition, value

    solver = SolverFactory(name)
    if hasattr(getattr(solver, "config", None), "abs_gap"):
        solver.config.abs_gap, solver.config.rel_gap = gap, 0.0
    if name == DEFAULT:
        solver.config.threads = 1  # HiGHS refuses to run with two thread counts in one process
    try:
        with interruptions_kept():
            results = solver.solve(model, load_solutions=False, timelimit=max(seconds, 1e-3))
    except Exception as error:  # each solver's interface has errors of its own
        raise SolverError(f"{name} failed: {error}") from error
    ended = results.solver.termination_condition
    if name.startswith("scip") and ended == TerminationCondition.resourceInterrupt:
        raise KeyboardInterrupt  # SCIP takes Ctrl-C for itself
    if ended in (TerminationCondition.infeasible, TerminationCondition.infeasibleOrUnbounded):
        return INFEASIBLE
    if ended not in (TerminationCondition.optimal, TerminationCondition.maxTimeLimit):
        raise SolverError(f"{name} ended with: {ended}")
    end = End.OPTIMAL if ended == TerminationCondition.optimal else End.TIME_LIMIT
    if not len(results.solution):
        return Outcome(end)
    results.solver.status = SolverStatus.ok  # or Pyomo prints a warning about a time limit that the plan reports
    model.solutions.load_from(results)
    objective = value(model.objective)
    bound = objective if end is End.OPTIMAL else results.problem.upper_bound
    return Outcome(end, np.zeros(0), objective, math.inf if bound is None else bound)


def _is_installed(name: str) -> bool:
    from pyomo.environ import SolverFactory

    # An unknown name would be run as a program.
    return name in SolverFactory and bool(SolverFactory(name).available(exception_flag=False))
