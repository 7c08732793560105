"""The controller, as a state machine.

    Waiting --news--> Deciding --delay is over--> Switching --last step is sent--> Waiting

News cancels Switching and leads to Deciding. A decision that changes nothing leads back to Waiting. In any state, the
controller sends nothing until the grid has answered its last order.
"""

from dataclasses import dataclass, replace

from dsr_agent.actor import Actor
from dsr_agent.control.decisions import Decisions
from dsr_agent.control.view import GridView
from dsr_agent.feeder.state import State
from dsr_agent.messages import Order, commands_between
from dsr_agent.opendss.site import Site

_DAMAGE = {"fault", "clear", "repair"}
_SETBACKS = {"trip", "switch_failed", "switch_freed", "reserve_low", "violation"}


class Waiting:
    """The last plan has been carried out."""


@dataclass(frozen=True)
class Deciding:
    """All that happens until `at_s` goes into one decision."""

    at_s: int


@dataclass(frozen=True)
class Switching:
    """At least one state is still to be commanded."""

    steps: list[State]


class Controller(Actor):
    def __init__(self, site: Site) -> None:
        self._spec, self._feeder = site.scenario.agent, site.feeder
        self._view = GridView(site.feeder)
        self._decisions = Decisions(site, self._view, self.log)
        self.phase: Waiting | Deciding | Switching = Waiting()
        self._orders_sent = self._next_order_s = 0
        self._outdated = False
        """Another simulator has changed a load or a unit in a way that calls for a plan once the steps are done."""

    def advance(self, time_s: int) -> int | None:
        if self._has_news() and not isinstance(self.phase, Deciding):
            if isinstance(self.phase, Switching):
                self.log({"kind": "cancelled", "steps": len(self.phase.steps)})
            self.phase = Deciding(time_s + self._spec.delay - 1)  # an order takes one second to arrive
        while self._view.orders_taken >= self._orders_sent:
            match self.phase:
                case Deciding(at_s) if at_s <= time_s:
                    self._outdated = False
                    self._carry_on(self._decisions.decide())
                case Switching([step, *rest]) if self._next_order_s <= time_s:
                    order = Order(commands=commands_between(self._view.state, step), revision=self._view.revision)
                    self.outputs["order"] = order.model_dump(mode="json")
                    self._orders_sent += 1
                    self._next_order_s = time_s + self._spec.switching_time
                    self._carry_on(rest)
                    break
                case Deciding(at_s):
                    return at_s
                case _:
                    return self._next_order_s if isinstance(self.phase, Switching) else None
        return None  # the grid's answer wakes us

    def _carry_on(self, steps: list[State]) -> None:
        self.phase = Switching(steps) if steps else Waiting()

    def _has_news(self) -> bool:
        """Take in the messages, and say whether they call for a new plan."""
        view, decisions = self._view, self._decisions
        before, under_way = view.state, isinstance(self.phase, Switching) or view.orders_taken < self._orders_sent
        list(self.understood("status", view.take_status))
        events = [event for heard in self.understood("grid_events", view.take_events) for event in heard]
        view.rule_out_overloaded()
        threatened = False
        for _ in self.understood("forecast", view.take_forecast):
            threatened = decisions.wants_more or not decisions.is_safe(view.foreseen(view.state))
        setback = any(event.kind in _SETBACKS or (event.kind == "refused" and event.stale) for event in events)
        if self._follow_changes(before, under_way) or threatened or setback:
            decisions.settled = None
            return True
        return any(event.kind in _DAMAGE for event in events)

    def _follow_changes(self, before: State, under_way: bool) -> bool:
        """Say whether new loads or availabilities call for a new plan.

        Another simulator may change them every second, so its changes leave a sequence alone for as long as it is safe.
        """
        now, driven = self._view.state, self._view.driven
        changed, steps = _changed_names(before, now), self.phase.steps if isinstance(self.phase, Switching) else []
        returned = any(before.available.get(name) == 0 and self._feeder.units[name].black_start for name in changed)
        wants_more = self._decisions.wants_more or (returned and bool(now.outages))
        if changed - driven and (steps or wants_more):
            return True
        if changed & driven:
            self._outdated |= under_way or wants_more
            under = self._feeder.under
            steps[:] = [replace(under(step, now.demand, now.available), demand_kvar=now.demand_kvar) for step in steps]
            if not all(map(self._decisions.is_safe, steps)):
                return True
        return self._outdated and not steps


def _changed_names(before: State, after: State) -> set[str]:
    pairs = (before.demand, after.demand), (before.demand_kvar, after.demand_kvar), (before.available, after.available)
    return {name for old, new in pairs if old != new for name, _ in old.items() ^ new.items()}
