"""The pairs of buses that a new tie could join."""

from collections.abc import Iterator

import networkx as nx
import numpy as np
from scipy.spatial import KDTree

from dsr_agent.campaigns.invest.weakness import Weakness

ROUTE_PER_LINE = 1.3
"""A route is longer than the straight line."""
_FARTHEST_M, _SHORTEST_M = 1500.0, 30.0
_NEIGHBOURS = 200

_Neighbours = Iterator[tuple[str, list[tuple[str, float]]]]
"""Each bus, with others and the route to each, nearest first."""


def tie_routes(weak: Weakness) -> Iterator[tuple[float, str, str]]:
    """Each primary bus with its nearest in each other stretch that has the same phases, at like voltages and angles."""
    feeder, buses = weak.site.feeder, [bus for bus in weak.parent if weak.is_primary(bus)]
    phases = {bus: [phase for _, phase in feeder.nodes_at[bus]] for bus in buses}
    volts = {bus: feeder.nominal.phasors_v[[feeder.node_index[node] for node in feeder.nodes_at[bus]]] for bus in buses}
    joined = {frozenset(link.buses) for link in feeder.links}
    nearest = _along_lines if weak.site.geography().placement == "schematic" else _across_country
    for bus, others in nearest(weak, buses):
        seen = {weak.stretch[bus]}
        for other, route_m in others:
            if phases.get(other) != phases[bus] or weak.stretch[other] in seen or frozenset((bus, other)) in joined:
                continue
            # Between a bus and one that feeds it, a line would be a second circuit and no tie.
            if bus not in weak.path(other) and other not in weak.path(bus):
                seen.add(weak.stretch[other])
                if np.allclose(volts[bus], volts[other], rtol=0.15):
                    yield max(route_m, _SHORTEST_M), min(bus, other), max(bus, other)


def _across_country(weak: Weakness, buses: list[str]) -> _Neighbours:
    geography = weak.site.geography()
    placed = [bus for bus in buses if bus in geography.buses_m and bus not in geography.unplaced]
    points_m = np.reshape([geography.buses_m[bus] for bus in placed], (-1, 2))
    nearest = KDTree(points_m).query(points_m, _NEIGHBOURS, distance_upper_bound=_FARTHEST_M)
    for bus, distances_m, numbers in zip(placed, *nearest, strict=True):
        found = zip(numbers.tolist(), distances_m.tolist(), strict=True)
        yield bus, [(placed[number], ROUTE_PER_LINE * away_m) for number, away_m in found if number < len(placed)]


def _along_lines(weak: Weakness, buses: list[str]) -> _Neighbours:
    routes, graph = weak.site.geography().lines, nx.Graph()
    graph.add_nodes_from(buses)
    for bus, link in weak.feeding.items():
        length_m = max((routes[name].length_m for name in link.names if name in routes), default=0.0)
        graph.add_edge(weak.parent[bus], bus, weight=length_m)
    for bus in buses:
        yield bus, list(nx.single_source_dijkstra_path_length(graph, bus, _FARTHEST_M).items())[:_NEIGHBOURS]
