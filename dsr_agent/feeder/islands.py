"""What a state's switches connect: islands, dark buses, faulted zones and loops."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from networkx.utils import UnionFind

from dsr_agent.feeder.blocks import Link
from dsr_agent.feeder.elements import Bools, Ints, shown
from dsr_agent.feeder.feeder import GRID, Feeder
from dsr_agent.feeder.state import State


@dataclass(frozen=True, eq=False)
class Islands:
    disconnected: frozenset[str]
    """Every branch, source and unit that carries nothing, because it is open or out."""
    part_of_bus: Ints
    """Equal for buses that are connected."""
    supplies: dict[int, list[str]]
    """The sources and reference units of each live part."""
    live_buses: Bools
    new_loops: list[Link]
    """The ties that close a loop, or join two bulk supplies."""

    @cached_property
    def running_supplies(self) -> list[str]:
        return [name for names in self.supplies.values() for name in names]


def find_islands(feeder: Feeder, state: State) -> Islands:
    disconnected = out_of_service(feeder, state) | state.open
    partition = feeder.zones.partition(disconnected)
    block_at = partition.block_of_bus
    parts, with_grid = UnionFind(), UnionFind()
    supplies = [(name, source.bus) for name, source in feeder.equipment.sources.items() if name not in disconnected]
    for _, bus in supplies:
        with_grid.union(GRID, int(block_at[feeder.bus_index[bus]]))
    new_loops = []
    closed = [link for link in feeder.zones.switches if not link.names <= disconnected]
    for link in sorted(closed, key=lambda link: link.branches[0].normally_open):
        ends = [int(block_at[feeder.bus_index[bus]]) for bus in link.buses]
        if link.branches[0].normally_open and with_grid[ends[0]] == with_grid[ends[1]]:
            new_loops.append(link)
        parts.union(*ends)
        with_grid.union(*ends)
    part_of_bus = np.array([parts[number] for number in range(len(partition.blocks))])[block_at]
    supplies += [(name, feeder.units[name].bus) for name in sorted(state.references - disconnected)]
    supplied: dict[int, list[str]] = {}
    for name, bus in supplies:
        supplied.setdefault(int(part_of_bus[feeder.bus_index[bus]]), []).append(name)
    live = np.zeros(len(partition.blocks), bool)
    live[list(supplied)] = True
    return Islands(disconnected, part_of_bus, supplied, live[part_of_bus], new_loops)


def dark_ends(feeder: Feeder, islands: Islands) -> list[str]:
    """The dark buses at which a disconnected branch or source ends. Every dark area has one."""
    buses = {bus for name in islands.disconnected if name in feeder.branches for bus in feeder.branches[name].buses}
    buses |= {source.bus for source in feeder.equipment.sources.values()}
    return sorted(bus for bus in buses if not islands.live_buses[feeder.bus_index[bus]])


def out_of_service(feeder: Feeder, state: State) -> frozenset[str]:
    """The outages, and what cannot run because of them.

    That is the rest of a bank that lost a phase, since a bus must have all its phases or none,
    and any source or unit inside a faulted zone.
    """
    out = set(state.outages)
    for link in {feeder.link_of[name] for name in state.outages if name in feeder.link_of}:
        left = {node for branch in link.branches if branch.name not in state.outages for node in branch.nodes}
        if any(node not in left for branch in link.branches for node in branch.nodes):
            out |= link.names
    if state.uncleared:
        faulted = faulted_buses(feeder, state)
        out |= {name for name, s in feeder.equipment.sources.items() if faulted[feeder.bus_index[s.bus]]}
        out |= {name for name, unit in feeder.units.items() if faulted[feeder.bus_index[unit.bus]]}
    return frozenset(out)


def faulted_buses(feeder: Feeder, state: State) -> Bools:
    """The zones of the faults that are not cut clear."""
    faulted = np.zeros(len(feeder.buses), bool)
    if state.uncleared:
        tripped = (feeder.link_of[name].names for name in state.uncleared & feeder.self_guarded)
        partition = feeder.zones.partition((state.outages - state.uncleared).union(state.open, *tripped))
        for name in state.uncleared:
            for bus in feeder.exposed_buses(name):
                faulted[partition.blocks[partition.block_of_bus[feeder.bus_index[bus]]].buses] = True
    return faulted


def topology_faults(feeder: Feeder, state: State, islands: Islands) -> list[str]:
    """What makes a state unsafe whatever its power flow."""
    faults = [f"{shown(link.branches[0].name)} closes a loop" for link in islands.new_loops]
    for supplies in islands.supplies.values():
        if len(supplies) > 1 and not state.references.isdisjoint(supplies):
            faults.append(f"one island has several references: {', '.join(supplies)}")
    if (faulted_buses(feeder, state) & islands.live_buses).any():
        faults.append("a faulted zone is energised")
    return faults
