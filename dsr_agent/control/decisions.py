"""One decision: the state to aim for, and the steps to it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsr_agent.control.sequence import Sequencer
from dsr_agent.control.view import GridView
from dsr_agent.feeder.elements import Bools
from dsr_agent.feeder.state import State
from dsr_agent.messages import Json
from dsr_agent.opendss.site import Site
from dsr_agent.restoration.outcome import SOLVER_FAILED
from dsr_agent.restoration.plan import Plan
from dsr_agent.restoration.planner import Planner
from dsr_agent.restoration.policy import Policy

_LOGGED = ("status", "verified", "served_kw", "gap_kw", "switch_operations", "violations", "notes")
_MOST_LOGGED_AREAS = 10
_SMALL_CHANGE = 0.05
"""Of the weighted load."""


class Decisions:
    """It remembers enough of the last decision to spare work that would only repeat it."""

    def __init__(self, site: Site, view: GridView, log: Callable[[Json], None]) -> None:
        self._spec, self._feeder, self._view, self._log = site.scenario.agent, site.feeder, view, log
        self._planner = Planner(site)
        self._sequencer = Sequencer(site, self._planner)
        self.is_safe = self._sequencer.is_safe
        self.settled: object = None
        """What mattered when the last plan was complete."""
        self.wants_more = False
        """Whether the last plan was held back by a limit, which other conditions might lift."""
        self._solver_failed = False
        self._unproven: tuple[Bools, int, int] | None = None
        """At the last search, if it was unproven: the loads within reach, the loops to choose in, and the leaders."""

    def decide(self) -> list[State]:
        """The states to command in turn."""
        state = self._view.state
        if self.settled is not None and self.settled == self._what_matters(state):
            return []
        plan, target = self._plan()
        steps = self._sequencer.between(state, target) if self._spec.switching_time else [target] * (target != state)
        self.wants_more = bool(
            plan.load_fractions or plan.dispatch or any(a.reason == "limit" for a in plan.dark_areas)
        )
        self.settled = self._what_matters(target) if plan.status != "infeasible" else None
        self._log(_described(plan) | {"steps": len(steps)})
        if not self._solver_failed and (note := next((n for n in plan.notes if n.startswith(SOLVER_FAILED)), None)):
            self._solver_failed = True
            self._log({"kind": "warning", "text": f"{note} The notes of the plans say which are affected."})
        return steps

    def _plan(self) -> tuple[Plan, State]:
        """If there is one, a plan that is safe both now and under the forecast."""
        now, foreseen = self._view.state, self._view.foreseen
        for worst in (True, False) if self._view.forecast else ():
            plan = self._search(foreseen(now, worst))
            target = self._feeder.under(plan._state, now.demand, now.available)
            if plan.status != "infeasible" and all(map(self.is_safe, (target, foreseen(target)))):
                return plan, target
        plan = self._search(now)
        return plan, plan._state

    def _search(self, state: State) -> Plan:
        """A search that ends unproven takes seconds, so it is not repeated until the feeder has changed enough."""
        graph = self._planner.graph(state)
        reachable = np.isin(graph.block_of_bus[self._feeder.bus_of_load], list(graph.reachable))
        value_kw = self._feeder.load_kw * self._feeder.load_priority
        loops = len({e for n in graph.reachable for e in graph.feeds[n]}) - len(graph.reachable)
        amend = False
        if self._unproven and not self._spec.prove:
            before, loops_before, leaders_before = self._unproven
            amend = value_kw @ (reachable ^ before) < _SMALL_CHANGE * value_kw.sum()
            amend = amend and loops <= loops_before and len(graph.leaders) == leaders_before
        plan = self._planner.plan(state, policy=Policy(amend=bool(amend)))
        if not amend:
            self._unproven = (reachable, loops, len(graph.leaders)) if plan.status == "feasible" else None
        return plan

    def _what_matters(self, state: State) -> object:
        """Damage beyond the reach of any supply changes none of this, and needs no new plan."""
        graph = self._planner.graph(state)
        reachable = graph.reachable
        edges = {(e.link, e.closed) for e in graph.edges if e.first in reachable or e.second in reachable}
        blocks = {graph.blocks[number].block for number in reachable}
        branches = self._feeder.branches.keys()
        rest = replace(state, outages=state.outages - branches, uncleared=frozenset(), open=state.open - branches)
        return blocks, edges, graph.reclosed, bool(state.outages), rest


def _described(plan: Plan) -> Json:
    areas = [
        {
            "bus": area.buses[0],
            "bus_count": len(area.buses),
            "kw": area.kw,
            "reason": area.reason,
            "detail": area.detail,
        }
        for area in plan.dark_areas[:_MOST_LOGGED_AREAS]
    ]
    references = [island.reference for island in plan.islands]
    return {
        "kind": "plan",
        **{key: getattr(plan, key) for key in _LOGGED},
        "references": references,
        "dark_areas": areas,
    }
