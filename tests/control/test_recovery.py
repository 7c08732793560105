"""Protection, switching sequences, crews, profiles and reserves, on feeders small enough to work out by hand."""

import csv
from pathlib import Path

import pytest
from helpers import LOOP, loop, scenario
from runs import ACTIONS, EXACT, HOUR, log, served, times

import dsr_agent

GENERATOR = "new generator.g bus1=c kw=0 kvar=0 kva=900\n"
ISLANDED = [{"at": 100, "line": "sa"}, {"at": 100, "line": "tie"}]


def run(path, **overrides):
    return dsr_agent.run(path, "out", overrides={key.replace("__", "."): value for key, value in overrides.items()})


def zoned(more="", **keys):
    faults = [{"at": 100, "line": "ab"}]
    return loop(more, **{"isolation": "zone", "switches": ["sa", "bc", "tie"], "faults": faults, **keys})


def test_without_protection_the_source_trips_and_the_agent_isolates_before_it_restores():
    result = run(zoned())
    assert log(result, *ACTIONS) == ["trip source", "open bc", "open sa", "close source", "close tie"]
    assert served(result)[:6] == [1500, 0, 0, 0, 800, 1200]
    assert times(result, "open") + times(result, "close") == [110, 120, 130, 140]


def test_the_nearest_recloser_trips_and_the_crew_clears_then_repairs():
    result = run(zoned("new recloser.r monitoredobj=line.sa phasetrip=900 groundtrip=900", crews=EXACT))
    assert log(result, *ACTIONS, "clear", "repair")[:4] == ["trip sa", "open bc", "close tie", "clear ab"]
    assert times(result, "repair")[0] - times(result, "clear")[0] == pytest.approx(HOUR, abs=1)
    assert [row["served_kw"] for row in result.timeseries if row["time_s"] < times(result, "repair")[0]][-1] == 1500
    assert all(row["safe"] for row in result.timeseries)


LATERAL = """new line.f bus1=c bus2=e linecode=wire
new line.near bus1=e bus2=f linecode=wire
new line.far bus1=f bus2=h linecode=wire
new load.e bus1=e kw=10
new fuse.f monitoredobj=line.f ratedcurrent=99"""


@pytest.mark.parametrize("switches", [[], ["near"]])
def test_a_fuse_confines_a_fault_and_waits_for_the_crew(switches):
    result = run(zoned(LATERAL, switches=switches, faults=[{"at": 100, "line": "far"}], crews=EXACT))
    assert log(result, "trip", "clear", "close")[:3] == ["trip f", "clear far", "close f"]
    assert result.summary["energy_not_served_kwh"] == pytest.approx(10 / 2, abs=0.1)


def test_a_fuse_stays_blown_until_the_last_fault_behind_it_is_cleared():
    faults = [{"at": 100, "line": "far", "repair": 500}, {"at": 200, "line": "near", "repair": 900}]
    result = run(zoned(LATERAL, switches=[], faults=faults))
    assert (min(served(result)), log(result, "trip")) == (1500, ["trip f"])
    assert min(e["time_s"] for e in result.events if e["kind"] == "close" and e["element"] == "line.f") > 1100


def test_without_the_agent_nothing_is_rerouted():
    result = run(zoned(crews=EXACT), agent__enabled=False)
    assert served(result) == [1500, 0, 900, 1500]
    assert not log(result, "plan", "open")


def test_the_reference_starts_first_and_stops_before_the_grid_returns():
    keys = {"switches": ["ab", "bc"], "generators": {"g": {"black_start": True, "kw": 800}}}
    faults = [{"at": 100, "line": "sa", "repair": HOUR}, {"at": 100, "line": "bc", "repair": 500}]
    result = run(loop(GENERATOR, faults=faults, **keys))
    assert log(result, *ACTIONS) == ["start g", "close bc", "stop g", "close sa"]


def test_taps_move_before_the_switch_that_needs_them():
    more = "new transformer.reg buses=[d r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01\n"
    more += "new regcontrol.reg transformer=reg winding=2 vreg=120 band=4\nedit line.tie bus1=r length=20"
    result = run(loop(more, voltage_limits=[0.96, 1.058], faults=[{"at": 100, "line": "sa"}]))
    assert log(result, "tap", "close") == ["tap reg", "close tie"]
    assert times(result, "tap") < times(result, "close")
    assert all(row["safe"] for row in result.timeseries)


def test_a_fault_in_mid_sequence_cancels_the_rest():
    result = run(zoned(faults=[{"at": 100, "line": "ab"}, {"at": 125, "line": "tie"}]))
    assert (times(result, "cancelled"), log(result, "close")) == ([125], ["close source"])


def test_messages_take_their_time():
    result = run(loop(faults=[{"at": 100, "line": "sa"}]), agent__communication_delay=20)
    assert (times(result, "plan"), times(result, "close")) == ([129], [149])


def test_the_agent_plans_around_a_tie_that_does_not_close():
    more = "new line.spare bus1=d bus2=b linecode=wire enabled=no"
    path = loop(more, switches=["tie", "spare"], faults=[{"at": 100, "line": "sa"}])
    (first,) = log(run(path), "close")
    result = run(path, switch_failures__switches=[first.split()[1]])
    assert log(result, "switch_failed") == [first.replace("close", "switch_failed")]
    assert (served(result)[-1], first in log(result, "close")) == (1500, False)


@pytest.mark.parametrize(("stuck", "meanwhile_kw"), [("bc", 800), ("sa", 0)])
def test_a_switch_that_does_not_open_widens_the_zone_until_it_is_freed(stuck, meanwhile_kw):
    result = run(zoned(switch_failures={"switches": [stuck], "repair": "1h"}, duration="2h"))
    assert [row["served_kw"] for row in result.timeseries if row["time_s"] < HOUR][-1] == meanwhile_kw
    assert (served(result)[-1], result.summary["refused_commands"]) == (1200, 0)


def test_crews_take_the_job_that_restores_most_for_its_time():
    faults = [{"at": 100, "line": line} for line in ("bc", "ab", "sa", "sd")]
    keys = {"switches": [], "faults": faults, "crews": EXACT}
    best = run(loop(**keys))
    assert log(best, "repair") == ["repair sd", "repair sa", "repair ab", "repair bc"]
    assert best.summary["energy_not_served_kwh"] == pytest.approx(800 + 2 * 100 + 3 * 200 + 4 * 400, rel=0.005)
    assert log(run(loop(**keys), crews__order="first_come"), "repair") == [f"repair {f['line']}" for f in faults]
    # A small load in front of a critical one is worth the trip.
    assert log(run(loop(loads={"c": {"priority": 10}}, **keys)), "repair")[0] == "repair sa"


def test_crews_travel_and_rest():
    crews = {**EXACT, "span_time": "3h", "shift": "2.5h", "rest": "5h", "speed_kmh": 0.7}
    result = run(loop("edit line.sd length=1 units=km", faults=[{"at": 0, "line": "sd"}], crews=crews))
    assert times(result, "repair") == [pytest.approx((1 + 3 + 5) * HOUR, abs=5)]  # 0.7 km of road to the line's middle


def test_the_metrics_of_a_known_outage():
    faults = [{"at": HOUR, "line": "sd", "repair": "1h"}, {"at": HOUR, "line": "bc", "repair": "3h"}]
    loads = {"d": {"customers": 30}, "c": {"customers": 5, "priority": 2}}
    summary = run(loop(switches=[], faults=faults, loads=loads), agent__enabled=False).summary
    expected = {
        "energy_not_served_kwh": 800 + 3 * 400,
        "critical_energy_not_served_kwh": 3 * 400,
        "customer_interruptions": 35,
        "customer_minutes": 30 * 60 + 5 * 180,
        "outage_depth": 0.8,
        "time_to_50_percent_s": HOUR,
        "time_to_90_percent_s": 3 * HOUR,
        "time_to_100_percent_s": 3 * HOUR,
    }
    assert {key: summary[key] for key in expected} == expected
    with Path("out/loads.csv").open() as table:
        assert [(row["load"], int(row["outage_s"])) for row in csv.DictReader(table)][:3] == [
            ("c", 3 * HOUR),
            ("d", HOUR),
            ("a", 0),
        ]


def test_a_momentary_interruption_is_not_counted():
    summary = run(loop(faults=[{"at": 100, "line": "sa"}])).summary
    assert (summary["customer_interruptions"], summary["outage_depth"]) == (0, 0)


def test_load_and_sun_follow_a_csv_profile():
    Path("day.csv").write_text("Hour;Load;Sun;D\n0;0,5;0;1\n1;1;0,5;0,25\n")
    rows = run(loop("new pvsystem.pv bus1=a pmpp=100 kva=100", profile={"file": "day.csv"}, duration="2h")).timeseries
    assert [row["demand_kw"] for row in rows] == [350 + 800, 700 + 200, 1150]
    assert [row["served_kw"] - row["grid_kw"] for row in rows] == pytest.approx([0, 50, 0], abs=4)


def test_loads_follow_the_feeders_own_shapes():
    shapes = (
        "new loadshape.a npts=2 interval=1 mult=[1 0.5]\nnew loadshape.d npts=2 interval=1 mult=[80 40] useactual=yes\n"
    )
    path = loop(shapes + "edit load.a daily=a\nedit load.d yearly=d", profile={"feeder_shapes": True}, duration="1h")
    assert [row["demand_kw"] for row in run(path).timeseries] == [780, 690]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,load\n0h,1\n6,1", "day.csv:3: the time '6' has no unit"),
        ("hour,load\n2,1\n1,1", "day.csv:3: each hour must be later"),
        ("hour,load\n0,1\n1,450", "day.csv:3: load must be a multiple"),
        ("hour,lod\n0,1\n1,1", "Did you mean 'load'"),
    ],
)
def test_a_mistake_in_a_profile_is_named(text, expected):
    Path("day.csv").write_text(text)
    with pytest.raises(dsr_agent.InputError, match=expected):
        run(loop(profile={"file": "day.csv"}))


def island(kw=800, **keys):
    return loop(GENERATOR, faults=ISLANDED, **{"generators": {"g": {"black_start": True, "kw": kw}}, **keys})


def test_the_agent_sheds_before_rising_load_overloads_an_island_and_picks_it_up_after():
    Path("day.csv").write_text("hour,load\n0,1\n1,1.25\n2,1\n")
    result = run(island(profile={"file": "day.csv"}, duration="2.5h"))
    assert log(result, *ACTIONS) == ["start g", "open ab", "close ab"]
    assert times(result, "open")[0] < HOUR
    assert all(row["safe"] for row in result.timeseries)


def test_the_grid_trips_an_overloaded_island_itself():
    Path("day.csv").write_text("hour,load\n0,1\n1,1.25\n")
    result = run(island(profile={"file": "day.csv"}, duration="1.5h"), agent__delay="15min")
    assert (log(result, "trip"), times(result, "trip")) == (["trip g"], [HOUR])
    assert result.timeseries[-1]["island_kw"] == 750


def test_cold_load_is_picked_up_in_stages():
    result = run(island(cold_load={"factor": 1.25, "after": 5, "lasts": "10min"}))
    assert log(result, *ACTIONS) == ["open ab", "start g", "close ab"]
    assert times(result, "close")[0] - times(result, "start")[0] == pytest.approx(600, abs=15)
    assert all(row["safe"] for row in result.timeseries)


@pytest.mark.parametrize(
    ("unit", "keys", "usable_kwh"),
    [
        ("storage.g bus1=c kwrated=800 kva=900 kwhrated=2000 %reserve=20 %effdischarge=87.5 %idlingkw=0", {}, 1400),
        ("generator.g bus1=c kw=0 kva=900", {"fuel_kwh": 1400}, 1400),
    ],
)
def test_an_island_lasts_as_long_as_its_reserve(unit, keys, usable_kwh):
    generators = {"g": {"black_start": True, "kw": 800, **keys}}
    result = run(loop(f"new {unit}", generators=generators, faults=ISLANDED, duration="4h"))
    assert log(result, "start", "reserve_low", "stop", "trip") == ["start g", "reserve_low g", "stop g"]
    assert result.summary["island_energy_kwh"] == pytest.approx(usable_kwh - 700 * 290 / HOUR, rel=0.003)
    assert 0 <= result.timeseries[-1]["stored_kwh"] < 70


def test_a_unit_that_nobody_stops_runs_out():
    body = LOOP + "new storage.bat bus1=a kwrated=100 kwhrated=100 %reserve=0 %effdischarge=100 state=discharging"
    result = run(scenario(body, duration="2h"), agent__enabled=False)
    assert times(result, "spent") == [pytest.approx(HOUR, abs=2)]
    assert result.timeseries[-1]["grid_kw"] - result.timeseries[0]["grid_kw"] == pytest.approx(100, abs=3)


def test_a_unit_that_keeps_tripping_is_left_off():
    lossy = GENERATOR + "edit line.bc r1=90 r0=90\nbatchedit load..* vminpu=0.5"
    keys = {"generators": {"g": {"black_start": True, "kw": 701}}, "voltage_limits": [0.5, 1.1], "faults": ISLANDED}
    result = run(loop(lossy, **keys), agent__verify=False)
    assert log(result, "start", "trip") == ["start g", "trip g"] * 2


def test_the_profile_goes_on_while_crews_work():
    Path("day.csv").write_text("hour,load\n0,1\n1,0.5\n")
    keys = {"faults": [{"at": 100, "line": "sd"}], "crews": {**EXACT, "span_time": "3.5h"}}
    result = run(loop(profile={"file": "day.csv"}, **keys))
    assert times(result, "conditions") == [0, HOUR, 2 * HOUR, 3 * HOUR]
