"""What AC solutions have shown about the linear model's errors."""

from dataclasses import dataclass, field

import numpy as np

from dsr_agent.feeder.elements import Complexes, Floats, Ints
from dsr_agent.opendss.circuit import Circuit, Solution
from dsr_agent.restoration.graph import BlockGraph, Topology
from dsr_agent.restoration.linear.network import ONE, Network, Port
from dsr_agent.restoration.linear.response import Response


@dataclass(frozen=True, eq=False)
class Offsets:
    """Added to one block's constants, they make it exact at the last AC solution in which it was live.

    They hold the block's losses, the voltage dependence of its loads and its second-order voltage drops.
    Being local to the block, they carry over fairly well to other topologies.
    """

    equations: Floats | float = 0.0
    squared_pu: Floats | float = 0.0
    loading: Floats | float = 0.0
    root_angles: Floats | float = 0.0
    losses_mva: complex = 0j


_NONE = Offsets()


@dataclass
class Corrections:
    _offsets: dict[Response, Offsets] = field(default_factory=dict)
    outputs: dict[int, float] = field(default_factory=dict)
    """Each regulator leg's last squared output voltage, by its id."""
    taps: dict[str, int] = field(default_factory=dict)

    def of(self, response: Response) -> Offsets:
        return self._offsets.get(response, _NONE)

    @property
    def learnt(self) -> bool:
        return bool(self._offsets)

    def knows(self, response: Response) -> bool:
        return response in self._offsets

    def learn(self, graph: BlockGraph, topology: Topology, circuit: Circuit, solution: Solution) -> None:
        """Take in the solution that the circuit still holds."""
        network = graph.network
        values, gaps = _measure(graph, topology, circuit, solution)
        for number in topology.live:
            model = graph.blocks[number]
            response = model.response
            own = values[response.columns]
            equations = _targets(response, gaps, number) - response.equations @ own
            worst = np.zeros(len(solution.loading))
            np.maximum.at(worst, response.branches, abs(response.loading @ own))
            self._offsets[response] = Offsets(
                equations,
                solution.gauges_pu[response.gauges] ** 2 - response.squared_pu @ own,
                solution.loading[response.branches] - worst[response.branches],
                values[network.angle_ids(response.root)],
                -complex(*equations[: 2 * len(response.root)].reshape(2, -1).sum(axis=1)),
            )
            for regulator in model.contents.regulators:
                self.taps[regulator.name] = solution.state.taps[regulator.name]
                self.outputs |= {b.output: 1 + values[b.output] for b in network.boosts[regulator.name]}


Gaps = dict[tuple[int, int], float]
"""By block and equation id: the value of that block's part of the equation."""


def _targets(response: Response, gaps: Gaps, number: int) -> Floats:
    return np.array([gaps.get((number, row), 0.0) for row in response.rows.tolist()])


def _measure(graph: BlockGraph, topology: Topology, circuit: Circuit, solution: Solution) -> tuple[Floats, Gaps]:
    """The model's variables, and its port equations, as they are in AC."""
    network = graph.network
    volts = _centred(network, solution.volts)
    ratio = network.per_node(volts / network.phasors_v)
    magnitudes, angles = abs(ratio) ** 2 - 1, np.angle(ratio)
    values = graph.control_values(topology, solution.state)
    values[ONE] = 1
    values[1 : 1 + 2 * network.size] = np.concatenate([magnitudes, angles])
    gaps: Gaps = {}

    def record(block: int, port: Port, magnitude: Floats, angle: Floats) -> None:
        rows = port.p.tolist() + port.q.tolist()
        gaps.update(zip(((block, row) for row in rows), magnitude.tolist() + angle.tolist(), strict=True))

    def read_flow(port: Port, names: list[str], nodes: Ints, sign: int) -> None:
        flow = dict.fromkeys(nodes.tolist(), 0j)
        for name in names:
            for node, current_a in circuit.currents_a(name).items():
                at = network.feeder.node_index.get(node)
                if at is not None and network.node_of[at] in flow:
                    flow[network.node_of[at]] += sign * volts[at] * current_a.conjugate() / 1e6
        values[port.p], values[port.q] = np.real(list(flow.values())), np.imag(list(flow.values()))

    for edge in graph.edges:
        port = network.switch(edge.link)
        if edge in topology.closed:
            read_flow(port, sorted(edge.link.names), port.sending, 1)
            record(edge.first, port, magnitudes[port.nodes], angles[port.nodes])
        else:
            record(edge.first, port, port.gain * (1 + magnitudes[port.sending]) - 1, angles[port.sending])
        record(edge.second, port, -magnitudes[port.nodes], -angles[port.nodes])
    for number in topology.live:
        for name in graph.supplies[number]:
            port = network.supply(name)
            if name in solution.supplied_kva:
                read_flow(port, [name], port.nodes, -1)
            else:
                record(number, port, port.gain - 1 - magnitudes[port.nodes], -angles[port.nodes])
        for regulator in graph.blocks[number].contents.regulators:
            for boost in network.boosts[regulator.name]:
                nodes, shares = network.across(boost.leg)
                output = abs(shares @ ratio[nodes]) ** 2
                values[boost.output] = output - 1
                values[boost.lift] = output * (1 - regulator.ratio(solution.state.taps[regulator.name]) ** -2)
    return values, gaps


def _centred(network: Network, volts: Complexes) -> Complexes:
    """The voltages without the drift of an ungrounded section's neutral."""
    at = network.floating
    if not len(at):
        return volts
    centred = volts.copy()
    centred[at] -= volts[at].mean(axis=1, keepdims=True)
    return centred
