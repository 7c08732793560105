"""A storm's wind and damage, as they happen."""

from collections import defaultdict

from dsr_agent.actor import Actor
from dsr_agent.messages import Damage, Json
from dsr_agent.opendss.site import Site
from dsr_agent.world.storm.hazard import storm_hazard


class Storm(Actor):
    """`clock_s` is the local solar time of day at which the run starts, for the profiles."""

    def __init__(self, site: Site) -> None:
        self._script: dict[int, Json] = defaultdict(dict)
        hazard = storm_hazard(site.scenario, site.geography())
        for number, failure in enumerate(hazard.failures):
            damage = Damage(kind="fault", element=failure.element, poles=failure.poles, spans=failure.spans, id=number)
            self._script[failure.time_s].setdefault("damage", []).append(damage.model_dump())
        for time_s, wind_mps in hazard.wind:
            self._script[time_s]["wind_mps"] = round(wind_mps, 2)
        self._script[max(self._script, default=0)]["passed"] = True
        about = {
            "kind": "storm",
            "name": hazard.storm,
            "fragility": hazard.fragility,
            "start_utc": hazard.start.strftime("%Y-%m-%dT%H:%MZ"),
            "peak_gust_mps": round(hazard.peak_gust_mps, 1),
            "closest_km": round(hazard.closest_km, 1),
        }
        self._script[0]["events"] = [about, *({"kind": "assumption", "text": text} for text in hazard.assumptions)]
        self._script[0]["events"].append({"kind": "fragility", **hazard.curves})
        self.clock_s = round(3600 * (hazard.start.hour + hazard.centre_deg[1] / 15)) % 86400

    def advance(self, time_s: int) -> int | None:
        self.outputs = self._script.pop(time_s, {})
        return min(self._script, default=None)
