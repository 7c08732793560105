"""Charging a run's energy not served to the faults that caused it."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise

import networkx as nx
import numpy as np

from dsr_agent.feeder.elements import Floats, bare, shown
from dsr_agent.feeder.feeder import GRID, Feeder
from dsr_agent.messages import Json

_ON_PATH = np.inf


class Attribution:
    """A dark load's loss is shared equally by the faults on its normal supply path.

    With none there, it goes to the nearest fault that is not yet cut clear, or else to the nearest of all.
    """

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        graph = nx.Graph((GRID, source.bus) for source in feeder.equipment.sources.values())
        for branch in feeder.branches.values():
            if not branch.normally_open:
                graph.add_edges_from((branch.buses[0], bus) for bus in branch.buses[1:])
        self._parent: dict[str, str] = dict(nx.bfs_predecessors(graph, GRID))
        self._depth = {GRID: 0}
        for bus, parent in self._parent.items():
            self._depth[bus] = self._depth[parent] + 1
        # In preorder, all that a bus feeds has consecutive numbers.
        tree = nx.DiGraph((parent, bus) for bus, parent in self._parent.items())
        self._first = {bus: number for number, bus in enumerate(nx.dfs_preorder_nodes(tree, GRID))}
        self._size = dict.fromkeys(self._first, 1)
        for bus, parent in reversed(self._parent.items()):
            self._size[parent] += self._size[bus]
        self._load_numbers = np.array([self._first.get(load.bus, 0) for load in feeder.loads.values()], np.intp)
        self._load_index = {bare(name): number for name, number in feeder.load_index.items()}

    def energy_kwh(
        self, rows: list[Json], events: list[Json], interruptions: Iterable[tuple[str, int, int]]
    ) -> dict[str, float]:
        """For each element that failed."""
        damage = [event for event in events if event["kind"] in ("fault", "clear", "repair")]
        names = list(dict.fromkeys(event["element"] for event in damage))
        if not names:
            return {}
        number = {name: k for k, name in enumerate(names)}
        nearness = np.array([self._nearness(name) for name in names])
        toggles: dict[float, list[int]] = defaultdict(list)
        for load, start_s, end_s in interruptions:
            toggles[start_s].append(self._load_index[load])
            toggles[end_s].append(self._load_index[load])
        dark = np.zeros(len(self._load_numbers), bool)
        out: Counter[int] = Counter()
        cleared: set[int] = set()
        shares, total_kwh = np.zeros(len(names)), np.zeros(len(names))
        suspects: list[int] = []
        damage.reverse()
        for row, after in pairwise(rows):
            changed = row["time_s"] in toggles
            np.logical_xor.at(dark, np.array(toggles.get(row["time_s"], []), np.intp), True)
            while damage and damage[-1]["time_s"] <= row["time_s"]:
                event, changed = damage.pop(), True
                element = number[event["element"]]
                out[element] += {"fault": 1, "clear": 0, "repair": -1}[event["kind"]]
                (cleared.add if event["kind"] == "clear" else cleared.discard)(element)
            # The switching that follows the last repair is still that fault's doing.
            suspects = sorted(+out) or suspects
            if changed and suspects:
                uncleared = np.array([element not in cleared for element in suspects])
                shares[:] = 0
                shares[suspects] = self._shares(nearness[suspects][:, dark], uncleared, self._feeder.load_kw[dark])
            total_kwh += shares * (row["demand_kw"] - row["served_kw"]) * (after["time_s"] - row["time_s"]) / 3600
        return {shown(name): round(kwh, 3) for name, kwh in zip(names, total_kwh.tolist(), strict=True)}

    def _shares(self, nearness: Floats, uncleared: Floats, dark_kw: Floats) -> Floats:
        if dark_kw.sum() <= 0:
            return np.full(len(nearness), 1 / len(nearness))  # load is only curtailed
        ranks = nearness + len(self._depth) * uncleared[:, None]
        guilty = ranks == ranks.max(axis=0)
        return np.asarray((guilty / guilty.sum(axis=0)) @ dark_kw / dark_kw.sum())

    def _nearness(self, name: str) -> Floats:
        """For each load, how many buses its supply path shares with the element's."""
        equipment = self._feeder.equipment
        branch, device = equipment.branches.get(name), equipment.sources.get(name) or equipment.units.get(name)
        buses = branch.buses if branch else (device.bus,) if device else ()
        path = [max((bus for bus in buses if bus in self._depth), key=self._depth.__getitem__, default=GRID)]
        while path[-1] != GRID:
            path.append(self._parent[path[-1]])
        nearness = np.zeros(len(self._first))
        for bus in reversed(path):
            nearness[self._first[bus] : self._first[bus] + self._size[bus]] = self._depth[bus]
        feeds = not branch.normally_open and self._parent.get(path[0]) in buses if branch else name in equipment.sources
        if feeds:
            nearness[self._first[path[0]] : self._first[path[0]] + self._size[path[0]]] = _ON_PATH
        return nearness[self._load_numbers]
