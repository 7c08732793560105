"""How many crews a feeder has, and when."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsr_agent.feeder.feeder import Feeder
from dsr_agent.feeder.geography import Geography
from dsr_agent.scenario.models import Scenario
from dsr_agent.scenario.recovery import CrewSpec
from dsr_agent.scenario.storm import StormSpec
from dsr_agent.world.storm.fragility import build_fragility
from dsr_agent.world.storm.uncertainty import drawn_factor

WAIT_KM = 80.0
"""The wait for crews equals the repairs on this much of the region's line. docs/validation.md has the fit."""
_LONGEST_WAIT_S = 14 * 86400
"""Assumed: a worse storm than any in the fit also draws crews from further away."""
_WITHOUT_A_STORM = 2


class Stay(NamedTuple):
    """One crew's time on the feeder."""

    arrives_s: int = 0
    leaves_s: float = math.inf


def staff(
    scenario: Scenario, feeder: Feeder, geography: Geography, forecast: Sequence[tuple[int, float]]
) -> tuple[list[Stay], list[str]]:
    """The crews in the order in which they come, and what was assumed. `forecast` is the storm's sustained wind."""
    spec = scenario.crews or CrewSpec()
    if spec.count is not None or spec.changes or scenario.storm is None:
        first = spec.count if spec.count is not None else 0 if spec.changes else _WITHOUT_A_STORM
        return _stays([(0, first), *((change.at, change.count) for change in spec.changes)]), []
    # Cables count and ties do not, so that burying a line or adding a tie leaves the crews as they are.
    km = sum(line.length_m for name, line in geography.lines.items() if name not in feeder.normal_state.open) / 1e3
    count = max(math.ceil(km / spec.km_per_crew), 1)
    peak_s, peak_mps = max(forecast, key=lambda reading: reading[1], default=(0, 0.0))
    wait_s = regional_wait_s(peak_mps * scenario.storm.gust_factor) * drawn_factor(scenario, "crew_wait")
    wait_s = min(wait_s, _LONGEST_WAIT_S) * spec.wait_scale
    # The first half of the wait goes to transmission, substations and the most critical feeders.
    stays = [Stay(round(peak_s + wait_s * (1 + (k + 0.5) / count) / 2) if wait_s else 0) for k in range(count)]
    note = (
        f"Crews are shared with the region. The feeder's {km:.0f} km of line get {count}, who come the later the worse "
        "the storm, as fitted to county outages (`crews.count`, `crews.changes`)."
    )
    return stays, [note]


def regional_wait_s(gust_mps: float) -> float:
    """It follows the repairs on an average overhead line. What is done for one feeder does not change its region."""
    usual, crews = {key: field.default for key, field in StormSpec.model_fields.items()}, CrewSpec()
    if gust_mps < usual["onset_gust_mps"]:
        return 0.0
    curves, gust = build_fragility(usual["fragility"], usual["span_m"]).curves, np.array(gust_mps)
    span_s = float(curves["pole"](gust) * crews.pole_time + curves["tree"](gust) * crews.tree_time)
    return span_s * WAIT_KM * 1e3 / float(usual["span_m"])


def _stays(counts: list[tuple[int, int]]) -> list[Stay]:
    """From the number of crews at each time. The last to come are the first to go."""
    stays: list[Stay] = []
    present: list[int] = []
    for time_s, count in counts:
        while len(present) > count:
            number = present.pop()
            stays[number] = stays[number]._replace(leaves_s=time_s)
        while len(present) < count:
            present.append(len(stays))
            stays.append(Stay(time_s))
    return [stay for stay in stays if stay.leaves_s > stay.arrives_s]
