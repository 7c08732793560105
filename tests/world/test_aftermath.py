"""Floods, a lost supply and crews that come and go, on feeders small enough to work out by hand."""

from pathlib import Path

import pytest
from helpers import loop

import dsr_agent
from dsr_agent.assembly import Sites
from dsr_agent.errors import InputError
from dsr_agent.scenario.loading import load_scenario
from dsr_agent.simulation import simulate

HOUR = 3600
EXACT = {"spread": 0, "speed_kmh": 1e9}
STURDY = {"pole": {"table": [[200, 0], [201, 1]]}}
PADS = """
new line.cable bus1=d bus2=p linecode=wire linetype=ug
new transformer.pad buses=[p, plv] kvs=[12.47, 12.47] kvas=[500, 500]
new transformer.pole buses=[a, alv] kvs=[12.47, 12.47] kvas=[500, 500]
new load.p bus1=plv kw=50
new generator.g bus1=c kw=0 kvar=0 kva=2000
"""


def storm(gust_mps=40, **keys):
    """The run starts at 00:00. The gust is damaging from 03:00 to 05:00, and highest at 04:00."""
    readings = {"02:59": 0, "03:00": 20, "04:00": gust_mps, "05:00": 20, "05:01": 0}
    Path("gusts.csv").write_text("time,gust_mps\n" + "".join(f"2030-09-12 {t},{g}\n" for t, g in readings.items()))
    return {"gusts": "gusts.csv", "fragility": STURDY, **keys}


def simulated(path, **overrides):
    return simulate(Sites(load_scenario(path, overrides)))


def hours(record, kind):
    return {event["element"]: round(event["time_s"] / HOUR, 2) for event in record.events if event["kind"] == kind}


def crews_sent(record):
    return [
        (event["crew"], round(event["time_s"] / HOUR, 2)) for event in record.events if event["kind"] == "crew_sent"
    ]


@pytest.mark.parametrize(
    ("flood", "wet"),
    [
        ({"depth_m": 0.3}, []),
        ({"depth_m": 0.5}, ["generator.g", "transformer.pad"]),
        ({"depth_m": 1.5, "heights_m": {"generator.g": 2, "ab": 1}}, ["line.ab", "transformer.pad", "vsource.source"]),
    ],
)
def test_a_flood_takes_out_what_stands_lower_until_it_has_fallen_and_crews_have_been(flood, wet):
    record = simulated(loop(PADS, storm=storm(flood={"lasts": "10h", **flood}), crews=EXACT | {"count": 3, "rest": 0}))
    assert hours(record, "fault") == dict.fromkeys(wet, 4)
    assert hours(record, "repair") == dict.fromkeys(wet, 4 + 10 + 8)
    assert record.summary["final_served_kw"] == 1550


def test_water_that_rises_before_the_wind_and_falls_after_it():
    Path("water.csv").write_text("time,depth_ft\n2030-09-11 20:00,0\n2030-09-12 06:00,10\n2030-09-13 02:00,0\n")
    flood = {"file": "water.csv", "pad_height_m": 0.6, "substation_height_m": 1.52, "unit_height_m": 9}
    path = loop(PADS, storm=storm(flood=flood), crews=EXACT | {"count": 2, "flood_time": "1h", "rest": 0})
    run = dsr_agent.run(path, "out")
    assert run.summary["storm"]["start_utc"] == "2030-09-11T18:00Z"
    assert hours(run, "fault") == pytest.approx({"transformer.pad": 4, "vsource.source": 7}, abs=0.03)
    assert hours(run, "repair") == pytest.approx({"transformer.pad": 29.05, "vsource.source": 23}, abs=0.03)
    assert run.summary["final_served_kw"] == 1550


@pytest.mark.parametrize("enabled", [True, False])
def test_an_island_carries_the_feeder_until_the_supply_is_back_without_our_crews(enabled):
    supply = {"fragility": {"table": [[29.9, 0], [29.95, 1]]}, "repair": "20h", "spread": 0}
    generators = {"g": {"black_start": True, "kw": 1800}}
    run = dsr_agent.run(
        loop(PADS, storm=storm(supply=supply), generators=generators, agent={"enabled": enabled}), "out"
    )
    assert (hours(run, "fault"), hours(run, "repair")) == ({"vsource.source": 3.5}, {"vsource.source": 25})
    assert crews_sent(run) == []
    assert run.summary["energy_not_served_kwh"] == pytest.approx(0 if enabled else 1550 * 21.5, abs=50)
    assert run.summary["final_served_kw"] == 1550


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"storm.flood": {"lasts": "1d"}}, "either `depth_m`"),
        ({"storm.flood": {"depth_m": 1, "heights_m": {"generator.h": 2}}}, r"heights_m.*no line, .* 'generator\.h'"),
        ({"storm.flood.file": "absent.csv"}, r"storm\.flood\.file: .*no such file"),
        ({"storm.supply.fragility": "erad"}, "no curve for a supply"),
        ({"crews.count": 0}, "1 or more"),
        ({"crews.changes": [{"at": "1d", "count": 0}]}, "1 or more"),
        ({"crews.changes": [{"at": "2d", "count": 1}, {"at": "1d", "count": 2}]}, "in order of time"),
    ],
)
def test_mistakes(keys, words):
    with pytest.raises(InputError, match=words):
        simulated(loop(PADS, storm=storm()), **keys)


@pytest.mark.parametrize("order", ["planned", "most_load", "first_come"])
@pytest.mark.parametrize(
    ("counts", "sent"),
    [
        ({}, [(1, 0), (2, 0), (1, 4), (2, 4)]),
        (
            {"count": 1, "changes": [{"at": "1h", "count": 3}, {"at": "2h", "count": 1}]},
            [(1, 0), (2, 1), (3, 1), (1, 4)],
        ),
        (
            {"count": 2, "changes": [{"at": "1h", "count": 0}, {"at": "9h", "count": 1}]},
            [(1, 0), (2, 0), (3, 9), (3, 13)],
        ),
        ({"changes": [{"at": "2d", "count": 4}]}, [(1, 48), (2, 48), (3, 48), (4, 48)]),
    ],
)
def test_crews_come_and_go(order, counts, sent):
    faults = [{"at": 0, "line": name} for name in ("sa", "ab", "bc", "sd")]
    unit = {"g": {"black_start": True, "kw": 500, "fuel_kwh": 900}}  # so that the crews also send schedules
    record = simulated(loop(PADS, faults=faults, generators=unit, crews=EXACT | counts | {"order": order}))
    assert crews_sent(record) == sent
    assert record.summary["repairs"] == 4


def test_a_regions_crews_follow_the_feeders_size_and_the_storm_but_not_what_is_done_for_the_feeder():
    def arrivals_h(gust_mps=40, km=15, **overrides):
        longer = "".join(f"edit line.{name} length={km} units=km\n" for name in ("sa", "ab", "bc", "sd", "tie"))
        faults = [{"at": "4h", "line": name} for name in ("sa", "ab", "bc", "sd")]
        keys = {"faults": faults, "agent": {"enabled": False}, "crews": EXACT | {"span_time": "30d"}}
        record = simulated(loop(longer, storm=storm(gust_mps), **keys), **overrides)
        return sorted(dict(reversed(crews_sent(record))).values())

    usual = arrivals_h()
    # At 40 m/s a kilometre loses 0.98 trees, at 2 h each, and 0.166 poles, at 5 h. The wait is that work on 80 km.
    assert usual == pytest.approx(
        [4 + 80 * (0.978 * 2 + 0.166 * 5) * share for share in (7 / 12, 9 / 12, 11 / 12)], abs=1
    )
    assert len(arrivals_h(km=4)) == 1
    assert max(arrivals_h(25)) < min(usual)
    assert arrivals_h(**{"storm.underground": "all", "storm.hardened": "all"}) == usual
    assert max(arrivals_h(**{"crews.count": 3})) < 6
