"""Cold-load pickup: a load that was dark for long draws more for a while."""

import numpy as np

from dsr_agent.feeder.elements import Bools
from dsr_agent.feeder.feeder import Feeder
from dsr_agent.scenario.recovery import ColdLoadSpec


class ColdLoad:
    def __init__(self, feeder: Feeder, spec: ColdLoadSpec) -> None:
        self._spec, self._names = spec, np.array(list(feeder.loads))
        self._cold = np.zeros(len(self._names), bool)
        self._live = np.ones(len(self._names), bool)
        self._turns_s = np.full(len(self._names), np.inf)
        """When each load next turns cold or warm."""

    def factors(self, time_s: int) -> dict[str, float]:
        """A load that is still dark counts too: that is what it would draw."""
        due = self._turns_s <= time_s
        self._cold[due], self._turns_s[due] = ~self._live[due], np.inf
        return dict.fromkeys(self._names[self._cold].tolist(), self._spec.factor)

    def observe(self, time_s: int, live: Bools) -> None:
        self._turns_s[self._live & ~live] = np.where(self._cold, np.inf, time_s + self._spec.after)[self._live & ~live]
        self._turns_s[live & ~self._live] = np.where(self._cold, time_s + self._spec.lasts, np.inf)[live & ~self._live]
        self._live = live

    def next_s(self) -> int | None:
        soonest = self._turns_s.min(initial=np.inf)
        return None if np.isinf(soonest) else int(soonest)
