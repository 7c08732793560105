"""What faults and repairs do to the grid's state, and how its protection answers."""

from collections import Counter
from dataclasses import replace

from dsr_agent.feeder.blocks import Link
from dsr_agent.feeder.feeder import Feeder
from dsr_agent.feeder.islands import faulted_buses, find_islands, out_of_service, topology_faults
from dsr_agent.feeder.state import State
from dsr_agent.messages import Json
from dsr_agent.world.grid.operations import RefusalError


class Protection:
    """With `whole_zone`, the nearest fuse or breaker towards the supply opens; without one, the supply itself."""

    def __init__(self, feeder: Feeder, whole_zone: bool, events: list[Json]) -> None:
        self._feeder, self._whole_zone, self._events = feeder, whole_zone, events
        self._faults: Counter[str] = Counter()
        self._blown: dict[str, frozenset[str]] = {}
        """By fault: the fuses that stay out until a crew cuts it clear."""
        self._links_at: dict[str, list[Link]] = {bus: [] for bus in feeder.buses}
        for link in feeder.links:
            for bus in link.buses:
                self._links_at[bus].append(link)

    def fail(self, state: State, name: str) -> State:
        feeder = self._feeder
        self._faults[name] += 1
        after = replace(state, outages=state.outages | {name})
        if self._whole_zone and name in feeder.branches and name not in state.outages:
            after = replace(after, uncleared=after.uncleared | {name})
            if name in feeder.self_guarded:  # its own device opens, and the repair puts that back too
                if name not in state.open:
                    self._events.append({"kind": "trip", "element": name, "cause": f"fault on {name}"})
            elif guard := self._guard_in_zone(name):
                after = self._operate(after, name, guard)
            while (live := faulted_buses(feeder, after) & find_islands(feeder, _unaware(after)).live_buses).any():
                after = self._trip(after, name, feeder.buses[int(live.argmax())])
        return replace(after, references=after.references - out_of_service(feeder, after))

    def clear(self, state: State, name: str) -> State:
        """The crew cuts the fault clear of its zone, and replaces the fuse that it blew."""
        if not self._faults[name]:
            raise RefusalError("it is not faulted")
        fuses = self._blown.pop(name, frozenset())
        fuses = fuses.difference(*self._blown.values())
        outages = state.outages - {fuse for fuse in fuses if not self._faults[fuse]}
        return replace(state, uncleared=state.uncleared - {name}, outages=outages, open=state.open | fuses)

    def mend(self, state: State, name: str) -> State:
        """A repaired branch or source stays open: closing it blindly could make a loop, or parallel an island."""
        state = self.clear(state, name)
        self._faults[name] -= 1
        if self._faults[name]:
            return state
        feeder = self._feeder
        if any(name in fuses for fuses in self._blown.values()):
            return state  # it is also a fuse that another fault keeps blown
        waiting = set() if name in feeder.equipment.units else {name}
        if (link := feeder.link_of.get(name)) and link.names <= out_of_service(feeder, state):
            waiting = set(link.names)
        return replace(state, outages=state.outages - {name}, open=state.open | waiting)

    def reclose(self, state: State) -> State:
        """What crews do where there is no agent: close all that is normally closed, unless that feeds a fault."""
        feeder = self._feeder
        for name in sorted(state.open - feeder.normal_state.open - out_of_service(feeder, state)):
            names = feeder.link_of[name].names & state.open if name in feeder.link_of else {name}
            closed = replace(state, open=state.open - names)
            if names and not (closed.uncleared and topology_faults(feeder, closed, find_islands(feeder, closed))):
                self._events += [{"kind": "close", "element": element} for element in sorted(names)]
                state = closed
        return state

    def _trip(self, state: State, fault: str, bus: str) -> State:
        """Open the first device on the path from a bus to the nearest supply."""
        feeder = self._feeder
        disconnected = find_islands(feeder, _unaware(state)).disconnected
        supplies = {source.bus: name for name, source in feeder.equipment.sources.items() if name not in disconnected}
        supplies |= {feeder.units[name].bus: name for name in sorted(state.references - disconnected)}
        faulted = faulted_buses(feeder, state)
        first: dict[str, Link | None] = {bus: None}
        queue = [bus]
        for here in queue:
            if here in supplies:
                break
            for link in self._links_at[here]:
                for other in link.buses:
                    if other not in first and not link.names <= disconnected:
                        # A device inside the zone cannot part the zone from the supply.
                        guards = any(b.protection for b in link.branches) and not faulted[feeder.bus_index[other]]
                        first[other] = first[here] or (link if guards else None)
                        queue.append(other)
        if device := first[here]:
            return self._operate(state, fault, device)
        supply = supplies[here]
        self._events.append({"kind": "trip", "element": supply, "cause": f"fault on {fault}"})
        if supply in state.references:
            return replace(state, references=state.references - {supply})
        return replace(state, open=state.open | {supply})

    def _guard_in_zone(self, fault: str) -> Link | None:
        """The nearest device on the normal way to the supply, if it comes before any switch.

        It confines the fault even in a dark area, where it would open as soon as power came back.
        """
        feeder, link = self._feeder, self._feeder.link_of[fault]
        if fault in feeder.switches or link.branches[0].normally_open:
            return None

        def top(link: Link) -> int:  # buses are numbered from the supply outwards
            return min(feeder.bus_index[bus] for bus in link.buses)

        while True:
            bus = top(link)
            above = (other for other in self._links_at[feeder.buses[bus]] if not other.branches[0].normally_open)
            link = min(above, key=top)
            if top(link) == bus or not link.names.isdisjoint(feeder.switches):
                return None
            if any(branch.protection for branch in link.branches):
                return link

    def _operate(self, state: State, fault: str, device: Link) -> State:
        names = device.names
        closed = sorted(names - state.open - state.outages)
        self._events += [{"kind": "trip", "element": name, "cause": f"fault on {fault}"} for name in closed]
        if device.branches[0].protection == "fuse" and names.isdisjoint(self._feeder.switches):
            self._blown[fault] = self._blown.get(fault, frozenset()) | names
            return replace(state, outages=state.outages | names)
        return replace(state, open=state.open | names)


def _unaware(state: State) -> State:
    """The state before any supply inside a faulted zone has been taken out."""
    return replace(state, uncleared=frozenset())
