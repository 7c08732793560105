"""Regulators in the block MILP: paper (6) and (7), and two cheaper forms of them."""

from enum import Enum, auto

import numpy as np

from dsr_agent.feeder.elements import Floats, Ints, Regulator
from dsr_agent.restoration.forest import Forest, Term
from dsr_agent.restoration.linear.corrections import Corrections
from dsr_agent.restoration.linear.flow import tap_terms
from dsr_agent.restoration.linear.network import Boost

_OUTPUT_RANGE = (0.1, 2.6)
"""Of a squared voltage. The voltage limits are what really bounds it."""


class TapModel(Enum):
    RELAXED = auto()
    """Any ratio within the range, on each phase: a true bound on the exact model."""
    CONTINUOUS = auto()
    """Fractional steps, ganged, as AC last showed them. Whole taps are then found for the topology."""
    EXACT = auto()
    """One binary for each position."""


class Taps:
    def __init__(self, forest: Forest, model: TapModel, corrections: Corrections, variable: Ints) -> None:
        self._forest, self._model, self._corrections, self._variable = forest, model, corrections, variable
        self._program, self._network = forest.program, forest.graph.network
        self._positions: dict[str, list[Term]] = {}
        self.outputs: set[int] = set()

    def add(self, number: int) -> None:
        live = self._forest.live[number]
        for regulator in self._forest.graph.blocks[number].contents.regulators:
            boosts = self._network.boosts[regulator.name]
            for boost in boosts:
                self._variable[boost.lift] = self._program.variable("lift", -2, 2)
                self._variable[boost.output] = self._program.variable("regulated", -1, 2)
                self.outputs.add(boost.output)
            {TapModel.RELAXED: self._relaxed, TapModel.CONTINUOUS: self._continuous, TapModel.EXACT: self._exact}[
                self._model
            ](regulator, boosts, live)

    def position(self, regulator: Regulator, values: Floats) -> int:
        """The whole tap nearest to a solution's."""
        if regulator.name in self._positions:
            tap = sum(weight * values[variable] for weight, variable in self._positions[regulator.name])
        else:
            lifts, outputs = (
                values[self._variable[ids]]
                for ids in np.array([(b.lift, b.output) for b in self._network.boosts[regulator.name]]).T
            )
            tap = ((1 - lifts.sum() / (1 + outputs).sum()) ** -0.5 - regulator.neutral_ratio) / regulator.step
        return min(max(round(float(tap)), regulator.lowest_tap), regulator.highest_tap)

    def _lift_less(self, share: float, boost: Boost, live: int) -> list[Term]:
        """The lift less a share of the squared output voltage."""
        return [(1, int(self._variable[boost.lift])), (-share, int(self._variable[boost.output])), (-share, live)]

    def _relaxed(self, regulator: Regulator, boosts: list[Boost], live: int) -> None:
        lowest, highest = (tap_terms(regulator, tap, 1)[0] for tap in (regulator.lowest_tap, regulator.highest_tap))
        for boost in boosts:
            self._program.require("tap_range", self._lift_less(lowest, boost, live), low=0)
            self._program.require("tap_range", self._lift_less(highest, boost, live), high=0)

    def _continuous(self, regulator: Regulator, boosts: list[Boost], live: int) -> None:
        self._relaxed(regulator, boosts, live)
        if len(boosts) == 1:
            return
        # The lift per unit of squared output is the same on every phase.
        tap = self._corrections.taps.get(regulator.name, self._forest.graph.state.taps[regulator.name])
        steps = self._program.variable("tap_steps")
        for boost in boosts:
            share, slope = tap_terms(regulator, tap, self._corrections.outputs.get(boost.output, 1.0))
            self._program.require("ganged_taps", [*self._lift_less(share, boost, live), (-slope, steps)], 0, 0)

    def _exact(self, regulator: Regulator, boosts: list[Boost], live: int) -> None:
        program = self._program
        taps = range(regulator.lowest_tap, regulator.highest_tap + 1)
        chosen = [program.integer("at_tap") for _ in taps]
        self._positions[regulator.name] = list(zip(taps, chosen, strict=True))
        program.require("one_tap", [*((1, variable) for variable in chosen), (-1, live)], 0, 0)
        for boost in boosts:
            parts = [program.variable("output_at_tap", 0, _OUTPUT_RANGE[1]) for _ in taps]
            for part, variable in zip(parts, chosen, strict=True):
                program.require("tap_product", [(1, part), (-_OUTPUT_RANGE[1], variable)], high=0)
                program.require("tap_product", [(1, part), (-_OUTPUT_RANGE[0], variable)], low=0)
            output, lift = int(self._variable[boost.output]), int(self._variable[boost.lift])
            program.require("tap_ratio", [*((1, part) for part in parts), (-1, output), (-1, live)], 0, 0)
            shares = (tap_terms(regulator, tap, 1)[0] for tap in taps)
            program.require("tap_ratio", [*zip(shares, parts, strict=True), (-1, lift)], 0, 0)
