"""The search for the best safe plan: propose a topology, make it safe, learn from a failure, and ask again.

Every stage is bounded by a count, not by the clock, so that the same state always gets the same plan.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from dsr_agent.restoration.conflicts import Conflict
from dsr_agent.restoration.graph import Topology
from dsr_agent.restoration.linear.limits import Margins
from dsr_agent.restoration.outcome import SOLVER_FAILED, End, SolverError
from dsr_agent.restoration.pickup import Blocked, pick_up, shortfall
from dsr_agent.restoration.powerflow import Detail, Watched
from dsr_agent.restoration.proposals import Proposal, Request, propose
from dsr_agent.restoration.setpoints import WORTHWHILE_KW, Candidate, SetpointSolver
from dsr_agent.restoration.taps import TapModel

_ESTIMATED_ROUNDS = 6
_SHEDDING_ROUNDS = 30
_CAUTION_PER_ROUND = 0.04
_CERTIFYING_ROUNDS = 8
_CERTIFIABLE_OPERATIONS = 4.5
"""With a wider gap, there are too many better topologies to rule out one by one."""
_WHOLE_ROUNDS = 25
_WHOLE_UP_TO_CONDUCTORS = 100
"""With more switch conductors, the whole MILP takes many seconds, and is solved only on request."""
_GROWING_SHARE = 0.4
"""Of the allowance of steps. However the search went, this much is left for growing its plan."""
_AMENDING_STEPS = 3
_MOST_EQUALS = 3
_SEARCH_SHARE = 0.7
"""Of the time limit. The rest is for growing a safe plan greedily if the search is cut short."""
_BENEFIT_OF_DOUBT = Margins(voltage_pu=-0.001, rating=-0.002)
"""Errors cut both ways, so at first the model lets borderline topologies through for AC to judge."""
_DOUBTFUL_ROUNDS = 2


@dataclass
class Result:
    best: Candidate
    proven: bool
    gap_kw: float | None
    blocked: dict[int, Blocked]
    notes: list[str] = field(default_factory=list)


class _OutOfTimeError(Exception):
    pass


class Search:
    def __init__(self, setpoints: SetpointSolver, prove: bool) -> None:
        self._setpoints, self._graph, self._prove = setpoints, setpoints.graph, prove
        self._in_ac = setpoints.circuit is not None
        self._tried: dict[Topology, Candidate] = {}
        self._conflicts: dict[Topology, Conflict] = {}
        self._best: Candidate | None = None
        self._ceiling_kw = sum(self._graph.blocks[number].contents.value_kw for number in self._graph.reachable)
        self._bound_kw = self._ceiling_kw
        self._keep_live = self._graph.keeps_live
        self._stopped = ""

    def run(self) -> Result:
        try:
            with self._setpoints.clock.until(_SEARCH_SHARE):
                self._optimise()
        except SolverError as error:
            self._stopped = f"{SOLVER_FAILED} ({error})"
        except _OutOfTimeError:
            self._stopped = "The time limit was reached"
        return self.finish()

    def amend(self) -> Result | None:
        """Keep the present topology and grow it a little, repaired lines first. None if it cannot be made safe."""
        self._try(Proposal(End.OPTIMAL, math.inf, self._graph.unswitched(start_units=False)))
        if not self._best or self._graph.interruption_kw(self._best.topology):
            return None
        self._setpoints.leave_steps(_AMENDING_STEPS)
        best, blocked = pick_up(self._setpoints, self._best, self._tried)
        note = "Little has changed since the last unproven search, so its plan is only amended."
        return Result(best, False, max(self._ceiling_kw - best.score_kw, 0.0), blocked, [note])

    def offer(self, proposal: Proposal) -> bool:
        """Try a proposal from another model, and say whether it is as good as that model claims."""
        self._try(proposal)
        if met := self._meets(proposal.bound_kw):
            self._bound_kw = proposal.bound_kw
        return met

    def finish(self, stopped: str = "") -> Result:
        """Fall back if nothing is safe yet, grow the plan greedily, and say how far it is proven."""
        self._stopped = self._stopped or stopped
        graph = self._graph
        unswitched = graph.unswitched(start_units=False)
        for topology in (unswitched, graph.topology(graph.sources, ())):
            if not self._best:
                self._try(Proposal(End.OPTIMAL, math.inf, topology))
                self._setpoints.keep_share(1)  # all the rest is still to be grown
        blocked: dict[int, Blocked] = {}
        if self._best:
            self._setpoints.keep_share(_GROWING_SHARE)
            self._best, blocked = pick_up(self._setpoints, self._best, self._tried)
        if any(why.reason == "not_tried" for why in blocked.values()) and not self._setpoints.clock.left_s():
            self._stopped = self._stopped or "The time limit was reached"
        best = self._best or self._tried[unswitched]
        doubtful_kw = [c.score_kw for c in self._tried.values() if not c.certain and not c.is_safe and self._in_ac]
        if doubtful_kw and (not best.is_safe or max(doubtful_kw) > best.score_kw + self._least_gain_kw()):
            self._bound_kw = max(self._bound_kw, *doubtful_kw)
        if self._is_proven():
            return Result(best, True, 0.0 if best.is_safe else None, blocked)
        cause = self._stopped or "The search ended without a proof (agent.prove=true goes on to the time limit)"
        kind = "verified" if self._in_ac else "feasible"
        if not best.is_safe:
            return Result(best, False, None, blocked, [f"{cause}, and no {kind} plan was found."])
        gap_kw = min(
            self._bound_kw - best.score_kw, self._ceiling_kw - best.score_kw - graph.interruption_kw(best.topology)
        )
        return Result(best, False, max(gap_kw, 0.0), blocked, [f"{cause}, so this is the best {kind} plan found."])

    def _optimise(self) -> None:
        if self._needs_no_switching():
            return
        self._climb()
        if not self._best:
            self._try(Proposal(End.OPTIMAL, math.inf, self._graph.unswitched(start_units=False)))
        if not self._best:
            self._keep_live, self._bound_kw = False, self._ceiling_kw
            self._climb()

    def _needs_no_switching(self) -> bool:
        """If the present switches safely reach all the load that any could, no other topology does better."""
        graph = self._graph
        unswitched = graph.unswitched(start_units=True)
        if any(not edge.closed and not edge.link.names <= graph.feeder.switches for edge in graph.edges):
            return False  # a repaired line waits, and closing it is free
        if graph.score_kw(unswitched, {}) < self._bound_kw - 1e-6 or shortfall(graph, unswitched):
            return False
        self._try(Proposal(End.OPTIMAL, self._bound_kw, unswitched))
        return self._is_proven() and all(edge.cost_kw for edge in graph.edges)

    def _climb(self) -> None:
        """From the capacity relaxation to the whole model, until the best plan meets a bound."""
        # If even the relaxation is too hard to prove, it is a knapsack of islands, and cuts only make it harder.
        easy = self._bounding(self._request()).end is End.OPTIMAL
        whole = self._prove or not self._in_ac or self._conductors() <= _WHOLE_UP_TO_CONDUCTORS
        if easy:
            self._follow_estimates(share=0.35, done=lambda: self._best is not None)
        self._shed()
        if easy and not whole:
            self._follow_estimates(share=0.7, done=self._is_nearly_proven)
        if easy and self._in_ac:
            self._certify()
        if whole:
            self._solve_whole()
        if self._is_proven():
            self._compare_equals()

    def _follow_estimates(self, share: float, done: Callable[[], bool]) -> None:
        """Follow the conflicts' estimates to a safe plan, or to a better one, more cautiously with each failure."""
        for round_number in range(_ESTIMATED_ROUNDS):
            if done() or self._is_proven() or not self._conflicts or self._setpoints.has_used(share):
                return
            request = replace(self._request(), excluded=list(self._tried), conflicts=list(self._conflicts.values()))
            if not self._ask(replace(request, caution=_CAUTION_PER_ROUND * round_number)).topology:
                return

    def _shed(self) -> None:
        """Cut branches off a failed topology until it is safe."""
        graph = self._graph
        kept = {*graph.sources, *(graph.live_now if self._keep_live else ())}
        failed = dict(self._conflicts)
        for round_number in range(_SHEDDING_ROUNDS):
            if self._best or not self._setpoints.clock.left_s():
                return
            caution = _CAUTION_PER_ROUND * round_number
            smaller = (conflict.shed(graph, topology, kept, caution) for topology, conflict in failed.items())
            if not (options := [topology for topology in smaller if topology and topology not in self._tried]):
                return
            chosen = max(options, key=lambda topology: graph.score_kw(topology, {}))
            self._try(Proposal(End.OPTIMAL, math.inf, chosen))
            failed = {chosen: self._conflicts[chosen]} if chosen in self._conflicts else failed

    def _certify(self) -> None:
        """Rule out, or find, the few topologies that would score better."""
        for _ in range(_CERTIFYING_ROUNDS):
            if self._is_proven() or self._setpoints.has_used(0.7) or not self._is_nearly_proven():
                return
            if not self._bounding(self._request()).topology:
                return

    def _is_nearly_proven(self) -> bool:
        operation_kw = max((edge.cost_kw for edge in self._graph.edges), default=0.0)
        return self._meets(self._bound_kw - _CERTIFIABLE_OPERATIONS * operation_kw)

    def _solve_whole(self) -> None:
        setpoints = self._setpoints
        watched: Watched = defaultdict(dict)
        for round_number in range(_WHOLE_ROUNDS if self._in_ac else 2):
            if self._is_proven():
                return
            if self._in_ac:
                doubtful = round_number < _DOUBTFUL_ROUNDS and not (self._best and self._best.state.load_fractions)
                margins, taps = _BENEFIT_OF_DOUBT if doubtful else Margins(), TapModel.CONTINUOUS
            else:
                margins, taps = Margins(), TapModel.EXACT if round_number else TapModel.RELAXED
            self._bounding(
                replace(self._request(), detail=Detail(setpoints.corrections, watched, margins, taps, self._in_ac))
            )

    def _compare_equals(self) -> None:
        """Among the topologies that score the same, look for one that moves less."""
        for _ in range(_MOST_EQUALS * (not self._setpoints.has_used(0.3))):
            best = self._best
            # The MILP has already weighed the standby generation.
            if not best or (
                best.state == self._graph.switched(best.topology)
                and all(e.cost_kw for e in self._graph.edges if e.closed)
            ):
                return
            proposal = propose(
                self._setpoints,
                Request(
                    self._keep_live, list(self._tried), list(self._conflicts.values()), best.score_kw - WORTHWHILE_KW
                ),
            )
            if not proposal.topology or proposal.bound_kw > best.score_kw + self._least_gain_kw():
                return
            self._try(proposal, rival=best)

    def _request(self) -> Request:
        """Without AC a failure may be the setpoint solver's own, so the exact model gets to judge that topology too."""
        floor_kw = self._best.score_kw + self._least_gain_kw() if self._best else None
        if not self._in_ac:
            return Request(self._keep_live, floor_kw=floor_kw)
        return Request(self._keep_live, list(self._tried), list(self._conflicts.values()), floor_kw)

    def _bounding(self, request: Request) -> Proposal:
        return self._ask(request, bounds=True)

    def _ask(self, request: Request, bounds: bool = False) -> Proposal:
        proposal = propose(self._setpoints, request)
        if bounds:
            self._bound_kw = min(self._bound_kw, proposal.bound_kw)
        if proposal.topology:
            self._try(proposal)
        if proposal.end is End.TIME_LIMIT:
            raise _OutOfTimeError
        return proposal

    def _try(self, proposal: Proposal, rival: Candidate | None = None) -> None:
        topology, start = proposal.topology, None if self._in_ac else proposal.state
        assert topology
        if topology in self._tried and not start:
            return
        self._tried[topology] = candidate = self._setpoints.solve(topology, start, rival)
        if candidate.beats(self._best):
            self._best = candidate
        if not rival and (conflict := candidate.explain()):
            self._conflicts[topology] = conflict

    def _conductors(self) -> int:
        graph = self._graph
        edges = {edge for number in graph.reachable for edge in graph.feeds[number]}
        return sum(len(graph.network.switch(edge.link).p) for edge in edges)

    def _is_proven(self) -> bool:
        return self._bound_kw == -math.inf or self._meets(self._bound_kw)

    def _meets(self, bound_kw: float) -> bool:
        return self._best is not None and self._best.score_kw >= bound_kw - self._least_gain_kw()

    def _least_gain_kw(self) -> float:
        """With load curtailed against an AC limit, the corrected model is good to some tenths of a kW."""
        return 0.25 if self._in_ac and self._best and self._best.state.load_fractions else WORTHWHILE_KW
