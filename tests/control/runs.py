"""Runs on the plain clock, which gives what mosaik gives in less time."""

from dsr_agent.assembly import Sites
from dsr_agent.scenario.loading import load_scenario
from dsr_agent.simulation import simulate

HOUR = 3600
EXACT = {"count": 1, "spread": 0, "span_time": "1h", "speed_kmh": 1e9}
ACTIONS = ("trip", "open", "close", "start", "stop")


def run(path, **overrides):
    return simulate(Sites(load_scenario(path, {key.replace("__", "."): value for key, value in overrides.items()})))


def log(result, *kinds):
    return [
        f"{e['kind']} {e.get('element', '.').partition('.')[2]}".strip() for e in result.events if e["kind"] in kinds
    ]


def times(result, kind):
    return [event["time_s"] for event in result.events if event["kind"] == kind]


def served(result):
    return [row["served_kw"] for row in result.timeseries]


def outage_h(result):
    return {row["load"]: row["outage_s"] / HOUR for row in result.loads}


def always_safe(result):
    return all(row["safe"] for row in result.timeseries)
