"""A plan as a switching sequence: one action after another, with every state on the way checked."""

from collections.abc import Iterator
from dataclasses import replace

from dsr_agent.feeder.islands import Islands, find_islands, topology_faults
from dsr_agent.feeder.state import State
from dsr_agent.opendss.safety import find_violations
from dsr_agent.opendss.site import Site
from dsr_agent.restoration.planner import Planner

_MOST_TRIES = 4
"""Actions to try at each point, before the rest of the plan is carried out at once."""


class Sequencer:
    """References stop and switches open before references start and switches close.

    Taps, capacitors, units and loads are set just before the action that needs them, or with it if only that is safe.
    """

    def __init__(self, site: Site, planner: Planner) -> None:
        self._site, self._feeder, self._planner = site, site.feeder, planner
        self._verify = site.scenario.agent.verify

    def is_safe(self, state: State) -> bool:
        if not self._verify:
            return not topology_faults(self._feeder, state, find_islands(self._feeder, state))
        return not find_violations(self._feeder, self._site.limits, self._site.circuit.solve(state))

    def between(self, start: State, target: State) -> list[State]:
        """The states to command in turn, ending with a target that is known to be safe."""
        steps: list[State] = []
        now = start
        while (now.open, now.references) != (target.open, target.references):
            islands = find_islands(self._feeder, now)
            tries = (
                self._make_safe(now, islands, action, target, bool(steps))
                for action in self._actions(now, islands, target)
            )
            steps += next(filter(None, (found for found, _ in zip(tries, range(_MOST_TRIES), strict=False))), [target])
            now = steps[-1]
        return steps if now == target else [*steps, target]

    def _actions(self, now: State, islands: Islands, target: State) -> Iterator[State]:
        """The states one switching action away, in order of preference."""
        stops = [
            replace(now, references=now.references - {name}) for name in sorted(now.references - target.references)
        ]
        opens = [replace(now, open=now.open | names) for names in self._grouped(target.open - now.open)]
        yield from stops + opens
        if stops or opens:
            return
        yield from (replace(now, references=now.references | {n}) for n in sorted(target.references - now.references))
        closing = self._grouped(now.open - target.open)
        for names in sorted(closing, key=lambda names: not self._touches_supply(names, islands)):
            yield replace(now, open=now.open - names)

    def _grouped(self, names: frozenset[str]) -> list[frozenset[str]]:
        """The poles of a switch operate together."""
        link_of = self._feeder.link_of
        return list(dict.fromkeys(link_of[n].names & names if n in link_of else frozenset([n]) for n in sorted(names)))

    def _touches_supply(self, names: frozenset[str], islands: Islands) -> bool:
        branch = self._feeder.branches.get(min(names))
        return branch is None or any(islands.live_buses[self._feeder.bus_index[bus]] for bus in branch.buses)

    def _make_safe(self, now: State, islands: Islands, action: State, target: State, now_is_safe: bool) -> list[State]:
        """The steps that carry out an action safely, if there are any."""
        after = find_islands(self._feeder, action)
        if topology_faults(self._feeder, action, after):
            return []
        unchanged = (
            after.live_buses == islands.live_buses
        ).all() and after.running_supplies == islands.running_supplies
        if action == target or (now_is_safe and unchanged) or self.is_safe(action):
            return [action]
        for settings in self._settings(action, target):
            adjusted = _with_settings(action, settings)
            if adjusted == target or (adjusted != action and self.is_safe(adjusted)):
                ahead = _with_settings(now, settings)
                return [ahead, adjusted] if self.is_safe(ahead) else [adjusted]
        return []

    def _settings(self, action: State, target: State) -> Iterator[State]:
        yield target
        setpoints = self._planner.setpoints(action)
        yield setpoints.solve(setpoints.graph.unswitched(start_units=False)).state


def _with_settings(state: State, settings: State) -> State:
    return replace(
        state,
        taps=settings.taps,
        capacitors_off=settings.capacitors_off,
        dispatch_kva=settings.dispatch_kva,
        load_fractions=settings.load_fractions,
    )
