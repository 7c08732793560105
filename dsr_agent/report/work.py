"""Crews' jobs and units' reserves over a run, as its charts take them."""

from collections import defaultdict

from dsr_agent.feeder.elements import bare, shown
from dsr_agent.messages import Json


def crew_jobs(events: list[Json], end_s: int) -> list[Json]:
    """Each from the crew's setting out until the grid hears of its end."""
    jobs, under_way = [], defaultdict(list)
    for event in events:
        kind, element = event.get("kind"), event.get("element")
        if kind == "crew_sent" and isinstance(element, str) and isinstance(event.get("crew"), int):
            job = {"crew": event["crew"], "job": event.get("job", "repair"), "element": shown(element)}
            jobs.append(job | {"from_s": event["time_s"], "to_s": end_s})
            under_way[job["job"], element].append(jobs[-1])
        elif kind in ("clear", "repair") and isinstance(element, str) and under_way[kind, element]:
            under_way[kind, element].pop(0)["to_s"] = event["time_s"]
    return jobs


def reserves(states: list[Json], end_s: int) -> list[Json]:
    """Each unit's fuel or charge. It changes evenly between the times given."""
    given = [(state["time_s"], state["stored_kwh"]) for state in states if "stored_kwh" in state]
    given += [(end_s, given[-1][1])] if given else []
    return [
        {"name": bare(name), "time_s": [time_s for time_s, _ in given], "kwh": [stored[name] for _, stored in given]}
        for name in (given[0][1] if given else ())
    ]
