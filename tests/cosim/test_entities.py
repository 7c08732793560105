"""The grid's children: what they read, against plain OpenDSS, and what driving them does to the agent's plans."""

import cmath
import math
from pathlib import Path

import numpy as np
import pytest
from helpers import loop, replay
from worlds import events_of, listen, new_world, send, served_at

import dsr_agent
from dsr_agent.scenario.loading import examples

GENERATOR = "new generator.g bus1=c kw=0 kvar=0 kva=900\n"
BLACK_START = {"g": {"black_start": True, "kw": 800}}
POWER = ("P[MW]", "Q[MVar]")
CUT_OFF = {"switches": ["ab", "bc"], "generators": BLACK_START, "faults": [{"at": 100, "line": "sa"}], "duration": 900}
"""Only the generator can then serve a (100 kW), b (200 kW) and c (400 kW)."""


def driven(path, scripts, readings=(), **options):
    with new_world() as world:
        study = dsr_agent.add_simulators(world, path, "out", report=False, **options)
        for name, script in scripts.items():
            send(world, study.entity(name), script)
        heard = listen(world, *((study.entity(name), attributes) for name, attributes in dict(readings).items()))
        world.run(study.until, print_progress=False)
    return study.results, heard


def kva(values):
    return 1e3 * complex(values["P[MW]"], values["Q[MVar]"])


def test_every_reading_on_an_unbalanced_feeder_is_that_of_plain_opendss():
    with new_world() as world:
        study = dsr_agent.add_simulators(world, "ieee123", "out", report=False)
        children = study.entity("grid").children
        heard = listen(world, *((c, [a for a in c.model_mock.output_attrs if a != "scaling"]) for c in children))
        world.run(1, print_progress=False)
    read, plain = heard[0], replay(examples()["ieee123"].parent / "master.dss")
    of_type = {kind: [c.eid for c in children if c.type == kind] for kind in {child.type for child in children}}
    assert len(of_type["Load"]) == plain.engine.Loads.Count()
    assert len(of_type["Regulator"]) == plain.engine.RegControls.Count()
    assert (len(of_type["Switch"]), len(of_type["Unit"]), len(of_type["Source"])) == (14, 7, 1)

    for name in of_type["Load"]:
        assert kva(read[name]) == pytest.approx(-plain.output_kva(name), abs=0.01), name
    # The master opens its ties at one end only, so there a cable's charging of 0.6 kvar remains.
    for name in of_type["Line"] + of_type["Switch"] + of_type["Regulator"]:
        assert kva(read[name]) == pytest.approx(-plain.output_kva(name), abs=0.7), name
    for name in of_type["Unit"] + of_type["Source"]:
        assert kva(read[name]) == pytest.approx(plain.output_kva(name), abs=0.7), name
    assert [read[name]["P[MW]"] for name in ("load.s1a", "pvsystem.pv28")] == pytest.approx([0.04, 0.12], abs=1e-4)
    assert read["line.l7"]["I[kA]"] == pytest.approx(plain.current_a("line.l7") / 1e3, rel=1e-3)
    assert (read["line.sw1"]["closed"], read["line.tie250_51"]["closed"]) == (True, False)
    for control in plain.engine.RegControls:
        assert read[f"transformer.{control.Transformer()}"]["tap"] == control.TapNumber()
    for bus in ("65", "111", "83"):
        plain.engine.Circuit.SetActiveBus(bus)
        volts = np.array(plain.engine.Bus.PuVoltage()).view(complex)
        expected = [abs(volts).mean(), abs(volts).min(), abs(volts).max(), math.degrees(cmath.phase(volts[0]))]
        found = [read[f"bus.{bus}"][key] for key in ("Vm[pu]", "Vm_min[pu]", "Vm_max[pu]", "Va[deg]")]
        assert found == pytest.approx(expected, abs=1e-3)
    # As in pandapower's res_bus, a bus counts consumption, so that all buses add up to minus the losses.
    assert read["bus.150"]["P[MW]"] == -read["vsource.source"]["P[MW]"]
    total_kva = sum(kva(read[name]) for name in of_type["Bus"])
    assert total_kva == pytest.approx(-complex(*plain.engine.Circuit.Losses()) / 1e3, abs=0.7)


def test_readings_follow_a_fault_and_an_island():
    readings = {"bus.c": ["Vm[pu]", "live"], "load.c": POWER, "g": [*POWER, "reference"], "line.sa": ["faulted"]}
    _, heard = driven(loop(GENERATOR, **CUT_OFF), {}, readings)
    dark, last = heard[100], heard[max(heard)]
    assert (dark["bus.c"], kva(dark["load.c"])) == ({"Vm[pu]": 0, "live": False}, 0)
    assert (heard[0]["line.sa"], dark["line.sa"]) == ({"faulted": False}, {"faulted": True})
    assert (last["generator.g"]["reference"], last["bus.c"]["Vm[pu]"]) == (True, pytest.approx(1, abs=1e-3))
    assert kva(last["generator.g"]) == pytest.approx(700 + 210j, abs=1)


@pytest.mark.parametrize(
    ("values", "expected_kva"),
    [
        ({"P[MW]": 0.5}, 500 + 150j),
        ({"P[MW]": 0.5, "Q[MVar]": -0.2}, 500 - 200j),
        ({"P[MW]": 0, "Q[MVar]": 0.05}, 50j),
        ({"P[MW]": "0.5", "scaling": 0.5}, 250 + 75j),
        ({"scaling": np.float32(0.25)}, 100 + 30j),
    ],
)
def test_a_load_draws_what_it_is_driven_to(values, expected_kva):
    run, heard = driven(loop(duration=100), {"Load.C": {10: values}}, {"load.c": POWER, "bus.c": ["Vm[pu]"]})
    plain = replay("feeder.dss", f"edit load.c kw={expected_kva.real} kvar={expected_kva.imag}")
    assert kva(heard[10]["load.c"]) == pytest.approx(expected_kva, abs=0.05)
    assert heard[10]["bus.c"]["Vm[pu]"] == pytest.approx(plain.pu["c.1"], abs=1e-5)
    assert run.timeseries[-1]["demand_kw"] == 1100 + expected_kva.real


def test_the_powers_of_two_senders_add_up_and_ignore_the_feeders_own_multiplier():
    scripts = {"load.c": {10: {"P[MW]": 0.1}}, "Load.C": {20: {"P[MW]": 0.2}}}
    _, heard = driven(loop("set loadmult=0.5", duration=100), scripts, {"load.c": POWER})
    assert [heard[t]["load.c"]["P[MW]"] for t in (0, 10, 20)] == pytest.approx([0.2, 0.1, 0.3], abs=1e-4)


@pytest.mark.parametrize(
    ("scripts", "island_kw"),
    [
        ({}, 700),
        ({"load.b": {0: {"P[MW]": 0.45}}}, 400),
        ({"load.b": {0: {"Q[MVar]": 0.6}}}, 400),
        ({"g": {0: {"P[MW]": 0.65}}}, 600),
        ({"g": {0: {"scaling": 0}}}, 0),
        ({"g": {0: {"scaling": 0}, 400: {"scaling": 1}}}, 700),
        ({"g": {0: {"scaling": 0.6}, 400: {"scaling": 1}}}, 700),
        ({"g": {400: {"scaling": 0.6}}}, 400),
        ({"g": {400: {"faulted": True}}}, 0),
    ],
)
def test_the_agent_plans_with_driven_values(scripts, island_kw):
    run, _ = driven(loop(GENERATOR, **CUT_OFF), scripts)
    assert (run.timeseries[-1]["island_kw"], run.timeseries[-1]["safe"]) == (island_kw, 1)
    assert all(row["safe"] for row in run.timeseries if row["time_s"] < 400)
    assert not [trip for trip in events_of(run, "trip") if trip["time_s"] < 400]


def test_a_load_that_changes_every_second_does_not_hold_up_the_switching():
    faults = [{"at": 20, "line": "sa", "repair": 60}]
    calm = dsr_agent.run(loop(faults=faults, duration=120), "calm")
    run, _ = driven("scenario.yaml", {"load.d": {t: {"scaling": 1 + t / 1000} for t in range(120)}})
    assert events_of(run, "open", "close", "refused") == events_of(calm, "open", "close") != []


def test_a_driven_load_overrides_the_profile_also_in_the_forecast():
    Path("day.csv").write_text("hour,load\n0,1\n1,1.1\n2,1.1\n")
    keys = CUT_OFF | {
        "duration": "2h",
        "profile": {"file": "day.csv"},
        "generators": {"g": BLACK_START["g"] | {"kw": 450}},
    }
    run, _ = driven(loop(GENERATOR, **keys), {"load.c": {0: {"P[MW]": 0.1}}})
    assert [row["island_kw"] for row in run.timeseries if row["time_s"] >= 200] == [430, 430]


def test_another_simulator_drives_a_fault():
    script = {100: {"faulted": 1.0}, 200: {"faulted": "True"}, 300: {"faulted": 0}}
    run, _ = driven(loop(duration=600), {"sa": script})
    assert [(e["time_s"], e["kind"]) for e in events_of(run, "fault", "repair")] == [(100, "fault"), (300, "repair")]
    assert [served_at(run, t) for t in (100, 110, 600)] == [800, 1500, 1500]


def test_switches_and_regulators_are_driven_through_the_interlock():
    regulator = "new transformer.reg buses=[d r]\nnew regcontrol.reg transformer=reg winding=2"
    scripts = {"line.tie": {10: {"closed": True}}, "line.bc": {20: {"closed": False}}, "reg": {30: {"tap": 3.0}}}
    run, heard = driven(loop(regulator, duration=60), scripts, {"reg": ["tap"], "line.tie": ["closed"]})
    assert "closes a loop" in events_of(run, "refused")[0]["reason"]
    assert (heard[30]["transformer.reg"], heard[30]["line.tie"]) == ({"tap": 3}, {"closed": False})
    assert served_at(run, 30) == 1100


def test_values_out_of_range_are_reported():
    scripts = {"g": {0: {"P[MW]": 2}}, "load.a": {0: {"P[MW]": -1}}, "load.b": {0: {"P[MW]": math.nan}}}
    run, heard = driven(loop(GENERATOR, generators=BLACK_START, duration=10), scripts, {"g": ["P_max[MW]"]})
    assert [text.split()[0] for text in run.summary["warnings"]] == ["generator.g", "load.a"]
    assert "finite" in events_of(run, "refused")[0]["reason"]
    assert (heard[0]["generator.g"], run.timeseries[0]["demand_kw"]) == ({"P_max[MW]": 0.8}, 1400)


@pytest.mark.parametrize(
    ("scripts", "readings", "message"),
    [
        ({"bus.a": {0: {"P[MW]": 1}}}, {}, "bus.a, which has no input 'P.MW.'. Drive a load"),
        ({}, {"load.a": ["scaling"]}, "load.a has no output 'scaling'"),
        ({"load.z": {0: {"P[MW]": 1}}}, {}, "load.z draws 0 kW"),
        ({"a": {}}, {}, "could be bus.a or load.a"),
        ({"load.aa": {}}, {}, "no entity 'load.aa'. Did you mean"),
    ],
)
def test_wrong_wiring_is_not_ignored(scripts, readings, message):
    with pytest.raises(dsr_agent.InputError, match=message):
        driven(loop("new load.z bus1=a kw=0", duration=10), scripts, readings)
