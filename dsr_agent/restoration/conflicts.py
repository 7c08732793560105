"""Why a topology fails, in a form that rules out its relatives too.

When no setting of the controls can meet the limits, the duals weigh a few limits into one that is broken by `excess`.
The blocks that hold those limits, and their paths to the supply, are critical. While those paths stand, every other
block matters only through the power that it draws from them, and the adjoint of the power flow says how much.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from dsr_agent.feeder.elements import Floats, Unit
from dsr_agent.restoration.adjustment import Weighted
from dsr_agent.restoration.forest import Forest, Term
from dsr_agent.restoration.graph import BlockGraph, Edge, Topology
from dsr_agent.restoration.linear.limits import Limit, Margins
from dsr_agent.restoration.prediction import Prediction

_TYPICAL_MVAR_PER_MW = 0.3
_FAR_END = 0.25
"""Of the load that a failing feeder picks up."""
_FELT = 1e-3
"""Of the excess: a block that adds less for each MW is taken to be on another feeder."""


@dataclass(frozen=True)
class Branching:
    """An edge that leaves a block of the failed topology, away from the supply."""

    edge: Edge
    sender: int
    closed: bool
    from_critical: bool
    relief: float
    """The most that the excess falls if everything behind the edge goes."""
    net_relief: float
    """What it falls by if all of that goes, helpful units included."""
    per_mw: float
    behind: tuple[int, ...]


@dataclass(frozen=True)
class Conflict:
    excess: float
    certain: bool
    """False if the limits had to be narrowed to show it. It then guides the search, but rules nothing out."""
    arcs: list[tuple[Edge, int]]
    roots: list[int]
    branchings: list[Branching]
    lineage: dict[int, tuple[int, ...]]
    """Each live block, nearest the supply first, with the path that leads to it."""

    def _changed(self, forest: Forest, weight: float) -> tuple[list[Term], float]:
        """`weight` for each critical arc or reference that is given up, as terms and a constant."""
        kept = [forest.arcs[edge][sender] for edge, sender in self.arcs]
        kept += [forest.leads[root] for root in self.roots if root in forest.leads]
        return [(-weight, variable) for variable in kept], weight * len(kept)

    def rule_out(self, forest: Forest, doubt: float) -> None:
        """A true cut: change a critical path, part enough load from them, or attach something that may help."""
        if (excess := self.excess - doubt) <= 0 or not self.certain:
            return
        terms, constant = self._changed(forest, 1.0)
        for branching in self.branchings:
            edge, sender = branching.edge, branching.sender
            if branching.closed and (share := min(branching.relief / excess, 1.0)) > 1e-6:
                terms += [(share, forest.live[sender]), *forest.carrying(edge, -share)]
            elif not branching.closed and abs(branching.per_mw) > _FELT * excess:
                terms.append((1.0, forest.arcs[edge][sender]))
        forest.program.require("conflict", terms, low=1 - constant)

    def estimate(self, forest: Forest, flows: dict[Edge, int], least_mw: dict[int, float], caution: float) -> None:
        """An estimate, which takes all MW behind an edge alike. It finds good plans quickly, but proves nothing."""
        leaving = [b for b in self.branchings if b.from_critical and b.per_mw > 0]
        total_mw = sum(max(mw, 0) for mw in least_mw.values())
        terms, constant = self._changed(
            forest, -(1 + caution + total_mw * max((b.per_mw for b in leaving), default=0) / self.excess)
        )
        room = -1 - caution - constant
        for branching in leaving:
            weight = branching.per_mw / self.excess
            terms.append((weight if branching.sender == branching.edge.first else -weight, flows[branching.edge]))
            room += weight * sum(least_mw[number] for number in branching.behind)
        forest.program.require("estimated_limit", terms, high=room)

    def shed(self, graph: BlockGraph, topology: Topology, kept: Collection[int], caution: float) -> Topology | None:
        """The topology without the cheapest branches that relieve the excess, or else without its far end."""

        def value_kw(blocks: Iterable[int]) -> float:
            return sum(graph.blocks[number].contents.value_kw for number in blocks)

        top = {edge.other(sender) for edge, sender in self.arcs}.union(self.roots).difference(kept)
        top.update(
            number
            for b in self.branchings
            if b.from_critical and b.sender in kept and b.net_relief > _FELT * self.excess
            for number in b.behind
        )
        region = [
            number for number, ancestors in self.lineage.items() if number not in kept and not top.isdisjoint(ancestors)
        ]
        region = region or [number for number in self.lineage if number not in kept]
        far_end: list[int] = []
        while region[len(far_end) :] and value_kw(far_end) <= _FAR_END * value_kw(region):
            far_end.append(region[-1 - len(far_end)])
        options = [
            b for b in self.branchings if b.net_relief > _FELT * self.excess and set(region).issuperset(b.behind)
        ]
        dropped: set[int] = set()
        left = self.excess * (1 + caution)
        while options and (left > 0 or value_kw(dropped) < caution / 2 * value_kw(region)):
            chosen = min(
                options, key=lambda b: (value_kw(b.behind) + b.edge.cost_kw) / min(b.net_relief, max(left, 1e-9))
            )
            dropped.update(chosen.behind)
            left -= chosen.net_relief
            options = [b for b in options if dropped.isdisjoint(b.behind)]
        if left > 0 or not self.certain or value_kw(dropped) > value_kw(far_end):
            dropped = set(far_end)
        if not dropped:
            return None
        closed = (edge for edge in topology.closed if dropped.isdisjoint((edge.first, edge.second)))
        return graph.topology(set(topology.live) - dropped, closed)


def find_conflict(
    prediction: Prediction, topology: Topology, weighted: list[Weighted], point: Floats, certain: bool
) -> Conflict | None:
    graph = prediction.graph
    excess = sum(weight * float(row @ point) for _, row, weight in weighted)
    if excess <= 1e-6:
        return None
    roots = [
        *graph.sources,
        *(graph.block_of(graph.feeder.units[n].bus) for n in sorted(topology.references)),
    ]
    parent = graph.tree(topology, roots)
    order = list(parent)
    if len(order) < len(topology.live):
        return None
    slopes, holding = _slopes(prediction, topology, weighted)
    critical = set()
    for number in holding:
        while number not in critical:
            critical.add(number)
            number = edge.other(number) if (edge := parent[number]) else number
    below = {number: _Subtree(prediction, number, slopes[number]) for number in order}
    for number in reversed(order):
        if edge := parent[number]:
            below[edge.other(number)].absorb(below[number])
    branchings = []
    for number in order:
        for edge in graph.feeds[number]:
            other, closed = edge.other(number), edge in topology.closed
            if edge is parent[number] or (closed and other in critical):
                continue
            port = graph.network.switch(edge.link)
            drawn = [
                slopes[number][p] + _TYPICAL_MVAR_PER_MW * slopes[number][q]
                for p, q in zip(port.p.tolist(), port.q.tolist(), strict=True)
            ]
            per_mw = sum(drawn) / len(drawn) * (1 if number == edge.first else -1)
            if closed and below[other].mw > 1e-3:
                per_mw = below[other].load_effect / below[other].mw
            behind: tuple[int, ...] = ()
            relief = net = 0.0
            if closed:
                relief, net, behind = below[other].relief, below[other].net_relief, tuple(below[other].blocks)
            branchings.append(Branching(edge, number, closed, number in critical, relief, net, per_mw, behind))
    arcs = [(edge, edge.other(number)) for number in order if number in critical and (edge := parent[number])]
    lineage: dict[int, tuple[int, ...]] = {}
    for number in order:
        lineage[number] = (*(lineage[edge.other(number)] if (edge := parent[number]) else ()), number)
    return Conflict(excess, certain, arcs, [root for root in roots if root in critical], branchings, lineage)


class _Subtree:
    def __init__(self, prediction: Prediction, number: int, slopes: dict[int, float]) -> None:
        graph = prediction.graph
        self.blocks = [number]
        self.mw = graph.blocks[number].contents.drawn_kw / 1e3
        self.load_effect = slopes[0]
        helped = sum(min(slopes[c.id] * c.low, slopes[c.id] * c.high) for c in graph.controls[number])
        self.net_relief = self.load_effect + helped
        self.relief = max(self.net_relief, 0.0)

    def absorb(self, child: "_Subtree") -> None:
        self.blocks += child.blocks
        self.mw += child.mw
        self.load_effect += child.load_effect
        self.relief += child.relief
        self.net_relief += child.net_relief


def _slopes(
    prediction: Prediction, topology: Topology, weighted: list[Weighted]
) -> tuple[dict[int, dict[int, float]], list[int]]:
    """By block and id: how the weighted limit grows with that column of that block. And the blocks of the limits."""
    graph, flow, corrections = prediction.graph, prediction.flow, prediction.corrections
    direct = [np.zeros(len(response.columns)) for response in flow.responses]
    holding = []
    for (subject, side), _, weight in weighted:
        if isinstance(subject, Unit):
            assert not isinstance(side, Limit)
            position = topology.live.index(graph.block_of(subject.bus))
            if subject.name in topology.references:
                port, columns = graph.network.supply(subject.name), flow.responses[position].columns
                along = side.real * np.isin(columns, port.p) + side.imag * np.isin(columns, port.q)
                direct[position] += weight * along * 1e3 / subject.rated_kva
        else:
            assert isinstance(side, Limit)
            position, response = subject, flow.responses[subject]
            direct[position] += weight * side.inequality(
                response, corrections.of(response), graph.network.limits, Margins()
            )
        holding.append(topology.live[position])
    prices = flow.adjoint(direct)
    slopes = {}
    for number, response, own in zip(topology.live, flow.responses, direct, strict=True):
        at_rows = prices[flow.rows_of(response.rows)]
        total = own - at_rows @ response.equations
        total[0] -= float(np.sum(at_rows * corrections.of(response).equations))
        slopes[number] = dict(zip(response.columns.tolist(), total.tolist(), strict=True))
    return slopes, holding
