"""A storm as a mosaik simulator."""

from dsr_agent.cosim.adapter import Adapter


class Storm(Adapter):
    def __init__(self) -> None:
        outputs = ["damage", "jobs", "schedule", "wind_forecast", "wind_mps", "passed", "events"]
        super().__init__("Storm", outputs, extra_methods=["clock_s"])

    def clock_s(self) -> int:
        return int(self.actor.clock_s)
