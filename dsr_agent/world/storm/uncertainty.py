"""How far one storm may stray from the fitted figures. docs/validation.md says how that was measured."""

from dsr_agent.scenario.models import Scenario
from dsr_agent.world.chance import generator_for

SPREADS = {"wind": 0.02, "trees": 1.0, "crew_wait": 1.0}
"""The standard deviation of each factor's logarithm."""


def drawn_factor(scenario: Scenario, name: str) -> float:
    """1, unless the scenario asks for uncertainty. It depends on the seed alone, so variants share it."""
    if not (scenario.storm and scenario.storm.uncertainty):
        return 1.0
    return float(generator_for(scenario.seed, "uncertainty", name).lognormal(0, SPREADS[name]))
