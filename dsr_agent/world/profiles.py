"""Load and sun over time."""

from dsr_agent.actor import Actor
from dsr_agent.messages import Conditions, Json
from dsr_agent.opendss.site import Site
from dsr_agent.scenario.profile import read_profile
from dsr_agent.scenario.shapes import Follower

_FORECAST_S = 600


class Profiles(Actor):
    """Each step's conditions go out as a `forecast` first. From `until_s` on, it rests while `finished` is true."""

    def __init__(self, site: Site, clock_s: int = 0, until_s: int = 0) -> None:
        scenario, spec = site.scenario, site.scenario.profile
        self._sent: Json = Conditions().model_dump()
        self._finished = False
        self._clock_s, self._until_s, self._step_s = clock_s, until_s, spec.step
        own = spec.feeder_shapes if spec.feeder_shapes is not None else scenario.storm is not None
        self._followers: dict[str, Follower] = dict(site.shapes) if own else {}
        if spec.file:
            self._followers |= read_profile(spec.file, site.feeder.equipment.followers)

    def advance(self, time_s: int) -> int | None:
        self._finished = next(self.received("finished"), self._finished)
        if not self._followers or (self._finished and time_s >= self._until_s):
            return None
        into_s, lead_s = time_s % self._step_s, min(_FORECAST_S, self._step_s // 2)
        next_s = time_s - into_s + self._step_s
        if not into_s and (conditions := self._at(time_s)) != self._sent:
            self.outputs["conditions"] = self._sent = conditions
        if time_s == next_s - lead_s and (conditions := self._at(next_s)) != self._sent:
            self.outputs["forecast"] = conditions
        return next_s - lead_s if time_s < next_s - lead_s else next_s

    def _at(self, time_s: int) -> Json:
        """The values in the middle of the step."""
        clock_s = self._clock_s + time_s + self._step_s / 2
        shapes = {shape: shape.at(clock_s) for shape in {shape for shape, _ in self._followers.values()}}
        values = {name: round(max(shapes[shape] * factor, 0.0), 6) for name, (shape, factor) in self._followers.items()}
        return {
            "demand": {name: value for name, value in values.items() if name.startswith("load.")},
            "available": {name: min(value, 1.0) for name, value in values.items() if name.startswith("pvsystem.")},
        }
