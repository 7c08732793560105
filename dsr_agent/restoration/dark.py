"""Why each dark area is dark."""

from dataclasses import dataclass

from networkx.utils import UnionFind

from dsr_agent.errors import listing
from dsr_agent.restoration.graph import BlockGraph, Topology
from dsr_agent.restoration.outcome import Blocked, Reason


@dataclass(frozen=True)
class DarkArea:
    """Neighbouring buses that are dark for one reason."""

    buses: list[str]
    kw: float
    reason: Reason
    detail: str


def dark_areas(graph: BlockGraph, topology: Topology, blocked: dict[int, Blocked]) -> list[DarkArea]:
    feeder = graph.feeder
    live = set(topology.live)
    dark = [number for number in range(len(graph.blocks)) if number not in live]
    why = _unreachable(graph, [number for number in dark if number not in graph.reachable])
    unsafe = Blocked("limit", "no safe state was found to extend to it")
    why |= {number: blocked.get(number, unsafe) for number in dark if number in graph.reachable}
    areas = UnionFind()
    zone_of: dict[int, int] = {}
    zones = feeder.zones.partition().block_of_bus if graph.faulted else graph.block_of_bus
    for number in graph.faulted:  # a zone is one area, although its fault parts it
        areas.union(number, zone_of.setdefault(int(zones[graph.blocks[number].block.buses[0]]), number))
    for edge in graph.edges:
        if edge.first in why and why[edge.first] == why.get(edge.second):
            areas.union(edge.first, edge.second)
    members: dict[int, list[int]] = {}
    for number in dark:
        members.setdefault(areas[number], []).append(number)
    found = []
    for numbers in members.values():
        blocks = [graph.blocks[number] for number in numbers]
        buses = sorted(feeder.buses[bus] for contents in blocks for bus in contents.block.buses.tolist())
        kw = round(sum(block.kw for block in blocks), 3)
        found.append(DarkArea(buses, kw, why[numbers[0]].reason, why[numbers[0]].detail))
    if stray := sorted(feeder.equipment.base_v.keys() - feeder.bus_index.keys()):
        kw = round(feeder.total_kw - float(feeder.load_kw.sum()), 3)
        found.append(DarkArea(stray, kw, "no_path", "no path leads here even in the healthy feeder"))
    return sorted(found, key=lambda area: -area.kw)


def _unreachable(graph: BlockGraph, numbers: list[int]) -> dict[int, Blocked]:
    parts = UnionFind()
    for edge in graph.edges:
        if graph.faulted.isdisjoint((edge.first, edge.second)):
            parts.union(edge.first, edge.second)
    formers = [graph.block_of(u.bus) for u in graph.network.black_start_units if graph.can_run(u)]
    supplied = {parts[number] for number in (*graph.reachable, *formers)}
    units: dict[int, list[str]] = {}
    for number in numbers:
        running = [graph.feeder.unit_labels[unit.name] for unit in graph.blocks[number].devices.units]
        units.setdefault(parts[number], []).extend(running)
    why = {}
    for number in numbers:
        if number in graph.faulted:
            why[number] = Blocked("faulted_zone", "it lies in a faulted zone, which a crew must cut clear")
        elif parts[number] in supplied:
            why[number] = Blocked("missing_phase", "no path to it carries all of its phases")
        elif names := units[parts[number]]:
            detail = f"no path to a source, and no black-start unit is available to run {listing(names, 3)}"
            why[number] = Blocked("no_black_start", detail)
        else:
            why[number] = Blocked("no_path", "no path to a source or a black-start unit")
    return why
