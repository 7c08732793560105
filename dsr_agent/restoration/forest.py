"""The part of the block MILP that chooses the topology: a spanning forest rooted at the references."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from dsr_agent.feeder.elements import Floats
from dsr_agent.restoration.graph import BlockGraph, Edge, Topology
from dsr_agent.restoration.program import Program

Term = tuple[float, int]

TIE_BREAK_KW = 1e-4
"""Keeps a unit or a switch from moving for nothing, and returns a repaired line to service."""


class Forest:
    """Every live block has one parent: a neighbour that can supply all its phases, or its own reference."""

    def __init__(self, program: Program, graph: BlockGraph, keep_live: bool) -> None:
        self.program, self.graph = program, graph
        kept = {*graph.sources, *(graph.live_now if keep_live else ())}  # x ≥ x⁰
        self.live = {n: program.variable("live", float(n in kept), 1) for n in graph.reachable}
        self.leads = {n: program.integer("leads", priority=3) for n in graph.leaders}
        self.arcs: dict[Edge, dict[int, int]] = defaultdict(dict)
        """By edge and sending block."""
        self.parents: dict[int, list[tuple[int, int]]] = defaultdict(list)
        """By block: each possible parent, with its arc."""
        for sender in graph.reachable:
            for edge in graph.feeds[sender]:
                self.arcs[edge][sender] = program.integer("feeds", priority=1 if edge.closed else 2)
                self.parents[edge.other(sender)].append((sender, self.arcs[edge][sender]))
        self.one = program.variable("one", 1, 1)
        self._one_parent()
        self._ends_share_status()
        self.objective = [*self._served(), *self._switching()]

    def carrying(self, edge: Edge, weight: float = 1.0) -> list[Term]:
        return [(weight, arc) for arc in self.arcs.get(edge, {}).values()]

    def largest_unit_leads(self) -> None:
        """Paper (11) and (12): a block's rank is its leader's, and no unit in it outranks that."""
        count, program = len(self.leads), self.program
        if count < 2:
            return
        ranks = {number: 1 - place / count for place, number in enumerate(self.leads)}
        rank = {number: program.variable("rank", 0, 1) for number in self.live}
        for number, own in ranks.items():
            program.require("no_unit_outranks_its_leader", [(1, rank[number]), (-own, self.live[number])], low=0)
            program.require("leader_sets_rank", [(1, rank[number]), (1 - own, self.leads[number])], high=1)
        for number, parents in self.parents.items():
            for parent, arc in parents:
                program.require("rank_is_inherited", [(1, rank[number]), (-1, rank[parent]), (1, arc)], high=1)

    def exclude(self, topologies: Sequence[Topology]) -> None:
        for topology in topologies:
            terms = [term for edge in self.arcs for term in self.carrying(edge, -1 if edge in topology.closed else 1)]
            live = set(topology.live)
            terms += [(-1 if number in live else 1, self.live[number]) for number in self.leads]
            self.program.require("not_again", terms, low=1 - len(topology.closed) - len(live.intersection(self.leads)))

    def separate(self, values: Floats) -> bool:
        """Blocks that are one another's parents in a ring have no source: something must enter the ring."""
        parent = {n: p for n, parents in self.parents.items() for p, arc in parents if values[arc] > 0.5}
        walk_of: dict[int, int] = {}
        added = False
        for start in parent:
            block = start
            while block in parent and block not in walk_of:
                walk_of[block], block = start, parent[block]
            if walk_of.get(block) == start:
                ring = [block]
                while parent[ring[-1]] != block:
                    ring.append(parent[ring[-1]])
                entering = [arc for n in ring for p, arc in self.parents[n] if p not in ring]
                entering += [self.leads[n] for n in ring if n in self.leads]
                supplied = sum(values[variable] for variable in entering)
                for number in ring:
                    if values[self.live[number]] > supplied + 1e-4:
                        self.program.require("no_loop", [*((1, v) for v in entering), (-1, self.live[number])], low=0)
                        added = True
        return added

    def topology(self, values: Floats) -> Topology:
        """Only what a root reaches counts, so that a solution cut short is still a forest."""
        live = [*self.graph.sources, *(number for number, leads in self.leads.items() if values[leads] > 0.5)]
        closed = []
        for block in live:
            for edge in self.graph.feeds[block]:
                if values[self.arcs[edge][block]] > 0.5:
                    closed.append(edge)
                    live.append(edge.other(block))
        return self.graph.topology(live, closed)

    def _one_parent(self) -> None:
        """Paper (8) and (10): no loop, and no unit runs without a reference."""
        for number, live in self.live.items():
            if number not in self.graph.sources:
                terms: list[Term] = [(1, arc) for _, arc in self.parents[number]]
                terms += [(1, self.leads[number])] if number in self.leads else []
                self.program.require("one_parent", [*terms, (-1, live)], 0, 0)

    def _ends_share_status(self) -> None:
        """Paper (9)."""
        for edge in self.arcs:
            for end in (edge.first, edge.second):
                if self.program.variables[self.live[end]].lb < 1 or len(self.arcs[edge]) > 1:
                    self.program.require("ends_share_status", [*self.carrying(edge), (-1, self.live[end])], high=0)

    def _served(self) -> Iterator[Term]:
        for number, live in self.live.items():
            value_kw = self.graph.blocks[number].contents.value_kw
            yield value_kw, live
            if number in self.graph.live_now and self.program.variables[live].lb < 1:
                yield self.graph.interruption_weight * value_kw, live
                yield -self.graph.interruption_weight * value_kw, self.one
        for leads in self.leads.values():
            yield -TIE_BREAK_KW, leads

    def _switching(self) -> Iterator[Term]:
        """Paper (13): the cost of |y - y⁰|. A closed switch opens only to part a live block from another."""
        for edge in self.graph.edges:
            remote = edge.link.names <= self.graph.feeder.switches
            cost_kw = max(edge.cost_kw, TIE_BREAK_KW) if remote else -TIE_BREAK_KW
            ends = [self.live[end] for end in (edge.first, edge.second) if end in self.live]
            if not edge.closed:
                yield from self.carrying(edge, -cost_kw)
            elif len(ends) == 1 or any(self.program.variables[end].lb == 1 for end in ends):
                yield -cost_kw, max(ends, key=lambda end: self.program.variables[end].lb)
                yield from self.carrying(edge, cost_kw)
            elif ends:
                opens = self.program.variable("opens", 0, 1)
                for end in ends:
                    self.program.require("opens_to_part", [(1, opens), *self.carrying(edge), (-1, end)], low=0)
                yield -cost_kw, opens
