"""From a scenario to a feeder that is ready for study."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from dsr_agent.errors import InputError
from dsr_agent.feeder.feeder import Feeder, Limits
from dsr_agent.feeder.geography import Geography
from dsr_agent.feeder.nominal import find_nominal
from dsr_agent.feeder.remarks import remarks
from dsr_agent.feeder.roles import Roles
from dsr_agent.opendss.circuit import Circuit, Solution
from dsr_agent.opendss.engine import compile_feeder, unsolved
from dsr_agent.opendss.geography import read_geography
from dsr_agent.opendss.reader import read_equipment
from dsr_agent.opendss.safety import widened_limits
from dsr_agent.opendss.shapes import read_shapes
from dsr_agent.scenario.models import Scenario
from dsr_agent.scenario.shapes import Follower


@dataclass(frozen=True, eq=False)
class Site:
    """A scenario's feeder, with an OpenDSS context that nobody else uses."""

    scenario: Scenario
    feeder: Feeder
    circuit: Circuit
    healthy: Solution
    limits: Limits
    warnings: tuple[str, ...]
    shapes: dict[str, Follower]
    geography: Callable[[], Geography]
    """Read at the first call, since a plan needs none."""


def load_site(scenario: Scenario) -> Site:
    dss, warnings = compile_feeder(scenario)
    shapes = read_shapes(dss)
    equipment, unread = read_equipment(dss)
    if not equipment.sources:
        raise InputError(f"{scenario.feeder}: no Vsource is in service. Enable one, and study its loss as an outage.")
    roles = Roles(equipment, scenario)
    feeder = Feeder(roles.equipment, find_nominal(roles.equipment), roles.switches)
    circuit = Circuit(dss, feeder)
    healthy = circuit.solve(feeder.normal_state)
    if not healthy.converged:
        reason = "the power flow does not converge with the controls frozen. Check the loads and units."
        raise unsolved(scenario.feeder, reason, warnings)
    limits, widened = widened_limits(feeder, healthy, scenario.voltage_limits, scenario.voltage_widening == "feeder")
    warnings += [*unread, *roles.warnings, *remarks(feeder, healthy.islands), *widened]
    geography = cache(lambda: read_geography(dss, scenario))
    return Site(scenario, feeder, circuit, healthy, limits, tuple(warnings), shapes, geography)
