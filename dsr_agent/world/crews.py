"""Crews as a SimPy resource."""

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Annotated, Any

import simpy
from pydantic import Field, TypeAdapter, ValidationError

from dsr_agent.actor import Actor
from dsr_agent.errors import InputError
from dsr_agent.feeder.geography import Point
from dsr_agent.feeder.roles import find_outage
from dsr_agent.feeder.state import State
from dsr_agent.messages import Damage, Json, Repeats, Status, batch, refusal
from dsr_agent.opendss.site import Site
from dsr_agent.scenario.recovery import CrewSpec
from dsr_agent.world.chance import generator_for
from dsr_agent.world.faults import run_until

Process = Generator[simpy.Event, Any, None]
Dispatcher = Callable[[State, Mapping[str, float], Mapping[str, float]], str]
"""Chooses a job, given the hours of work and of travel that each takes."""

_ROAD_PER_LINE = 1.4
"""Roads are longer than the straight line."""
_ASSUMED = ("speed_kmh", "clear_time", "pole_time", "span_time", "spread")
_WIND: TypeAdapter[float] = TypeAdapter(Annotated[float, Field(ge=0, allow_inf_nan=False)])


@dataclass
class _Crew:
    number: int
    position_m: Point
    shift_ends_s: float = -math.inf


class Crews(Actor):
    """`finished` is sent when it changes. It is true while the storm has passed and nothing is left to repair."""

    def __init__(self, site: Site, dispatcher: Dispatcher | None) -> None:
        self._environment = simpy.Environment()
        self._wind_mps = 0.0
        self._wind_changes = self._environment.event()
        self._waiting: dict[str, list[Damage]] = {}
        self._in_hand = 0
        self._finished: bool | None = None
        self._status: Any = None
        self._repeats, self._ids = Repeats(), count()
        self._scenario = scenario = site.scenario
        self._spec, self._dispatcher = scenario.crews or CrewSpec(), dispatcher
        self._feeder, self._geography = site.feeder, site.geography()
        self._storm_passed = scenario.storm is None
        self._idle = simpy.Store(self._environment)
        self._idle.items += [
            _Crew(k + 1, self._geography.buses_m[self._geography.source_bus]) for k in range(self._spec.count)
        ]
        texts = [] if scenario.storm else list(self._geography.assumptions)
        if assumed := [f"crews.{key}" for key in _ASSUMED if getattr(self._spec, key) == getattr(CrewSpec(), key)]:
            texts.append(
                f"These are at their defaults, which are assumptions without a checked source: {', '.join(assumed)}."
            )
        self._pending: list[Json] = [{"kind": "assumption", "text": text} for text in texts]

    def advance(self, time_s: int) -> int | None:
        if time_s > self._environment.now:
            self._environment.run(until=time_s)
        self._status = next(self.received("status"), self._status)
        self._storm_passed |= any(self.received("storm_passed"))
        for wind_mps in self.understood("wind_mps", _WIND.validate_python):
            self._wind_mps = wind_mps
            self._wind_changes.succeed()
            self._wind_changes = self._environment.event()
        for sender, jobs in self.received_from("jobs"):
            for job in batch(jobs):
                try:
                    self._take_job(sender, Damage.model_validate(job))
                except (ValidationError, InputError) as error:
                    self.log(refusal(job, error))
        next_s = run_until(self._environment, time_s)
        while self._pending:
            self.log(self._pending.pop(0))
        finished = self._storm_passed and not self._waiting and not self._in_hand
        if finished != self._finished:  # every output costs its receivers a step
            self.outputs["finished"] = self._finished = finished
        return next_s

    def _take_job(self, sender: str, damage: Damage) -> None:
        name = find_outage(damage.element, self._feeder.equipment)
        self._repeats.check(sender, damage, name)
        if damage.kind == "fault":  # a sender may pass on all its damage, repairs included
            if name not in self._waiting:
                self._environment.process(self._serve())
            self._waiting.setdefault(name, []).append(damage)

    def _serve(self) -> Process:
        """One job's claim on a crew. Which job the crew takes is decided only when it can set out."""
        crew = yield self._idle.get()
        yield self._environment.timeout(1)  # so that the grid's status shows the latest fault or repair
        yield from self._ready(crew)
        name = self._choose(crew)
        faults = self._waiting.pop(name)
        self._in_hand += 1
        self._pending.append({"kind": "crew_sent", "crew": crew.number, "element": name})
        yield from self._work(crew, self._travel_s(crew, name))
        crew.position_m = self._position_m(name)
        if self._scenario.isolation == "zone" and name in self._feeder.branches:
            yield from self._work(crew, self._spec.clear_time)
            self._report("clear", name)
        yield from self._work(crew, self._repair_s(name, faults))
        for _ in faults:
            self._report("repair", name)
        self._in_hand -= 1
        self._repeats.forget(name)
        yield self._idle.put(crew)

    def _ready(self, crew: _Crew) -> Process:
        """Wait until the crew has rested and the wind allows work."""
        environment, spec = self._environment, self._spec
        while True:
            if self._wind_mps > spec.wind_limit_mps:
                yield self._wind_changes
            elif environment.now < crew.shift_ends_s:
                return
            elif environment.now < crew.shift_ends_s + spec.rest:
                yield environment.timeout(crew.shift_ends_s + spec.rest - environment.now)
            else:
                crew.shift_ends_s = environment.now + spec.shift

    def _work(self, crew: _Crew, needed_s: float) -> Process:
        environment, left_s = self._environment, float(math.ceil(needed_s))
        while left_s > 0:
            yield from self._ready(crew)
            started_s = environment.now
            yield environment.timeout(min(left_s, crew.shift_ends_s - started_s)) | self._wind_changes
            left_s -= environment.now - started_s

    def _choose(self, crew: _Crew) -> str:
        if not self._dispatcher or len(self._waiting) == 1 or not self._status:
            return next(iter(self._waiting))
        try:
            state = Status.about(self._feeder, self._status).state()
        except (ValidationError, InputError) as error:
            self.log(refusal(self._status, error))
            return next(iter(self._waiting))
        travel_h = {name: self._travel_s(crew, name) / 3600 for name in self._waiting}
        hours = {name: sum(self._mean_times_s(faults)) / 3600 for name, faults in self._waiting.items()}
        return self._dispatcher(state, hours, travel_h)

    def _mean_times_s(self, faults: list[Damage]) -> list[int]:
        """A fault of unknown extent takes as long as one span."""
        spec = self._spec
        times_s = [
            time_s for fault in faults for time_s in [spec.pole_time] * fault.poles + [spec.span_time] * fault.spans
        ]
        return times_s or [spec.span_time]

    def _repair_s(self, name: str, faults: list[Damage]) -> float:
        """Lognormal, and the same for a line whichever crew comes, and when."""
        sigma = math.sqrt(math.log1p(self._spec.spread**2))
        generator = generator_for(self._scenario.seed, name, "repair")
        return sum(mean_s * generator.lognormal(-(sigma**2) / 2, sigma) for mean_s in self._mean_times_s(faults))

    def _position_m(self, name: str) -> Point:
        geography, equipment = self._geography, self._feeder.equipment
        if name in geography.lines:
            return geography.lines[name].position_m
        device = equipment.sources.get(name) or equipment.units.get(name)
        bus = device.bus if device else equipment.branches[name].buses[0]
        return geography.buses_m.get(bus, geography.buses_m[geography.source_bus])

    def _travel_s(self, crew: _Crew, name: str) -> float:
        return _ROAD_PER_LINE * math.dist(crew.position_m, self._position_m(name)) * 3.6 / self._spec.speed_kmh

    def _report(self, kind: str, name: str) -> None:
        self.outputs.setdefault("damage", []).append({"kind": kind, "element": name, "id": next(self._ids)})
