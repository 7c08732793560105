"""Trying to pick up each dark area next to a plan.

A success shows that the model was too pessimistic, and is kept. A failure names the limit that keeps the area dark.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from dsr_agent.opendss.safety import Violation
from dsr_agent.restoration.controls import Kind
from dsr_agent.restoration.graph import BlockGraph, Edge, Topology
from dsr_agent.restoration.setpoints import WORTHWHILE_KW, Candidate, SetpointSolver

Entry = tuple[Edge | None, int]
Reason = Literal["faulted_zone", "no_path", "no_black_start", "missing_phase", "limit", "not_worth_it", "not_tried"]


@dataclass(frozen=True)
class Blocked:
    reason: Reason
    detail: str


_LARGE_GAIN = 0.015
"""Of the load within reach. Work that gains this much does not count against the allowance."""
_OUTSIDE_THE_MODEL = Violation("voltage", "the single-phase equivalent breaks a limit")
_NOT_WORTH_IT = Blocked("not_worth_it", "its load is worth no more than the switching or curtailment that it needs")


def pick_up(
    setpoints: SetpointSolver, best: Candidate, tried: dict[Topology, Candidate], adopt: bool = True
) -> tuple[Candidate, dict[int, Blocked]]:
    """The plan, grown as far as it safely goes, and why each block that could be reached stays dark."""
    graph = setpoints.graph
    blocked: dict[int, Blocked] = {}
    failed: set[Entry] = set()
    large_gain_kw = _LARGE_GAIN * sum(graph.blocks[number].contents.value_kw for number in graph.reachable)
    stride = 1
    while entry := next((e for e in _entries(graph, best.topology) if e not in failed), None):
        topology, added = _grown(graph, best.topology, *entry)
        why = _NOT_WORTH_IT if topology is None else shortfall(graph, topology)
        if topology and not why and topology not in tried and (not setpoints.clock.left_s() or setpoints.has_used(1)):
            why = Blocked("not_tried", "the search reached its limit before trying it")
        if topology and not why:
            further = _further(graph, topology, failed, stride - 1)
            steps_before = setpoints.steps
            candidate = tried.get(further) or setpoints.solve(further, near=True)
            if candidate.is_safe and candidate.score_kw > best.score_kw + WORTHWHILE_KW:
                if adopt:
                    if candidate.score_kw - best.score_kw > large_gain_kw:
                        setpoints.steps = steps_before
                    best, stride = candidate, stride + 1 + stride // 2
                    continue
                candidate = replace(candidate, violations=[_OUTSIDE_THE_MODEL])
            if further != topology:
                stride = max(stride // 4, 1)
                continue
            why = _NOT_WORTH_IT if candidate.is_safe else Blocked("limit", f"with it, {candidate.violations[0].text}")
            stride = 1
        assert why
        failed.add(entry)
        blocked |= {number: why for number in added if blocked.get(number, _NOT_WORTH_IT) is _NOT_WORTH_IT}
    live = set(best.topology.live)
    queue = [number for number in blocked if number not in live]
    for number in queue:  # what lies beyond a blocked area stays dark for the same reason
        for other in (edge.other(number) for edge in graph.feeds[number]):
            if other not in live and other not in blocked:
                blocked[other] = blocked[number]
                queue.append(other)
    return best, blocked


def _further(graph: BlockGraph, topology: Topology, failed: set[Entry], count: int) -> Topology:
    """The topology grown several more times unchecked, since success so far makes more success likely."""
    passed = set(failed)
    while count and (entry := next((e for e in _entries(graph, topology) if e[0] and e not in passed), None)):
        passed.add(entry)
        grown, _ = _grown(graph, topology, *entry)
        if grown and not shortfall(graph, grown):
            topology, count = grown, count - 1
    return topology


def _entries(graph: BlockGraph, topology: Topology) -> Iterator[Entry]:
    """The ways into a dark block: over an edge from a live one, or by starting its own unit."""
    live = set(topology.live)
    edges = [
        (e, e.other(number)) for number in topology.live for e in graph.feeds[number] if e.other(number) not in live
    ]
    yield from sorted(edges, key=lambda entry: entry[0].cost_kw > 0)
    yield from ((None, number) for number in graph.leaders if number not in live)


def _grown(graph: BlockGraph, base: Topology, entry: Edge | None, first: int) -> tuple[Topology | None, list[int]]:
    """The plan with the fewest blocks from an entry that pay for their switching, if any do."""
    live = set(base.live)
    base_kw = graph.score_kw(base, {})
    queue: list[tuple[int, Edge | None]] = [(first, entry)]
    added: dict[int, Edge | None] = {}
    seen = {first}
    while queue:
        number, edge = queue.pop(0)
        added[number] = edge
        if graph.blocks[number].contents.value_kw > 0:
            topology = graph.topology([*live, *added], [*base.closed, *filter(None, added.values())])
            if graph.score_kw(topology, {}) > base_kw + WORTHWHILE_KW:
                return topology, list(added)
        for onward in graph.feeds[number]:
            if (other := onward.other(number)) not in live and other not in seen:
                seen.add(other)
                queue.append((other, onward))
        queue.sort(key=lambda step: not (step[1] and step[1].closed))
    return None, list(added)


def shortfall(graph: BlockGraph, topology: Topology) -> Blocked | None:
    """An island that plainly lacks the kW needs no power flow to say so."""
    feeder = graph.feeder
    for name in sorted(topology.references):
        island = graph.tree(topology, [graph.block_of(feeder.units[name].bus)])
        demand_kw = sum(graph.blocks[number].contents.drawn_kw for number in island)
        supply_kw = 0.0
        for control in (control for number in island for control in graph.controls[number]):
            if control.kind is Kind.SHED:
                demand_kw -= control.high * feeder.loads[control.name].kw * feeder.loads[control.name].multiplier
            elif control.kind in (Kind.MW, Kind.FOLLOWER):
                supply_kw += max(control.high * graph.step_mva(control).real, 0) * 1e3
        sag_kw = sum(graph.blocks[number].contents.sag_kw for number in island)
        if demand_kw - sag_kw * (1 - graph.network.limits.band_pu[0]) > supply_kw + 1e-3:
            needs = f"the island of {feeder.unit_labels[name]} needs {demand_kw:.0f} kW"
            return Blocked("limit", f"with it, {needs} and its units' capacity is {supply_kw:.0f} kW")
    return None
