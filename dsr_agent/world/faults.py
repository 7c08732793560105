"""A scenario's own faults and repairs, as SimPy processes."""

import math
from collections.abc import Generator
from itertools import count

import simpy

from dsr_agent.actor import Actor
from dsr_agent.errors import InputError
from dsr_agent.feeder.feeder import Feeder
from dsr_agent.feeder.geography import named_lines
from dsr_agent.feeder.roles import find_outage
from dsr_agent.jobs import Job, schedule_of
from dsr_agent.messages import Damage
from dsr_agent.scenario.models import FaultSpec, Scenario
from dsr_agent.world.chance import generator_for


def run_until(environment: simpy.Environment, time_s: int) -> int | None:
    """Process all that is due up to and at a time, and return when more is."""
    while environment.peek() <= time_s:
        environment.step()
    return None if math.isinf(environment.peek()) else math.ceil(environment.peek())


def random_faults(scenario: Scenario, feeder: Feeder) -> list[FaultSpec]:
    """Each line draws its own lot, so that a higher count adds to the same lines, and variants lose the same ones."""
    spec = scenario.random_faults
    if spec is None:
        return []
    lines = {name for name in feeder.branches if name.startswith("line.")}
    if spec.lines == "all":
        lines -= feeder.normal_state.open
    lines = named_lines(spec.lines, lines, scenario.where("random_faults", "lines"))
    if spec.count > len(lines):
        where = scenario.where("random_faults", "count")
        raise InputError(f"{where}: there are only {len(lines)} lines to draw from. Lower it, or list more lines.")
    drawn = sorted(lines, key=lambda name: generator_for(scenario.seed, name, "outage").random())[: spec.count]
    return [FaultSpec(at=spec.at, element=name, repair=spec.repair) for name in sorted(drawn)]


class Faults(Actor):
    """A fault without a repair of its own also goes out as a job for the crews. The others' ends are announced."""

    def __init__(self, scenario: Scenario, feeder: Feeder) -> None:
        self._environment = simpy.Environment()
        self._ids = count()
        self._feeder = feeder
        self._repairs_s: dict[Job, float] = {}
        for fault in (*scenario.faults, *random_faults(scenario, feeder)):
            self._environment.process(self._life(fault))

    def advance(self, time_s: int) -> int | None:
        self._announces = False
        next_s = run_until(self._environment, time_s)
        if self._announces:
            self._repairs_s = {job: end_s for job, end_s in self._repairs_s.items() if end_s > time_s}
            self.outputs["schedule"] = schedule_of(self._repairs_s)
        return next_s

    def _life(self, fault: FaultSpec) -> Generator[simpy.Event, None, None]:
        yield self._environment.timeout(fault.at)
        self._send(Damage(kind="fault", element=fault.target, id=next(self._ids)))
        if fault.repair is None:
            self.outputs.setdefault("jobs", []).append(self.outputs["damage"][-1])
        else:
            job = Job("repair", find_outage(fault.target, self._feeder.equipment))
            self._repairs_s[job] = max(fault.at + fault.repair, self._repairs_s.get(job, 0))
            self._announces = True
            yield self._environment.timeout(fault.repair)
            self._send(Damage(kind="repair", element=fault.target, id=next(self._ids)))

    def _send(self, damage: Damage) -> None:
        self.outputs.setdefault("damage", []).append(damage.model_dump())
