"""The feeder without load: which nodes can ever be live, their nominal phasors, and how voltage is read."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from networkx.utils import UnionFind
from scipy import sparse
from scipy.sparse.linalg import splu

from dsr_agent.feeder.elements import Branch, Complexes, Equipment, Floats, Ints, Node
from dsr_agent.feeder.layout import grow
from dsr_agent.feeder.phases import PhaseReach

_ROTATION = np.exp(-2j * np.pi / 3)
_PLAUSIBLE_PU = (0.75, 1.3)
_CENTRING_VA = 1e4


@dataclass(frozen=True, eq=False)
class Gauges:
    """The voltages that limits apply to: each node against ground or, in a three-wire section, the next phase."""

    node: Ints
    other: Ints
    """-1 for ground."""
    base_v: Floats

    def across(self, volts: Complexes) -> Complexes:
        return volts[self.node] - np.where(self.other >= 0, volts[self.other], 0)


@dataclass(frozen=True, eq=False)
class Nominal:
    nodes: tuple[Node, ...]
    """Bus by bus, nearest the supply first."""
    phasors_v: Complexes
    branches: dict[str, Branch]
    """Those that can carry power, without conductors that nothing feeds."""
    centring_s: dict[str, float]
    """Zero-sequence admittances that give each ungrounded section a neutral, and draw nothing from it."""
    ungrounded: frozenset[str]
    three_wire: frozenset[str]
    """Buses where voltage is read between phases: the ungrounded ones, or all if no load uses a neutral."""
    gauges: Gauges
    rebased: frozenset[str]
    """Buses whose voltage base was missing or implausible, and now follows from the transformer ratios."""


def find_nominal(equipment: Equipment) -> Nominal:
    anchors, feeding, live = _feed_everything(equipment)
    branches = {name: kept for name, branch in equipment.branches.items() if (kept := _live_part(branch, live))}
    feeding = [branches[branch.name] for branch in feeding if branch.name in branches]
    order = _supply_order(feeding, [bus for bus, _ in anchors])
    nodes = tuple((bus, phase) for bus in order for phase in (1, 2, 3) if (bus, phase) in live)
    index = {node: number for number, node in enumerate(nodes)}
    ungrounded = _ungrounded_buses(order, feeding, {bus for bus, _ in anchors})
    centring_s = {
        winding.nodes[0][0]: _CENTRING_VA / winding.nominal_v**2
        for branch in feeding
        for winding in branch.windings
        if winding.nodes[0][0] in ungrounded and all((winding.nodes[0][0], phase) in live for phase in (1, 2, 3))
    }
    stamps = [([index[node] for node in branch.nodes], branch.admittance_s) for branch in feeding]
    stamps += [([index[bus, p] for p in (1, 2, 3)], np.full((3, 3), complex(y))) for bus, y in centring_s.items()]
    phasors_v = _solve_unloaded(assemble(stamps, len(nodes)), {index[node]: v for node, v in anchors.items()})
    three_wire = frozenset(order if equipment.all_loads_delta else ungrounded)
    gauges, rebased = _gauges(index, phasors_v, three_wire, equipment.base_v)
    return Nominal(nodes, phasors_v, branches, centring_s, frozenset(ungrounded), three_wire, gauges, rebased)


def assemble(stamps: Iterable[tuple[Sequence[int], Complexes]], size: int) -> sparse.csc_array:
    """Add up the elements' matrices, each on its own nodes."""
    by_size: dict[int, list[tuple[Sequence[int], Complexes]]] = defaultdict(list)
    for stamp in stamps:
        by_size[len(stamp[0])].append(stamp)
    rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0, complex)]
    for width, alike in by_size.items():
        nodes = np.array([stamp[0] for stamp in alike])
        rows.append(np.repeat(nodes, width, axis=1).ravel())
        columns.append(np.tile(nodes, width).ravel())
        values.append(np.array([stamp[1] for stamp in alike]).ravel())
    return sparse.csc_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (size, size))


def _feed_everything(equipment: Equipment) -> tuple[dict[Node, complex], list[Branch], set[Node]]:
    """Feed from the sources, then through ties into what is normally dark, then from black-start units."""
    anchors = {
        node: complex(phasor)
        for source in equipment.sources.values()
        for node, phasor in zip(source.nodes, source.phasors_v, strict=True)
    }
    units = sorted((unit for unit in equipment.units.values() if unit.black_start), key=lambda unit: unit.rank)
    nodes = {node for branch in equipment.branches.values() for node in branch.nodes}
    nodes |= anchors.keys() | {node for unit in units for node, _ in unit.legs}
    feeding = [branch for branch in equipment.branches.values() if not branch.normally_open]
    ties = sorted((b for b in equipment.branches.values() if b.normally_open), key=lambda b: -len(b.nodes))
    sections = UnionFind()
    for branch in feeding:
        sections.union(*branch.buses)
    while True:
        fed = {sections[bus] for bus, _ in anchors}
        tie = next((tie for tie in ties if len({sections[bus] in fed for bus in tie.buses}) == 2), None)
        unit = next((unit for unit in units if sections[unit.bus] not in fed and equipment.base_v[unit.bus]), None)
        if tie:
            feeding += [other for other in ties if set(other.buses) == set(tie.buses)]
            sections.union(*tie.buses)
        elif unit:
            anchors |= {node: equipment.base_v[unit.bus] * _ROTATION ** (node[1] - 1) for node, _ in unit.legs}
        else:
            return anchors, feeding, PhaseReach(nodes, feeding).supplied(anchors)


def _live_part(branch: Branch, live: set[Node]) -> Branch | None:
    if live.issuperset(branch.nodes):
        return branch
    half = len(branch.nodes) // 2
    kept = [k for k in range(half) if branch.nodes[k] in live and branch.nodes[half + k] in live]
    if branch.windings or not kept:
        return None
    series = np.linalg.inv(np.linalg.inv(branch.admittance_s[:half, :half])[np.ix_(kept, kept)])
    nodes = tuple(branch.nodes[end + k] for end in (0, half) for k in kept)
    return replace(branch, nodes=nodes, admittance_s=np.kron([[1, -1], [-1, 1]], series))


def _supply_order(branches: list[Branch], roots: list[str]) -> list[str]:
    neighbours: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for branch in branches:
        for bus in branch.buses:
            neighbours[bus] += ((other, 0.0) for other in branch.buses)
    return [*dict.fromkeys(roots), *grow(roots, neighbours)]


def _ungrounded_buses(buses: list[str], branches: list[Branch], grounded: set[str]) -> set[str]:
    zones = UnionFind()
    for branch in branches:
        if not branch.windings:
            zones.union(*branch.buses)
    grounded = grounded | {w.nodes[0][0] for branch in branches for w in branch.windings if w.grounded}
    grounded_zones = {zones[bus] for bus in grounded}
    return {bus for bus in buses if zones[bus] not in grounded_zones}


def _solve_unloaded(admittance: sparse.csc_array, anchors: Mapping[int, complex]) -> Complexes:
    phasors = np.zeros(admittance.shape[0], complex)
    phasors[list(anchors)] = list(anchors.values())
    free = np.flatnonzero(phasors == 0)
    if len(free):
        phasors[free] = splu(admittance[free][:, free].tocsc()).solve(-(admittance @ phasors)[free])
    return phasors


def _gauges(
    index: Mapping[Node, int], phasors_v: Complexes, three_wire: frozenset[str], base_v: Mapping[str, float]
) -> tuple[Gauges, frozenset[str]]:
    rows = []
    for (bus, phase), number in index.items():
        alone = all((bus, other) not in index for other in (1, 2, 3) if other != phase)
        if bus not in three_wire or alone:
            rows.append((bus, number, -1, base_v[bus]))
        elif (bus, phase % 3 + 1) in index:
            rows.append((bus, number, index[bus, phase % 3 + 1], base_v[bus] * 3**0.5))
    buses, node, other, bases = (np.array(column) for column in zip(*rows, strict=True))
    nominal_v = abs(Gauges(node, other, bases).across(phasors_v))
    wrong = (nominal_v < _PLAUSIBLE_PU[0] * bases) | (nominal_v > _PLAUSIBLE_PU[1] * bases)
    return Gauges(node, other, np.where(wrong, nominal_v, bases)), frozenset(buses[wrong].tolist())
