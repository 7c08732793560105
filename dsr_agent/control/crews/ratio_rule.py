"""First guesses at the order of jobs, by Horn's rule: the best for one crew, if each section has one route."""

import heapq
from collections.abc import Iterator, Sequence

from dsr_agent.control.crews.loss import Loss
from dsr_agent.control.routes import Routes


def first_orders(routes: Routes, loss: Loss, work_s: Sequence[float]) -> Iterator[list[int]]:
    """With each section's value at the end of its normal route, of its shortest, and shared with its island's."""
    own_s = [sum(work_s[job] for job in needs) for needs in routes.needs]
    total_s = [0.0] * len(own_s)
    for stage, parent in enumerate(routes.parents):
        total_s[stage] = total_s[parent] + own_s[stage]
    for shortest, island_share in ((False, 0.0), (True, 0.0), (True, 0.7)):
        value_kw = [0.0] * len(own_s)
        for stages, unit, island, group_kw in loss.groups:
            stage = min(stages, key=total_s.__getitem__) if shortest else stages[0]
            share = island_share * bool(unit and total_s[island] < total_s[stage])
            value_kw[stage] += group_kw * (1 - share)
            value_kw[island] += group_kw * share
        order = _by_ratio(routes.parents, value_kw, list(own_s))
        yield list(dict.fromkeys(job for stage in order for job in routes.needs[stage]))


def _by_ratio(parents: Sequence[int], value_kw: list[float], work_s: list[float]) -> list[int]:
    """The stage with the most value for its work belongs right after its parent, so the two become one."""
    runs = [[stage] for stage in range(len(parents))]
    home = list(range(len(parents)))

    def entry(stage: int) -> tuple[float, int, int]:
        return -value_kw[stage] / max(work_s[stage], 1.0), stage, len(runs[stage])

    heap = sorted(map(entry, range(1, len(parents))))
    while heap:
        _, stage, size = heapq.heappop(heap)
        if home[stage] == stage and size == len(runs[stage]):
            parent = parents[stage]
            while home[parent] != parent:
                parent = home[parent]
            home[stage] = parent
            runs[parent] += runs[stage]
            value_kw[parent] += value_kw[stage]
            work_s[parent] += work_s[stage]
            if parent:
                heapq.heappush(heap, entry(parent))
    return runs[0]
