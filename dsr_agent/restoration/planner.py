"""The decision maker: one feeder, any number of states."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache

from dsr_agent.feeder.blocks import Link
from dsr_agent.feeder.state import State
from dsr_agent.opendss.site import Site
from dsr_agent.restoration.clock import Clock
from dsr_agent.restoration.graph import BlockGraph
from dsr_agent.restoration.linear.model import LinearModel
from dsr_agent.restoration.linear.network import Network, is_balanced
from dsr_agent.restoration.pickup import Blocked
from dsr_agent.restoration.plan import Plan, describe
from dsr_agent.restoration.policy import PAPERS_RULE, Policy
from dsr_agent.restoration.search import Result, Search
from dsr_agent.restoration.setpoints import Candidate, SetpointSolver
from dsr_agent.restoration.solvers import Solver

_NORMALLY_DARK = Blocked("no_path", "it is dark in the normal configuration")


class Planner:
    """It keeps what it works out about the feeder, but never an answer: a plan depends on its state alone."""

    def __init__(self, site: Site, single_phase: bool | None = None) -> None:
        self._site, self._spec = site, site.scenario.agent
        self._solver = Solver(self._spec.solver, site.scenario.where("agent", "solver"))
        self._circuit = site.circuit if self._spec.verify else None
        single_phase = is_balanced(site.feeder) if single_phase is None else single_phase
        self._network = Network(site.feeder, site.limits, single_phase)
        self._model = LinearModel(self._network, hold_loops=True)
        self._model.prepare()
        models = lru_cache(2)(self._model_of)
        self._at_demand = lru_cache(3)(lambda loops, fixed, *demand: models(loops, fixed).at_demand(*map(dict, demand)))
        self._paper = None
        if self._spec.formulation == "paper":
            from dsr_agent.restoration.paper.formulation import PaperFormulation

            self._paper = PaperFormulation(self._model, site.scenario.where("agent", "formulation"), self._spec.prove)

    def plan(self, state: State, name: str = "plan", policy: Policy = PAPERS_RULE) -> Plan:
        clock = Clock(self._spec.time_limit_s)
        with _collection_paused():
            graph, result = self._decide(state, clock, policy)
        return describe(name, graph, state, result, self._spec.verify, clock)

    def graph(self, state: State, policy: Policy = PAPERS_RULE, hold_loops: bool = True) -> BlockGraph:
        fixed = frozenset(self._site.feeder.link_of[name] for name in state.stuck - state.open - state.outages)
        model = self._at_demand(hold_loops, fixed, tuple(state.demand.items()), tuple(state.demand_kvar.items()))
        return BlockGraph(model, state, self._spec.switching_cost_kw, policy)

    def setpoints(
        self, state: State, policy: Policy = PAPERS_RULE, clock: Clock | None = None, hold_loops: bool = True
    ) -> SetpointSolver:
        clock = clock or Clock(self._spec.time_limit_s)
        return SetpointSolver(
            self.graph(state, policy, hold_loops), self._solver, clock, self._circuit, self._spec.prove
        )

    def _model_of(self, hold_loops: bool, fixed: frozenset[Link]) -> LinearModel:
        return self._model if hold_loops and not fixed else LinearModel(self._network, hold_loops, fixed)

    def _decide(self, state: State, clock: Clock, policy: Policy) -> tuple[BlockGraph, Result]:
        if not state.outages and not state.stuck and (normal := self._back_to_normal(state, clock, policy)):
            return normal
        setpoints = self.setpoints(state, policy, clock)
        if policy.amend and (amended := Search(setpoints, self._spec.prove).amend()):
            return setpoints.graph, amended
        result = self._paper.solve(setpoints) if self._paper else Search(setpoints, self._spec.prove).run()
        shed = not result.best.is_safe or setpoints.graph.interruption_kw(result.best.topology)
        if shed and not self._model.held.isdisjoint(self._site.feeder.zones.switches):
            radial = self.setpoints(state, policy, clock, hold_loops=False)
            other = Search(radial, self._spec.prove).run()
            if other.best.beats(result.best if result.best.is_safe else None):
                other.notes.append("The feeder's closed loops could not stay closed safely, so it is made radial.")
                return radial.graph, other
        return setpoints.graph, result

    def _back_to_normal(self, state: State, clock: Clock, policy: Policy) -> tuple[BlockGraph, Result] | None:
        """With nothing out, the feeder takes its normal configuration if that is safe, whatever the switching costs."""
        feeder = self._site.feeder
        normal = replace(
            feeder.normal_state,
            available=state.available,
            demand=state.demand,
            demand_kvar=state.demand_kvar,
            charging_kw=state.charging_kw,
        )
        setpoints = self.setpoints(normal, policy, clock)
        topology = setpoints.graph.unswitched(start_units=False)
        # The limits are known to admit the healthy feeder in AC, which the lossless model may not see.
        best = (
            setpoints.solve(topology)
            if self._circuit or normal != feeder.normal_state
            else Candidate(topology, normal, 0, 0, [])
        )
        if not best.is_safe:
            return None
        return setpoints.graph, Result(best, True, 0.0, dict.fromkeys(setpoints.graph.reachable, _NORMALLY_DARK))


@contextmanager
def _collection_paused() -> Iterator[None]:
    """Pyomo makes many small objects, and each collection that they trigger would walk the whole feeder."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
