"""What a solver can answer."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from dsr_agent.errors import DsrError
from dsr_agent.feeder.elements import Floats


class SolverError(DsrError):
    """The solver gave neither an answer nor a proof that there is none."""


class End(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    NODE_LIMIT = auto()
    TIME_LIMIT = auto()


@dataclass(frozen=True)
class Outcome:
    end: End
    values: Floats | None = None
    objective: float = -math.inf
    bound: float = math.inf


INFEASIBLE = Outcome(End.INFEASIBLE, bound=-math.inf)
