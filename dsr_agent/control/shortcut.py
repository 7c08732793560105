"""Most damage leaves no choice to make: nothing can be done, or one line closes and more load is lit.

That needs an AC check, and no search. All else goes to the planner.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dsr_agent.control.reach import Reach, find_reach
from dsr_agent.feeder.blocks import Link
from dsr_agent.feeder.elements import Bools
from dsr_agent.feeder.feeder import Feeder
from dsr_agent.feeder.islands import faulted_buses, find_islands, grid_buses
from dsr_agent.feeder.state import State
from dsr_agent.messages import Json

_FREED_SHARE = 0.02
"""Of the load. Once faults have cut this much off, what a limit kept dark may fit, and is tried again."""


@dataclass(frozen=True)
class Settled:
    """The state that the last decision aimed for."""

    state: State
    reach: Reach
    is_limited: bool
    """Whether a limit held it back, so that less load elsewhere, or another way, might serve more."""
    is_proven: bool
    dark_areas: list[Json]
    blocked: Bools
    """What a limit keeps dark: as it was logged, and by bus."""
    freed_kw: float = 0.0


class Shortcut:
    def __init__(self, feeder: Feeder, switching_cost_kw: float, is_safe: Callable[[State], bool]) -> None:
        self._feeder, self._cost_kw, self._is_safe = feeder, switching_cost_kw, is_safe
        self._value_kw = np.bincount(feeder.bus_of_load, feeder.load_kw * feeder.load_priority, len(feeder.buses))
        self._kw = np.bincount(feeder.bus_of_load, feeder.load_kw, len(feeder.buses))
        self._tempting = np.zeros(len(feeder.buses), bool)
        """Where critical load or a unit could make it worth going through an area that a limit keeps dark."""
        self._tempting[feeder.bus_of_load[feeder.load_priority > feeder.load_priority.min(initial=np.inf)]] = True
        self._tempting[
            [feeder.bus_index[u.bus] for u in feeder.units.values() if u.rated_kw > 0.01 * feeder.total_kw]
        ] = True

    def after(self, last: Settled, state: State, may_close: bool, rationed: bool) -> Settled | None:
        """Where the news leads without a search, if it does."""
        feeder, before = self._feeder, last.reach
        if not state.outages or _settings(state) != _settings(last.state):
            return None
        reach = find_reach(feeder, state)
        if reach.supplies != before.supplies or not state.open.isdisjoint(reach.supplies):
            return None
        lost, passed_over = before.live & ~reach.live, before.buses & ~before.live
        freed_kw = last.freed_kw + float(self._kw @ (lost | (passed_over & ~reach.buses)))
        if last.is_limited and (
            freed_kw > _FREED_SHARE * feeder.total_kw
            or (lost & ~grid_buses(feeder, last.state)).any()
            or self._divides(state.outages - last.state.outages, passed_over & reach.buses)
        ):
            return None
        new = list(reach.choices - before.choices)
        target = self._closed(state, new, rationed) if may_close and not state.load_fractions else state
        if target is not state:
            reach = find_reach(feeder, target)
        if (passed_over & reach.live).any():  # it has another supply now, which may carry what lies beyond it
            return None
        dark = reach.buses & ~reach.live & ~passed_over
        if not self._is_out_of_reach(last, target, reach, dark):
            return None
        if target is not state and not self._is_safe(target):
            return None
        blocked = (last.blocked | (dark if self._value_kw @ dark else False)) & reach.buses & ~reach.live
        is_proven = last.is_proven and not last.is_limited
        return replace(last, state=target, reach=reach, is_proven=is_proven, blocked=blocked, freed_kw=freed_kw)

    def described(self, settled: Settled, before: State) -> Json:
        """For the log. With all that can be reached served, by the fewest operations, a plan is optimal."""
        feeder, reach, state = self._feeder, settled.reach, settled.state
        faulted, areas = faulted_buses(feeder, state), list(settled.dark_areas)
        for buses, reason, detail in (
            (faulted, "faulted_zone", "it lies in a faulted zone, which a crew must cut clear"),
            (~reach.buses & ~faulted, "no_path", "no path to a source or a black-start unit"),
        ):
            if buses.any():
                where = {"bus": feeder.buses[int(buses.argmax())], "bus_count": int(buses.sum())}
                areas.append(where | {"kw": round(float(self._kw @ buses), 3), "reason": reason, "detail": detail})
        gap_kw = round(float(self._value_kw @ (reach.buses & ~reach.live)), 3)
        return {
            "kind": "plan",
            "status": "optimal" if settled.is_proven and not gap_kw else "feasible",
            "verified": True,
            "served_kw": round(float(self._kw @ reach.live), 3),
            "gap_kw": gap_kw,
            "switch_operations": len(before.open - state.open),
            "violations": [],
            "notes": ["The last plan is kept, and grown over what the crews have freed."],
            "references": [feeder.unit_labels[name] for name in sorted(state.references)],
            "dark_areas": areas,
        }

    def _divides(self, faults: frozenset[str], area: Bools) -> bool:
        return any(area[self._feeder.ends_of([name])].all() for name in faults & self._feeder.branches.keys())

    def _closed(self, state: State, links: list[Link], rationed: bool) -> State:
        """With each of the links closed that is the normal way from a live part to a dark one, and is worth it."""
        feeder, left = self._feeder, sorted(links, key=lambda link: min(link.names))
        while left:
            islands = find_islands(feeder, state)
            may_grow = grid_buses(feeder, state) if rationed else islands.live_buses
            for link in left:
                top, *others = sorted(feeder.bus_index[bus] for bus in link.buses)
                beyond = islands.part_of_bus == islands.part_of_bus[others[0]]
                cost_kw = self._cost_kw * len(link.names) if link.names <= feeder.switches else -np.inf
                if (
                    may_grow[top]
                    and not islands.live_buses[others].any()
                    and not link.branches[0].normally_open
                    and self._value_kw @ beyond > cost_kw
                    and not (state.uncleared and (faulted_buses(feeder, state) & beyond).any())
                ):
                    state = replace(state, open=state.open - link.names)
                    left.remove(link)
                    break
            else:
                break
        return state

    def _is_out_of_reach(self, last: Settled, state: State, reach: Reach, dark: Bools) -> bool:
        """Whether what is still dark, and the links that are still open, offer nothing that the last plan lacked."""
        feeder, on_grid = self._feeder, grid_buses(self._feeder, state)
        for link in reach.choices - last.reach.choices:
            ends = [feeder.bus_index[bus] for bus in link.buses]
            if link in feeder.meshed or not link.is_line:
                return False
            if reach.live[ends].any() and (last.is_limited or not on_grid[ends].all()):
                return False
        if not (self._value_kw @ dark):
            return True
        # More load behind an area that a limit keeps dark stays dark too, if a fault did not just leave it there.
        parts = find_islands(feeder, state).part_of_bus
        around = np.isin(parts, parts[dark])
        for link in reach.choices:
            ends = [feeder.bus_index[bus] for bus in link.buses]
            around[ends] |= dark[ends].any()
        return not (around & ~dark & ~last.blocked).any() and not (dark & (last.reach.live | self._tempting)).any()


def _settings(state: State) -> object:
    """All but the damage, what is open, and the load and sun, which the controller follows by itself."""
    none: frozenset[str] = frozenset()
    return replace(
        state, outages=none, uncleared=none, open=none, charging_kw={}, demand={}, demand_kvar={}, available={}
    )
