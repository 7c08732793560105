"""Reading lines, transformers, regulators and shunts from the engine's admittance matrices."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from dsr_agent.feeder.elements import Branch, Complexes, Leg, Node, Regulator, Shunt, Winding, bare
from dsr_agent.opendss.engine import WHOLE_MATRIX, Engine, each_branch, open_conductors, select
from dsr_agent.opendss.ratings import Ratings

Conductors = list[Node | None]

_SERIES_FLOOR_PU = 0.3
"""Magnetising admittances lie far below this, and leakage admittances far above."""
_FLOATING = 1e-9
_CENTRING = 1e-4


def terminals(element: Engine) -> tuple[list[str], list[Conductors]]:
    """The active element's buses and, for each, the node of every conductor; None is ground or neutral."""
    buses = [spec.partition(".")[0].lower() for spec in element.BusNames()]
    order = element.NodeOrder().tolist()
    width = len(order) // len(buses)
    return buses, [
        [(bus, phase) if 1 <= phase <= 3 else None for phase in order[k * width : (k + 1) * width]]
        for k, bus in enumerate(buses)
    ]


def legs_of(conductors: Conductors, phases: int, delta: bool) -> tuple[Leg, ...]:
    if delta and phases > 1:
        pairs = [(conductors[k], conductors[(k + 1) % 3]) for k in range(min(phases, 3))]
    else:
        back = conductors[phases] if len(conductors) > phases else None
        pairs = [(conductors[k], back if phases == 1 else None) for k in range(phases)]
    return tuple((first, b if a else None) for a, b in pairs if a != b and (first := a or b))


@dataclass
class Wiring:
    branches: dict[str, Branch] = field(default_factory=dict)
    regulators: dict[str, Regulator] = field(default_factory=dict)
    shunts: dict[str, Shunt] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)
    half_open: list[str] = field(default_factory=list)
    spare_ends: dict[str, tuple[int, str]] = field(default_factory=dict)


def read_wiring(dss: Engine, disabled_lines: set[str], ratings: Ratings) -> Wiring:
    """Read every power delivery element. This closes them all, since an open one hides its admittance."""
    wiring = Wiring()
    opened = set(disabled_lines)
    for element in each_branch(dss):
        if poles := open_conductors(element):
            opened.add(element.Name().lower())
            if len({conductor for _, conductor in poles}) < element.NumPhases():
                wiring.half_open.append(element.Name().lower())
            for pole in poles:
                element.Close(*pole)
    steps = {}
    for bank in dss.Capacitors:
        name, states = f"capacitor.{bank.Name()}", tuple(int(step) for step in bank.States())
        steps[name] = states if any(states) else (1,) * len(states)
        if not any(states):
            opened.add(name)
            bank.States(list(steps[name]))
    dss.Solution.BuildYMatrix(WHOLE_MATRIX, False)
    tapped = {f"transformer.{control.Transformer()}".lower(): control.TapWinding() for control in dss.RegControls}
    controlled = {f"capacitor.{control.Capacitor()}".lower() for control in dss.CapControls}
    marked = {f"line.{line.Name()}" for line in dss.Lines if line.IsSwitch()}
    marked |= {control.SwitchedObj().lower() for control in dss.SwtControls}
    locked = {control.SwitchedObj().lower() for control in dss.SwtControls if control.IsLocked()}
    for name in [element.Name().lower() for element in each_branch(dss)]:
        element = select(dss, name)
        kind = name.partition(".")[0]
        buses, ends = terminals(element)
        matrix = element.YPrim().view(complex).reshape(len(ends) * len(ends[0]), -1).T
        if kind in ("capacitor", "reactor") and len(set(buses)) == 1:
            nodes, admittance = _on_nodes(matrix, [node for end in ends for node in end])
            if nodes:
                on, floating = name not in opened, bool(element.NodeOrder().max() > 3)
                wiring.shunts[name] = Shunt(
                    name, buses[0], nodes, admittance, steps.get(name, ()), on, name in controlled, floating
                )
        elif kind in ("transformer", "autotrans") and len(set(buses)) > 1:
            rating_a = ratings.of(name, element)[0]
            nodes, admittance, windings = _transformer(dss, name, matrix, ends, tapped.get(name), wiring)
            distinct = tuple(dict.fromkeys(bus for bus, _ in nodes))
            wiring.branches[name] = Branch(name, distinct, nodes, admittance, rating_a, windings, name in opened)
        elif kind in ("line", "reactor", "capacitor") and buses[0] != buses[1] and (found := _series(matrix, ends)):
            flags = (name in opened, name in marked, name in disabled_lines)
            rating_a, default = ratings.of(name, element)
            width = len(ends[0])
            charging_s = 2 * float(abs(matrix[:width, :width] + matrix[:width, width:]).sum(axis=1).max())
            more: dict[str, Any] = {"charging_s": charging_s, "locked": name in locked, "default_rating": default}
            wiring.branches[name] = Branch(name, tuple(buses), *found, rating_a, (), *flags, **more)
        elif kind == "line" and buses[0] != buses[1] and (spare := _spare_end(element, buses, ends)):
            wiring.spare_ends[name] = spare
        elif any(node for end in ends for node in end):
            wiring.skipped.append(name)
        if name in opened and name not in wiring.branches and not steps.get(name):
            select(dss, name).Open(1, 0)
    for devices, protection in ((dss.Fuses, "fuse"), (dss.Reclosers, "breaker"), (dss.Relays, "breaker")):
        for device in devices:
            if branch := wiring.branches.get(device.SwitchedObj().lower()):
                bus = branch.buses[min(device.SwitchedTerm(), len(branch.buses)) - 1]
                wiring.branches[branch.name] = replace(
                    branch, protection="fuse" if protection == "fuse" else "breaker", protected_bus=bus
                )
    return wiring


def _spare_end(element: Engine, buses: list[str], ends: list[Conductors]) -> tuple[int, str] | None:
    """Some feeders keep a tie open by ending it on nodes that nothing else uses."""
    nodes = element.NodeOrder().reshape(2, -1)
    for end in (0, 1):
        if nodes[end].min() > 3 and all(ends[1 - end]):
            return end + 1, ".".join([buses[end], *map(str, nodes[1 - end])])
    return None


def _series(matrix: Complexes, ends: list[Conductors]) -> tuple[tuple[Node, ...], Complexes] | None:
    """The phase conductors of a line, without its charging."""
    width = len(ends[0])
    kept = [k for k in range(width) if ends[0][k] and ends[1][k]]
    if not kept:
        return None
    mutual = matrix[:width, width:] if len(kept) == width else matrix[:width, width:][np.ix_(kept, kept)]
    half = len(kept)
    admittance = np.empty((2 * half, 2 * half), complex)
    admittance[:half, half:] = admittance[half:, :half] = mutual
    admittance[:half, :half] = admittance[half:, half:] = -mutual
    return tuple(node for end in ends for k in kept if (node := end[k])), admittance


def _on_nodes(matrix: Complexes, conductors: Conductors) -> tuple[tuple[Node, ...], Complexes]:
    nodes = tuple(dict.fromkeys(node for node in conductors if node))
    incidence = np.array([[node == conductor for conductor in conductors] for node in nodes], float)
    incidence = incidence.reshape(len(nodes), len(conductors))
    return nodes, incidence @ matrix @ incidence.T


def _transformer(
    dss: Engine, name: str, matrix: Complexes, ends: list[Conductors], tapped: int | None, wiring: Wiring
) -> tuple[tuple[Node, ...], Complexes, tuple[Winding, ...]]:
    phases, width = dss.CktElement.NumPhases(), len(ends[0])
    is_auto = name.startswith("autotrans.")
    if is_auto:  # the series winding ends on the second bus
        ends = [ends[0][:phases] + ends[1][:phases], *ends[1:]]
    windings = []
    for number, (end, (kv, kva, delta)) in enumerate(zip(ends, _winding_ratings(dss, name), strict=True), 1):
        used = end[:phases] if delta and phases == 3 else end[: phases + 1]
        if is_auto and not delta:
            used = [*end[:phases], None]
        windings.append(Winding(tuple(node for node in used if node), None in used, kv * 1e3))
        if number == 1:
            base_va = kva * 1e3
        if number == tapped:
            dss.Transformers.Wdg(number)
            wiring.regulators[name] = _regulator(dss.Transformers, name, number, legs_of(end, phases, False))
            turns = np.ones(len(matrix))
            turns[(number - 1) * width : number * width] = dss.Transformers.Tap()
            matrix = matrix * np.outer(turns, turns)
    nodes, admittance = _on_nodes(matrix, [node for end in ends for node in end])
    volts = {node: winding.nominal_v for winding in windings for node in winding.nodes}
    scale = np.array([volts.get(node, 1.0) for node in nodes]) / base_va**0.5
    admittance = _without_magnetising((admittance * np.outer(scale, scale)).tobytes()) / np.outer(scale, scale)
    for winding in windings:
        if not winding.grounded:  # keeps a floating winding's matrix regular
            rows = [nodes.index(node) for node in winding.nodes]
            admittance[rows, rows] *= 1 + _FLOATING
            if len(rows) == 3:  # and gives it a neutral when it is fed backwards
                admittance[np.ix_(rows, rows)] += _CENTRING * abs(admittance[rows[0], rows[0]])
    return nodes, admittance, tuple(winding for winding in windings if winding.nodes)


def _winding_ratings(dss: Engine, name: str) -> list[tuple[float, float, bool]]:
    """Each winding's kV and kVA, and whether it is in delta."""
    if name.startswith("autotrans."):
        kvs, kvas, conns = (
            dss.Properties.Value(key).strip("[] ").replace(",", " ").split() for key in ("kvs", "kvas", "conns")
        )
        return [(float(kv), float(kva), c.lower() == "delta") for kv, kva, c in zip(kvs, kvas, conns, strict=True)]
    transformer = dss.Transformers
    transformer.Name(bare(name))
    ratings = []
    for number in range(1, transformer.NumWindings() + 1):
        transformer.Wdg(number)
        ratings.append((transformer.kV(), transformer.kVA(), transformer.IsDelta()))
    return ratings


@lru_cache(256)
def _without_magnetising(matrix_pu: bytes) -> Complexes:
    """Cached because a feeder has thousands of service transformers of a few types."""
    flat = np.frombuffer(matrix_pu, complex)
    left, strengths, right = np.linalg.svd(flat.reshape(math.isqrt(len(flat)), -1))
    kept = strengths > min(_SERIES_FLOOR_PU, strengths[0] / 10)
    return np.asarray((left * (strengths * kept)) @ right, complex)


def _regulator(transformer: Engine, name: str, winding: int, legs: tuple[Leg, ...]) -> Regulator:
    low, high, ratio = transformer.MinTap(), transformer.MaxTap(), transformer.Tap()
    step = (high - low) / max(transformer.NumTaps(), 1) or 1.0
    tap = round((ratio - 1) / step)
    neutral = round(ratio - tap * step, 9)
    lowest, highest = math.ceil((low - neutral) / step - 1e-6), math.floor((high - neutral) / step + 1e-6)
    return Regulator(name, winding, legs, step, neutral, min(lowest, tap), max(highest, tap), tap)
