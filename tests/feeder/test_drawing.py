"""Where the map puts buses that have no coordinates."""

import math
import random
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from helpers import scenario
from scipy.spatial import KDTree

from dsr_agent.feeder.drawing import draw
from dsr_agent.feeder.geography import Geography
from dsr_agent.opendss.site import load_site
from dsr_agent.scenario.loading import load_scenario
from dsr_agent.world.grid.network import describe_network

NOWHERE = Geography({}, {}, "0", "schematic", None)


def feeder_graph(graph):
    graph = nx.relabel_nodes(graph, str)
    nx.set_edge_attributes(graph, 100.0, "length_m")
    nx.set_edge_attributes(graph, 100.0, "path_m")
    return graph


def random_tree(size, seed):
    """With at most four lines at a bus."""
    chance, tree = random.Random(seed), nx.empty_graph(1)
    for bus in range(1, size):
        tree.add_edge(chance.choice([x for x in range(max(bus - 8, 0), bus) if tree.degree[x] < 4 - (x == 0)]), bus)
    return feeder_graph(tree)


@pytest.mark.parametrize("seed", range(5))
def test_a_small_radial_feeder_is_drawn_at_right_angles_and_no_lines_cross(seed):
    tree = random_tree(90, seed)
    positions, placement, made_up = draw(tree, NOWHERE)
    assert (placement, made_up) == ("schematic", 90)
    boxes = {edge: np.sort([positions[bus] for bus in edge], axis=0) for edge in tree.edges}
    assert all((low == high).sum() == 1 for low, high in boxes.values())
    for one, other in combinations(boxes, 2):
        touch = (boxes[one][0] <= boxes[other][1]).all() and (boxes[other][0] <= boxes[one][1]).all()
        assert touch == bool(set(one) & set(other))


@pytest.mark.parametrize(
    "graph",
    [
        nx.empty_graph(1),
        nx.empty_graph(3),
        nx.path_graph(2),
        nx.path_graph(400),
        nx.star_graph(12),
        nx.complete_graph(8),
    ],
)
def test_odd_feeders_get_a_place_for_each_bus(graph):
    positions, *_ = draw(feeder_graph(graph), NOWHERE)
    assert np.isfinite(list(positions.values())).all()
    assert len({(round(x), round(y)) for x, y in positions.values()}) == len(graph)


def test_a_mesh_is_unfolded():
    mesh = feeder_graph(nx.grid_2d_graph(30, 30))
    positions, *_ = draw(mesh, NOWHERE)
    points = np.array(list(positions.values()))
    nearest = KDTree(points).query(points, 2)[0][:, 1]
    assert nearest.min() > 0.4 * max(math.dist(positions[one], positions[other]) for one, other in mesh.edges)


def test_buses_without_coordinates_lie_between_and_beside_those_with_them():
    lengths_m = {"s a": 100, "a b": 300, "b c": 400, "c d": 200, "c e": 50, "c far": 100}
    body = "".join(
        "new line.{0}{1} bus1={0} bus2={1} linecode=wire length={2} units=m\n".format(*ends.split(), length_m)
        for ends, length_m in lengths_m.items()
    )
    places = {"s": (5e5, 4e6), "b": (5e5 + 400, 4e6), "c": (5e5 + 800, 4e6), "far": (0, 0)}
    edits = "".join(f"setbusxy bus={bus} x={x} y={y}\n" for bus, (x, y) in places.items())
    network = describe_network(load_site(load_scenario(scenario(body + "new load.d bus1=d kw=1", edits))))
    at = {bus["name"]: bus["position"] for bus in network["buses"]}
    assert (network["placement"], network["buses_without_coordinates"]) == ("drawing", 4)
    for ends, length_m in lengths_m.items():
        assert math.dist(*(at[bus] for bus in ends.split())) == pytest.approx(length_m, abs=0.5)
    assert {bus["name"]: bus["distance_km"] for bus in network["buses"]}["d"] == 1.0
