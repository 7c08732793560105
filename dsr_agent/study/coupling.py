"""A scenario's simulators in a mosaik world, which may be the user's own."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mosaik

from dsr_agent.cosim import supervision
from dsr_agent.cosim.wiring import Study
from dsr_agent.errors import InputError
from dsr_agent.report.building import write_report
from dsr_agent.scenario.loading import load_scenario
from dsr_agent.scenario.models import Scenario


def add_simulators(
    world: mosaik.World,
    scenario: str | Path | Scenario,
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    controller: Any = None,
    starters: Mapping[str, Any] | None = None,
    entities: bool = True,
    report: bool = True,
    prefix: str = "",
) -> Study:
    """Start and connect a scenario's simulators in a world. `world.run` then also completes the results in `out`.

    `controller` is an entity that takes the agent's place. `starters` maps a simulator's name to an entry of a
    `sim_config`; the others start in-process. Without `entities`, the grid has no children. Without `report`, the
    results have no page and nothing for its map. `prefix` goes before each simulator's id.
    """
    if not isinstance(world, mosaik.World):
        raise InputError(f"add_simulators takes a mosaik.World first, not a {type(world).__name__}.")
    if world.time_resolution != 1:
        raise InputError(f"The world's time_resolution is {world.time_resolution}. Make it 1 second.")
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario, overrides)
    if controller is not None and not loaded.agent.enabled:
        raise InputError(f"{loaded.where('agent', 'enabled')}: a controller takes the agent's place. Leave this true.")
    folder = Path(out) if out is not None else default_folder(loaded.feeder if loaded is scenario else str(scenario))
    supervision.check_loop_is_free(world)
    study = Study(world, loaded, folder, write_report if report else None, prefix)
    with supervision.supervised(world):
        study._wire(controller, entities, starters or {})
    return study


def default_folder(scenario: str | Path) -> Path:
    given = Path(scenario)
    return Path("results") / (given.resolve().parent.name if given.stem == "scenario" else given.stem)
