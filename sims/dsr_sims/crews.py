"""The crews as a mosaik simulator."""

from dsr_agent.cosim.adapter import Adapter


class Crews(Adapter):
    def __init__(self) -> None:
        super().__init__("Crews", ["jobs", "wind_mps", "storm_passed", "status", "damage", "events", "finished"])
