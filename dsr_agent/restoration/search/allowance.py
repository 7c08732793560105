"""A decision's stopping rule. It counts steps, not seconds, so that a state gets the same plan on any machine."""

import math

_NODE_STEPS = 700_000
_OVERHEAD_NODES = 200
_BRIEF_STEPS = 30
_LEAST_STEPS = 100
_AMPLE_STEPS = 500


class Allowance:
    """A step is one AC solution, or other work that takes about as long. All of them take two or three seconds."""

    def __init__(self, nodes: int, unlimited: bool = False, brief: bool = False) -> None:
        self.steps = math.inf if unlimited else max(_LEAST_STEPS, _NODE_STEPS / (nodes + _OVERHEAD_NODES))
        self.is_brief = brief and not unlimited
        """For a caller that wants a good plan soon, and neither a proof nor reasons."""
        self.steps = _BRIEF_STEPS if self.is_brief else self.steps
        self.is_ample = self.steps >= _AMPLE_STEPS
        """Whether steps are cheap enough to spend on a proof."""
        self.spent = 0.0

    def spend(self, steps: float) -> None:
        self.spent += steps

    def left(self, share: float = 1.0) -> float:
        """Of the first share of the allowance."""
        return max(share * self.steps - self.spent, 0.0)

    def keep(self, share: float) -> None:
        """See that at least a share of the allowance is left."""
        if self.steps < math.inf:
            self.spent = min(self.spent, (1 - share) * self.steps)

    def leave(self, steps: float) -> None:
        self.steps = self.spent + steps
