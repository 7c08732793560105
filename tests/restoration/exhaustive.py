"""Random balanced feeders, and their optimum by trying everything. None of the product's code is used."""

import itertools
import math
import random
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import yaml
from scipy.optimize import linprog

KV = 12.47
BAND = (0.95, 1.04)
TAPS = range(-4, 5)
TAP_STEP = 0.0125


@dataclass
class Toy:
    lines: dict = field(default_factory=dict)  # name: (a, b, r_ohm, x_ohm)
    ties: set = field(default_factory=set)
    switches: set = field(default_factory=set)
    regulator: tuple | None = None  # (input bus, output bus)
    loads: dict = field(default_factory=dict)  # bus: (kw, kvar, min_fraction, priority)
    units: dict = field(default_factory=dict)  # name: (bus, kw, black_start)
    solar: dict = field(default_factory=dict)  # name: (bus, kw)
    outages: list = field(default_factory=list)
    cost_kw: float = 1.0


def random_toy(seed):
    rng = random.Random(seed)
    toy, count = Toy(cost_kw=rng.choice([1.0, 1.0, 30.0])), rng.randint(6, 8)
    regulated = rng.randrange(2, count) if rng.random() < 0.6 else None
    for bus in range(1, count):
        parent = rng.randrange(max(0, bus - 2), bus)
        if bus == regulated:
            toy.regulator = (parent, bus)
        else:
            toy.lines[f"l{bus}"] = (parent, bus, round(rng.uniform(0.3, 1.2), 2), round(rng.uniform(0.3, 1.2), 2))
        if rng.random() < 0.85:
            kw = rng.randrange(60, 400, 10)
            toy.loads[bus] = (kw, round(kw * rng.uniform(0.1, 0.5)), rng.choice([1, 1, 1, 0.4]), rng.choice([1, 1, 3]))
    toy.switches = set(rng.sample(sorted(toy.lines), 3))
    joined = {frozenset(line[:2]) for line in toy.lines.values()} | {frozenset(toy.regulator or ())}
    apart = [pair for pair in itertools.combinations(range(count), 2) if frozenset(pair) not in joined]
    for number, (a, b) in enumerate(rng.sample(apart, 2)):
        toy.lines[f"t{number}"] = (a, b, round(rng.uniform(3, 14), 2), round(rng.uniform(3, 14), 2))
        toy.ties.add(f"t{number}")
    toy.switches |= toy.ties
    rating = rng.randrange(200, 700, 50)
    for number in range(rng.choice([0, 1, 2, 2, 3])):
        kw = rating if rng.random() < 0.5 else rng.randrange(100, 800, 50)
        toy.units[f"g{number}"] = (rng.randrange(1, count), kw, rng.random() < 0.8)
    toy.solar = {f"pv{n}": (rng.randrange(1, count), rng.randrange(50, 400, 10)) for n in range(rng.randint(0, 2))}
    toy.outages = rng.sample(sorted(toy.lines.keys() - toy.ties)[:4], rng.choice([1, 1, 2]))
    return toy


def write_scenario(toy, folder, **agent):
    dss = [f"new circuit.toy bus1=b0 basekv={KV} r1=0 x1=1e-6 r0=0 x0=1e-6"]
    for name, (a, b, r, x) in toy.lines.items():
        dss.append(f"new line.{name} bus1=b{a} bus2=b{b} r1={r} x1={x} r0={3 * r} x0={3 * x} c1=0 c0=0")
    if toy.regulator:
        a, b = toy.regulator
        dss.append(f"new transformer.reg buses=[b{a} b{b}] kvs=[{KV} {KV}] kvas=[9000 9000] xhl=1e-4 %loadloss=0 ppm=0")
        dss.append("~ wdg=2 mintap=0.95 maxtap=1.05 numtaps=8")
        dss.append("new regcontrol.reg transformer=reg winding=2 vreg=120 band=30")
    dss += [f"new load.d{bus} bus1=b{bus} kv={KV} kw={d[0]} kvar={d[1]} vminpu=0.7" for bus, d in toy.loads.items()]
    dss += [f"new generator.{n} bus1=b{u[0]} kv={KV} kw=0 kvar=0 kva={2 * u[1]}" for n, u in toy.units.items()]
    dss += [f"new pvsystem.{n} bus1=b{bus} kv={KV} pmpp={kw} kva={kw}" for n, (bus, kw) in toy.solar.items()]
    dss += [f"set voltagebases=[{KV}]", "calcv", *(f"open line.{name} 1" for name in sorted(toy.ties))]
    (folder / "toy.dss").write_text("\n".join(dss))
    scenario = {
        "feeder": "toy.dss",
        "switches": sorted(toy.switches),
        "voltage_limits": list(BAND),
        "generators": {n: {"kw": kw, "kvar": kw / 2, "black_start": able} for n, (_, kw, able) in toy.units.items()},
        "loads": {f"d{bus}": {"min_fraction": d[2], "priority": d[3]} for bus, d in toy.loads.items()},
        "agent": {"switching_cost_kw": toy.cost_kw, **agent},
    }
    (folder / "toy.yaml").write_text(yaml.safe_dump(scenario))
    return folder / "toy.yaml"


def graph_of(toy, closed):
    graph = nx.Graph()
    graph.add_nodes_from(bus for line in toy.lines.values() for bus in line[:2])
    for name, (a, b, r, x) in toy.lines.items():
        if name not in toy.outages and (name in closed or name not in toy.switches):
            graph.add_edge(a, b, z=complex(r, x) / KV**2 / 1e3)
    if toy.regulator:
        graph.add_edge(*toy.regulator, z=None)
    return graph


def leader_of(toy, buses):
    able = [(-kw, name) for name, (bus, kw, black_start) in toy.units.items() if black_start and bus in buses]
    return min(able)[1] if able else None


def optimum(toy, band=BAND):
    """The best objective in kW with nothing live interrupted, or None; and the kinds of situation that it is."""
    normal = toy.switches - toy.ties
    live = nx.node_connected_component(graph_of(toy, normal), 0)
    operable = sorted(toy.switches - set(toy.outages))
    best, kinds, known = None, set(), {}
    for size in range(len(operable) + 1):
        for closed in itertools.combinations(operable, size):
            graph = graph_of(toy, closed)
            if not nx.is_forest(graph):
                continue
            total, found = -toy.cost_kw * len((normal - set(toy.outages)) ^ set(closed)), set()
            for buses in nx.connected_components(graph):
                tree = graph.subgraph(buses)
                key = (frozenset(buses), frozenset(map(frozenset, tree.edges)))
                if key not in known:
                    known[key] = _island(toy, tree, band)
                value, features = known[key]
                total += value if 0 in buses or buses & live else max(value, 0)
                found |= features if value > 0 or "solar left dark" in features else set()
            if total > -math.inf and (best is None or total > best):
                best, kinds = total, found
    return best, kinds


def _island(toy, tree, band):
    leader = None if 0 in tree else leader_of(toy, tree)
    if 0 not in tree and not leader:
        return -math.inf, {"solar left dark"} if any(bus in tree for bus, _ in toy.solar.values()) else set()
    root = toy.units[leader][0] if leader else 0
    kinds = set()
    inside = [u for u in toy.units.values() if u[0] in tree and u[2]]
    if leader and len(inside) > 1:
        kinds.add("equal units" if sum(u[1] == toy.units[leader][1] for u in inside) > 1 else "several units")
    regulated = toy.regulator and tree.has_edge(*toy.regulator)
    if regulated and leader:
        kinds.add("regulator in an island")
    if regulated and toy.regulator[1] in nx.shortest_path(tree, root, toy.regulator[0]):
        kinds.add("regulator fed backwards")
    return max(
        _dispatch(toy, tree, root, leader, 1 + TAP_STEP * tap, band) for tap in (TAPS if regulated else [0])
    ), kinds


def _dispatch(toy, tree, root, leader, ratio, band):
    """The most weighted load that one tree can serve at one tap: LinDistFlow as a linear program."""
    columns = []  # bus, kVA drawn, bounds, value
    columns += [(bus, complex(d[0], d[1]), (d[2], 1), d[0] * d[3]) for bus, d in toy.loads.items() if bus in tree]
    for bus, kw, _ in (unit for unit in toy.units.values() if unit[0] in tree):
        columns += [(bus, -kw, (0, 1), 0), (bus, -0.5j * kw, (-1, 1), 0)]
    columns += [(bus, -kw, (0, 1), 0) for bus, kw in toy.solar.values() if bus in tree]
    columns.append((root, 0, (1, 1), 0))
    directed = nx.bfs_tree(tree, root)
    squared = {root: np.eye(len(columns))[-1]}
    for a, b in nx.bfs_edges(tree, root):
        behind = nx.descendants(directed, b) | {b}
        flow = np.array([kva * (bus in behind) for bus, kva, _, _ in columns], complex)
        if (z := tree.edges[a, b]["z"]) is None:
            squared[b] = squared[a] * (ratio**2 if (a, b) == toy.regulator else ratio**-2)
        else:
            squared[b] = squared[a] - 2 * (z.real * flow.real + z.imag * flow.imag)
    voltages, drawn = np.array(list(squared.values())), np.array([column[1] for column in columns], complex)
    result = linprog(
        [-column[3] for column in columns],
        np.vstack([voltages, -voltages]),
        [band[1] ** 2] * len(voltages) + [-(band[0] ** 2)] * len(voltages),
        *(([drawn.real, drawn.imag], [0, 0]) if leader else (None, None)),
        bounds=[column[2] for column in columns],
    )
    return -result.fun if result.status == 0 else -math.inf
