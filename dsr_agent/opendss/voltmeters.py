"""Reading each gauge as the loads at it see their voltage."""

from collections.abc import Mapping

import numpy as np

from dsr_agent.feeder.elements import Complexes, Floats, Node
from dsr_agent.feeder.feeder import Feeder

_UNCONNECTED_PU = 0.5


class Voltmeters:
    """A phase is read against the neutral of its loads, where that is a conductor of its own.

    A load that is connected in another way than its gauge takes the gauge over while it is further outside the band.
    `position` gives each node's place, by its name, in the engine's vector of voltages.
    """

    def __init__(self, feeder: Feeder, position: Mapping[str, int], band_pu: tuple[float, float]) -> None:
        self._gauges, self._band_pu = feeder.nominal.gauges, band_pu
        nodes, gauges = feeder.nominal.nodes, self._gauges
        gauge_at = {nodes[node]: number for number, node in enumerate(gauges.node.tolist())}
        seen: dict[tuple[int, Node, Node], None] = {}
        for load in feeder.loads.values():
            for node, back in load.legs:
                if node in gauge_at:
                    seen[gauge_at[node], node, back or (load.bus, load.neutral)] = None
        shifted = {gauge for gauge, _, back in seen if _is_neutral(feeder, back) and gauges.other[gauge] < 0}
        rows = []
        for gauge, node, back in seen:
            other = gauges.other[gauge]
            if back[1] == 0 and gauge not in shifted:
                continue
            if other >= 0 and (
                _is_neutral(feeder, back) or back == nodes[other]
            ):  # a three-wire section has no neutral to read
                continue
            phasor_v = feeder.nominal.phasors_v[feeder.node_index[node]]
            back_v = feeder.nominal.phasors_v[feeder.node_index[back]] if back in feeder.node_index else 0
            if abs(phasor_v - back_v) > 0.1 * abs(phasor_v):
                base_v = feeder.base_v(node) * abs(phasor_v - back_v) / abs(phasor_v)
                places = position[f"{node[0]}.{node[1]}"], position.get(f"{back[0]}.{back[1]}", -1)
                rows.append((gauge, *places, _is_neutral(feeder, back), base_v))
        self._use(np.array(rows, float).reshape(-1, 5))
        self._first_reading = True

    def read_pu(self, volts: Complexes, engine_volts: Complexes) -> Floats:
        """`volts` are those of the feeder's nodes. The first reading must be of the healthy feeder."""
        gauges_pu = abs(self._gauges.across(volts)) / self._gauges.base_v
        if self._first_reading:  # a load whose neutral is joined to nothing says nothing of its bus
            live = gauges_pu[self._gauge] > _UNCONNECTED_PU
            self._use(self._rows[~(live & (self._seen_pu(engine_volts) < _UNCONNECTED_PU))])
            self._first_reading = False
        if len(self._gauge):
            seen_pu = self._seen_pu(engine_volts)
            gauges_pu[self._gauge[self._to_neutral]] = seen_pu[self._to_neutral]
            outside = self._outside(seen_pu)
            worse = np.flatnonzero(outside > np.maximum(self._outside(gauges_pu[self._gauge]), 0))
            worse = worse[np.argsort(outside[worse])]  # of several for one gauge, the last stays
            gauges_pu[self._gauge[worse]] = seen_pu[worse]
        return np.asarray(gauges_pu, float)

    def _use(self, rows: Floats) -> None:
        self._rows = rows
        self._gauge, self._first, self._back = rows.T[:3].astype(np.intp)
        self._to_neutral, self._base_v = rows[:, 3] > 0, rows[:, 4]

    def _seen_pu(self, engine_volts: Complexes) -> Floats:
        across_v = engine_volts[self._first] - np.where(self._back < 0, 0, engine_volts[self._back])
        return np.asarray(abs(across_v) / self._base_v, float)

    def _outside(self, values_pu: Floats) -> Floats:
        return np.asarray(np.maximum(self._band_pu[0] - values_pu, values_pu - self._band_pu[1]), float)


def _is_neutral(feeder: Feeder, node: Node) -> bool:
    """Whatever its number: it is not ground, and no supply feeds it."""
    return node[1] > 0 and node not in feeder.node_index
