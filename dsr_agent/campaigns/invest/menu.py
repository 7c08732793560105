"""Which sets of options can be bought."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dsr_agent.feeder.elements import Bools, Floats

Portfolio = tuple[int, ...]
"""The numbers of some options, rising."""

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Menu:
    costs: Floats
    excludes: Bools
    """For each pair of options."""
    budget: float

    def cost(self, portfolio: Portfolio) -> float:
        return round(float(self.costs[list(portfolio)].sum()), 6)

    def fits(self, portfolio: Portfolio, share: float = 1.0) -> bool:
        """Whether this share of the budget pays for it."""
        return self.cost(portfolio) <= share * self.budget * (1 + _ROUNDING)

    def affordable(self) -> Iterator[Portfolio]:
        """Every set, the smallest first."""
        sets: list[Portfolio] = [()]
        yield ()
        for smaller in sets:
            for option in range(smaller[-1] + 1 if smaller else 0, len(self.costs)):
                if self.fits(larger := (*smaller, option)) and not self.excludes[option, list(smaller)].any():
                    sets.append(larger)
                    yield larger

    def fill(self, order: Iterable[int], share: float = 1.0) -> Portfolio:
        """Take each option in turn, if it goes with those before it and this share of the budget pays for them."""
        taken, left = [], share * self.budget * (1 + _ROUNDING)
        barred = ~(self.costs <= self.budget * (1 + _ROUNDING))
        for option in order:
            if self.costs[option] <= left and not barred[option]:
                taken.append(int(option))
                left -= self.costs[option]
                barred |= self.excludes[option]
        return tuple(sorted(taken))

    def indicators(self, portfolios: list[Portfolio]) -> Floats:
        """A row for each portfolio, with 1 for each option in it."""
        rows = np.zeros((len(portfolios), len(self.costs)))
        for row, portfolio in zip(rows, portfolios, strict=True):
            row[list(portfolio)] = 1
        return rows
