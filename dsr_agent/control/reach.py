"""What any switching could supply, found from connectivity alone. It says cheaply whether news needs a new plan."""

from dataclasses import dataclass

import numpy as np

from dsr_agent.feeder.blocks import Link
from dsr_agent.feeder.elements import Bools
from dsr_agent.feeder.feeder import Feeder
from dsr_agent.feeder.islands import connected_parts, faulted_buses, find_islands, out_of_service
from dsr_agent.feeder.state import State


@dataclass(frozen=True, eq=False)
class Reach:
    buses: Bools
    """Those with a path to a source or a black-start unit, whatever its phases and limits."""
    live: Bools
    choices: frozenset[Link]
    """The open links that could be closed among those buses."""
    supplies: frozenset[str]
    """The sources and units among them that can run."""


def find_reach(feeder: Feeder, state: State) -> Reach:
    out, faulted, index = out_of_service(feeder, state), faulted_buses(feeder, state), feeder.bus_index
    open_links = {feeder.link_of[name] for name in state.open - out if name in feeder.link_of}
    fixed = {
        link
        for link in open_links
        if not link.names.isdisjoint(state.stuck)
        or (link.branches[0].normally_open and not link.names <= feeder.switches)
    }
    if state.uncleared:
        fixed.update(
            link for link in (*open_links, *feeder.zones.switches) if any(faulted[index[b]] for b in link.buses)
        )
    parts = connected_parts(feeder, out.union(*(link.names for link in fixed)))
    units = {name: unit for name, unit in feeder.units.items() if unit.dispatchable and state.available.get(name) != 0}
    roots = [source.bus for name, source in feeder.equipment.sources.items() if name not in out]
    roots += [unit.bus for name, unit in units.items() if unit.black_start and name not in out]
    reached = np.zeros(len(parts), bool)
    reached[parts[[index[bus] for bus in roots]]] = True
    buses = reached[parts] & ~faulted
    supplies = {name for name, unit in units.items() if buses[index[unit.bus]]} | feeder.equipment.sources.keys()
    choices = frozenset(link for link in open_links - fixed if buses[index[link.buses[0]]])
    return Reach(buses, find_islands(feeder, state).live_buses, choices, frozenset(supplies - out))
