"""What the controller knows of the grid. It has the feeder from the scenario, and all else from messages."""

from collections import Counter
from dataclasses import replace
from typing import Any

from dsr_agent.errors import InputError
from dsr_agent.feeder.feeder import Feeder
from dsr_agent.feeder.state import State
from dsr_agent.messages import Conditions, Event, Status, batch

_MOST_OVERLOADS = 2
"""A unit that trips this often is left off until something changes, or the same plan would trip it for ever."""


class GridView:
    """Each `take_` method reads one message, or raises and changes nothing."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self.state, self.revision, self.orders_taken = feeder.normal_state, 0, 0
        self.driven: frozenset[str] = frozenset()
        self.forecast: Conditions | None = None
        self._overloads: Counter[str] = Counter()

    def take_status(self, message: Any) -> None:
        status = Status.about(self._feeder, message)
        if status.revision < self.revision or status.orders_taken < self.orders_taken:
            raise InputError("repeated message: a later status has come already")
        self.state, self.revision, self.orders_taken = status.state(), status.revision, status.orders_taken
        self.driven = frozenset(status.driven)

    def take_events(self, message: Any) -> list[Event]:
        events = [Event.model_validate(event) for event in batch(message)]
        if any(event.kind in ("repair", "conditions") for event in events):
            self._overloads.clear()
        self._overloads.update(event.element for event in events if event.overloaded)
        if any(event.kind == "conditions" and not event.driven for event in events):
            self.forecast = None
        return events

    def take_forecast(self, message: Any) -> None:
        given = Conditions.model_validate(message).named_in_full(self._feeder)
        self.forecast = Conditions(
            demand={name: factor for name, factor in given.demand.items() if name not in self.driven},
            available={name: share for name, share in given.available.items() if name not in self.driven},
        )

    def rule_out_overloaded(self) -> None:
        if names := [name for name, count in self._overloads.items() if count >= _MOST_OVERLOADS]:
            self.state = replace(self.state, available={**self.state.available, **dict.fromkeys(names, 0.0)})

    def foreseen(self, state: State, worst: bool = False) -> State:
        """A state under the forecast or, with `worst`, under the higher load and the lower sun of now and then."""
        forecast, now = self.forecast or Conditions(), self.state
        demand, available = forecast.demand, forecast.available
        if worst:
            demand = {name: max(factor, now.demand.get(name, 1.0)) for name, factor in demand.items()}
            available = {name: min(share, now.available.get(name, 1.0)) for name, share in available.items()}
        return self._feeder.under(state, {**now.demand, **demand}, {**now.available, **available})
