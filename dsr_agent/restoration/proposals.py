"""The block MILP: the best topology that has not been ruled out."""

from collections.abc import Sequence
from dataclasses import dataclass

from dsr_agent.feeder.elements import Floats
from dsr_agent.feeder.state import State
from dsr_agent.restoration.capacity import Capacity
from dsr_agent.restoration.conflicts import Conflict
from dsr_agent.restoration.forest import TIE_BREAK_KW, Forest
from dsr_agent.restoration.graph import Topology
from dsr_agent.restoration.outcome import End
from dsr_agent.restoration.powerflow import Detail, PowerFlow
from dsr_agent.restoration.program import Program
from dsr_agent.restoration.setpoints import WORTHWHILE_KW, SetpointSolver

_CONFLICT_DOUBT_PU = 0.001
_NODES, _NODES_WITH_CUTS = 50, 400


@dataclass(frozen=True)
class Request:
    keep_live: bool
    excluded: Sequence[Topology] = ()
    conflicts: Sequence[Conflict] = ()
    floor_kw: float | None = None
    caution: float | None = None
    """Set to follow the conflicts' estimates, asking for this share more relief than they need."""
    detail: Detail | None = None
    """Without it, voltages, currents and reactive power are left to the conflicts."""


@dataclass(frozen=True)
class Proposal:
    end: End
    bound_kw: float
    """No topology that was open to the model scores more."""
    topology: Topology | None = None
    state: State | None = None


def propose(setpoints: SetpointSolver, request: Request) -> Proposal:
    program = Program()
    forest = Forest(program, setpoints.graph, request.keep_live)
    flow = PowerFlow(forest, request.detail) if request.detail else None
    estimating = request.caution is not None
    if not flow and (forest.leads or estimating):
        capacity = Capacity(forest, setpoints.circuit is not None, setpoints.corrections if estimating else None)
        for conflict in request.conflicts if estimating else ():
            conflict.estimate(forest, capacity.flows, capacity.least_mw, request.caution or 0.0)
    if flow or any(root in forest.leads for conflict in request.conflicts for root in conflict.roots):
        forest.largest_unit_leads()
    for conflict in request.conflicts:
        conflict.rule_out(forest, _CONFLICT_DOUBT_PU * (not estimating))
    forest.exclude(request.excluded)
    program.maximise(forest.objective)
    if request.floor_kw is not None:
        program.require("beats_the_best", forest.objective, low=request.floor_kw)

    def separate(values: Floats) -> bool:
        return forest.separate(values) | bool(flow and flow.separate(values))

    gap_kw = WORTHWHILE_KW / 2 if flow else TIE_BREAK_KW / 2
    nodes = None if flow else _NODES_WITH_CUTS if request.conflicts else _NODES
    outcome = setpoints.solver.solve(program, separate, setpoints.clock, gap_kw, nodes)
    setpoints.steps += 2 if outcome.end is not End.NODE_LIMIT else 6
    if outcome.values is None:
        return Proposal(outcome.end, outcome.bound)
    topology = forest.topology(outcome.values)
    return Proposal(outcome.end, outcome.bound, topology, flow.state(topology, outcome.values) if flow else None)
