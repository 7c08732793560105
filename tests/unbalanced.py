"""Random unbalanced feeders with binding limits, and their best safe plan by trying states in plain OpenDSS.

None of the product's code is used. Taps and capacitors are enumerated, and units and elastic loads take a few values,
so the best plan found here is a floor under the optimum.
"""

import itertools
import math
import random
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import yaml
from opendssdirect import dss

KV = 12.47
BAND = (0.93, 1.055)
HEAD = """new circuit.random bus1=b0 basekv=12.47 pu=1.02 mvasc3=250 mvasc1=260
new linecode.w3 nphases=3 units=km rmatrix=[.33|.1 .32|.1 .09 .33] xmatrix=[.68|.31 .7|.26 .24 .69]
~ cmatrix=[10|-3 10|-2 -1 9]
new linecode.w2 nphases=2 units=km rmatrix=[.82|.13 .83] xmatrix=[.84|.29 .84] cmatrix=[8|-1.5 8]
new linecode.w1 nphases=1 units=km rmatrix=[.83] xmatrix=[.84] cmatrix=[7]"""
_ENGINE = dss.NewContext()


@dataclass
class Case:
    phases: dict = field(default_factory=lambda: {"b0": (1, 2, 3)})  # by bus
    lines: dict = field(default_factory=dict)  # name: (bus, bus)
    ties: set = field(default_factory=set)
    switches: set = field(default_factory=set)
    regulator: tuple = ()  # (input bus, output bus)
    taps: list = field(default_factory=list)  # the transformers
    capacitors: dict = field(default_factory=dict)  # name: bus
    loads: dict = field(default_factory=dict)  # name: (bus, kw, kvar)
    elastic: str = ""
    units: dict = field(default_factory=dict)  # name: (bus, kw); kvar is 0.6 of that, and kVA 1.2
    outages: list = field(default_factory=list)
    script: list = field(default_factory=lambda: [HEAD])

    def write(self, folder, **agent):
        (folder / "feeder.dss").write_text("\n".join(self.script))
        scenario = {
            "feeder": "feeder.dss",
            "switches": sorted(self.switches),
            "voltage_limits": list(BAND),
            "voltage_widening": "feeder",
            "capacitors": sorted(self.capacitors),
            "generators": {n: {"black_start": True, "kw": kw, "kvar": 0.6 * kw} for n, (_, kw) in self.units.items()},
            "loads": {self.elastic: {"min_fraction": 0.5}} if self.elastic else {},
            "agent": agent,
        }
        (folder / "scenario.yaml").write_text(yaml.safe_dump(scenario))
        return folder / "scenario.yaml"


def random_case(seed, balanced=False, loops=0):
    rng, case = random.Random(seed), Case()

    def nodes(bus, phases):
        return ".".join(map(str, (bus, *phases)))

    def add_line(name, a, b, phases):
        wire = "r1=0.55 x1=0.7 r0=1 x0=2 c1=12 c0=5" if balanced else f"linecode=w{len(phases)}"
        amps = rng.choice([70, 90, 115, 140] if len(phases) == 3 else [40, 55]) * (
            2 if balanced else 1
        )  # so that voltage binds
        case.lines[name] = (a, b)
        case.script.append(
            f"new line.{name} bus1={nodes(a, phases)} bus2={nodes(b, phases)} {wire} "
            f"length={rng.uniform(1, 6):.2f} units=km emergamps={amps}"
        )

    def add_load(name, bus, wiring, kw):
        kvar = round(kw * rng.uniform(0.2, 0.55))
        case.loads[name] = (bus, kw, kvar)
        model = rng.choice(["model=1", "model=1 vminpu=0.8", "model=2", "model=5"])
        case.script.append(f"new load.{name} {wiring} kw={kw} kvar={kvar} {model}")

    regulated = rng.choice([None, 3, 4, 5])
    for number in range(1, 12):
        bus = f"b{number}"
        parent = f"b{max(number - 2, 0)}" if number < 8 else rng.choice(sorted(case.phases)[1:])
        phases = case.phases[parent]
        if number >= 8 and not balanced:
            phases = tuple(sorted(rng.sample(phases, rng.randint(1, min(2, len(phases))))))
        case.phases[bus] = phases
        if number == regulated:
            case.regulator = (parent, bus)
            for own in [phases] if balanced or rng.random() < 0.7 else [(1,), (2,), (3,)]:
                case.taps.append(name := f"reg{own[0]}")
                kv, ends = KV if len(own) == 3 else KV / 3**0.5, f"{nodes(parent, own)} {nodes(bus, own)}"
                case.script += [
                    f"new transformer.{name} phases={len(own)} buses=[{ends}] kvs=[{kv} {kv}] kvas=[6000 6000] xhl=0.1",
                    f"~ %loadloss=0.01 wdg=2 mintap=0.925 maxtap=1.075 numtaps={12 if len(own) == 3 else 4}",
                    f"new regcontrol.{name} transformer={name} winding=2 vreg=121 band=6 ptratio=60",
                ]
        else:
            add_line(f"l{number}", parent, bus, phases)
        if balanced or (len(phases) == 3 and rng.random() < 0.15):
            add_load(bus, bus, f"bus1={bus} kv={KV} conn=delta", rng.randrange(100, 400))
        else:
            for phase in (phase for phase in phases if rng.random() < 0.75):
                add_load(f"{bus}_{phase}", bus, f"bus1={bus}.{phase} phases=1 kv=7.2", rng.randrange(20, 200))
    case.switches = set(rng.sample(sorted(case.lines), 6))
    for name in ("t1", "t2"):
        a, b = f"b{rng.choice([1, 3, 5, 7])}", f"b{rng.choice([2, 4, 6])}"
        if (a, b) not in case.lines.values():
            add_line(name, a, b, (1, 2, 3))
            case.ties.add(name)
    case.switches |= case.ties
    for name in (f"m{number}" for number in range(loops)):  # closed in the healthy feeder
        a, b = (f"b{number}" for number in sorted(rng.sample(range(8), 2)))
        if not any({a, b} == set(ends) for ends in (case.regulator, *case.lines.values())):
            add_line(name, a, b, (1, 2, 3))
            case.switches.add(name)
    if rng.random() < 0.6:
        bus = case.capacitors["c"] = rng.choice(sorted(case.phases)[1:])
        phases = case.phases[bus][: 3 if len(case.phases[bus]) == 3 else 1]
        size = f"phases={len(phases)} kv={KV if len(phases) == 3 else 7.2} kvar={150 * len(phases)}"
        case.script.append(f"new capacitor.c bus1={nodes(bus, phases)} {size}")
    for name in ("g", "h")[: rng.choice([0, 0, 1, 1, 1, 2])]:
        bus, kw = case.units[name] = f"b{rng.randint(3, 7)}", rng.randrange(400, 1300, 10)
        case.script.append(f"new generator.{name} bus1={bus} kv={KV} kw=0 kvar=0 kva={1.2 * kw}")
    case.elastic = rng.choice(sorted(case.loads)) if rng.random() < 0.2 else ""
    case.script += [f"set voltagebases=[{KV}]", "calcv", *(f"open line.{name} 1" for name in sorted(case.ties))]
    trunk = [name for name in ("l1", "l2", "l3", "l4") if name in case.lines]
    case.outages = sorted(
        {rng.choice(trunk), rng.choice([*trunk, *sorted(case.lines.keys() - case.ties)][: rng.choice([4, 99])])}
    )
    return case


class Judge:
    """A case's feeder in plain OpenDSS, with the limits that its healthy solution implies."""

    def __init__(self, case):
        self.case, self.engine = case, _ENGINE
        self.engine("\n".join(["clear", *case.script, "set maxiterations=100 maxcontroliter=100 tolerance=1e-6"]))
        for name, (bus, _) in case.units.items():
            self.engine(f"new vsource.{name} bus1={bus} basekv={KV} r1=0 x1=1e-4 r0=0 x0=1e-4\nopen vsource.{name} 1")
        self.engine("\n".join([*(f"open line.{name} 2" for name in case.ties), "solve", "set controlmode=off"]))
        self.bus_of_node = [name.partition(".")[0] for name in self.engine.Circuit.AllNodeNames()]
        healthy_pu = self.engine.Circuit.AllBusMagPu()
        self.low, self.high = min(BAND[0], *healthy_pu), max(BAND[1], *healthy_pu)
        self.most_percent = np.maximum(100, 1.15 * np.array(self.engine.PDElements.AllPctEmerg()))
        self.rated = [not name.startswith("Capacitor") for name in self.engine.PDElements.AllNames()]
        self.kept = nx.node_connected_component(self._graph(case.switches - case.ties), "b0")
        self._known = {}

    def best_kw(self, above=-math.inf):
        """The objective of the best safe state found that keeps the live buses live; `above` if none beats that."""
        for score_kw, closed, islands, fraction in sorted(self._states(), key=lambda state: -state[0]):
            if score_kw <= above:
                break
            if all(self._can_be_safe(closed, root, buses, fraction) for root, buses in islands.items()):
                return score_kw
        return above

    def passes(self, plan):
        """Whether a plan's own settings are safe here."""
        closed = (self.case.switches - self.case.ties - set(plan.open)) | set(plan.close)
        graph, references = self._graph(closed), [island.reference for island in plan.islands]
        self._switch(closed, references, plan.load_fractions.get(self.case.elastic, 1))
        step = 0.15 / (12 if len(self.case.taps) == 1 else 4)
        for name, tap in plan.taps.items():
            self.engine(f"transformer.{name}.wdg=2 tap={1 + step * tap}")
        for name in self.case.capacitors:
            self.engine(f"capacitor.{name}.states=[{int(plan.capacitors.get(name, True))}]")
        for name, output in plan.dispatch.items():
            self.engine(f"edit generator.{name} kw={output['kw']} kvar={output['kvar']}")
        roots = ["b0", *(self.case.units[name][0] for name in references)]
        live = set().union(*(nx.node_connected_component(graph, root) for root in roots))
        return not self._closes_a_loop(closed) and self._is_safe(live, references, slack=3e-4)

    def _closes_a_loop(self, closed):
        """A new one: each closed tie must join two parts."""
        ties = closed & self.case.ties
        parts = [nx.number_connected_components(self._graph(each)) for each in (closed - ties, closed)]
        return parts[0] - parts[1] < len(ties)

    def _graph(self, closed):
        case, graph = self.case, nx.MultiGraph()
        graph.add_nodes_from(case.phases)
        for name, ends in case.lines.items():
            if name not in case.outages and (name in closed or name not in case.switches):
                graph.add_edge(*ends)
        graph.add_edges_from([case.regulator] if case.regulator else [])
        return graph

    def _states(self):
        case = self.case
        operable = sorted(case.switches - set(case.outages))
        for statuses in itertools.product([False, True], repeat=len(operable)):
            closed = set(itertools.compress(operable, statuses))
            if self._closes_a_loop(closed):
                continue
            graph = self._graph(closed)
            grid, formed = nx.node_connected_component(graph, "b0"), {}
            for name, (bus, _) in sorted(case.units.items(), key=lambda unit: (-unit[1][1], unit[0])):
                if not any(bus in buses for buses in (grid, *formed.values())):
                    formed[name] = nx.node_connected_component(graph, bus)
            operations = len(closed ^ (set(operable) - case.ties))
            for running in itertools.product([True, False], repeat=len(formed)) if self.kept <= grid else ():
                islands = {"": grid, **dict(itertools.compress(formed.items(), running))}
                live = {
                    name: kw for name, (bus, kw, _) in case.loads.items() if any(bus in b for b in islands.values())
                }
                for fraction in (1, 0.75, 0.5) if case.elastic in live else (1,):
                    score_kw = sum(live.values()) - (1 - fraction) * live.get(case.elastic, 0) - operations
                    yield score_kw, closed, islands, fraction

    def _can_be_safe(self, closed, reference, buses, fraction):
        case = self.case
        key = (frozenset(name for name in closed if case.lines[name][0] in buses), frozenset(buses), fraction)
        if key not in self._known:
            references = [reference] if reference else []
            self._switch(closed, references, fraction)
            self._known[key] = any(self._is_safe(buses, references) for _ in self._settings(buses, reference))
        return self._known[key]

    def _switch(self, closed, references, fraction):
        case, engine = self.case, self.engine
        for name in case.lines:
            carries = name not in case.outages and (name in closed or name not in case.switches)
            engine("\n".join(f"{'close' if carries else 'open'} line.{name} {end}" for end in (1, 2)))
        for name in case.units:
            engine(f"{'close' if name in references else 'open'} vsource.{name} 1\nedit generator.{name} kw=0 kvar=0")
        if case.elastic:
            _, kw, kvar = case.loads[case.elastic]
            engine(f"edit load.{case.elastic} kw={kw * fraction} kvar={kvar * fraction}")

    def _settings(self, buses, reference):
        """Puts the engine in each combination of the island's settings in turn."""
        case, choices = self.case, []
        for name in case.taps if case.regulator and case.regulator[0] in buses else ():
            ratios = np.linspace(0.925, 1.075, 13 if len(case.taps) == 1 else 5)
            choices.append([f"transformer.{name}.wdg=2 tap={ratio}" for ratio in ratios])
        for name, bus in case.capacitors.items():
            choices += [[f"capacitor.{name}.states=[{on}]" for on in (1, 0)]] * (bus in buses)
        for name, (bus, kw) in case.units.items():
            shares = [(1, 0.6), (1, 0), (0.5, 0.3), (0, 0)][:: len(case.units) + (len(case.taps) > 1)]
            outputs = [f"edit generator.{name} kw={p * kw} kvar={q * kw}" for p, q in shares]
            choices += [outputs] * (bus in buses and name != reference)
        before = ()
        for commands in itertools.product(*choices):
            for command in set(commands).difference(before):
                self.engine(command)
            yield (before := commands)

    def _is_safe(self, buses, references, slack=-1e-5):
        engine = self.engine
        engine.Solution.Solve()
        live_pu = np.array(engine.Circuit.AllBusMagPu())[[bus in buses for bus in self.bus_of_node]]
        if not engine.Solution.Converged() or live_pu.min() < self.low - slack or live_pu.max() > self.high + slack:
            return False
        for name in references:
            kw = self.case.units[name][1]
            engine.Circuit.SetActiveElement(f"vsource.{name}")
            kva, amps = -complex(*engine.CktElement.TotalPowers()[:2]), max(engine.CktElement.CurrentsMagAng()[:6:2])
            shares = kva.real / kw, 1 - kva.real / kw, abs(kva.imag) / (0.6 * kw), amps * KV * 3**0.5 / (1.2 * kw)
            if max(shares) > 1 + slack:
                return False
        over = np.array(engine.PDElements.AllPctEmerg()) > self.most_percent * (1 + slack)
        names = itertools.compress(engine.PDElements.AllNames(), over & self.rated)
        return not any(self.case.lines.get(name.partition(".")[2], self.case.regulator)[0] in buses for name in names)
