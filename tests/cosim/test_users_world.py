"""`add_simulators`, and the examples with the real third-party simulators."""

import asyncio
import re
import runpy
import sys
import warnings
from pathlib import Path

import h5py
import mosaik
import pytest
from helpers import loop, replay
from loguru import logger
from worlds import ROOT, events_of, new_world, same_results, served_at

import dsr_agent
from dsr_agent.messages import Status
from dsr_agent.scenario.loading import examples
from dsr_agent.world.grid.entities import MODELS

FAULT = [{"at": 100, "line": "sa", "repair": 500}]


@pytest.fixture
def example(monkeypatch):
    """Runs one, and undoes what mosaik's default world does to warnings and logging."""
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)
    yield lambda name: runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")["study"].results
    logger.disable("mosaik")


def test_mosaik_csv_drives_load_and_sun(example):
    run = example("csv_load_and_sun.py")
    rows = {row["time_s"]: row for row in run.timeseries}
    # The hospital has 210 of the feeder's 3,490 kW.
    assert [rows[hour * 3600]["demand_kw"] - 3280 for hour in range(0, 11, 2)] == [250, 320, 380, 400, 340, 280]
    sun = [f"edit pvsystem.{name} irradiance=0.4" for name in ("pv28", "pv50", "pv87", "pv111")]
    master = examples()["ieee123"].parent / "master.dss"
    plain = replay(master, "set controlmode=off", "edit load.s48 kw=250 kvar=100", *sun)
    assert rows[0]["grid_kw"] == pytest.approx(plain.output_kva("vsource.source").real, abs=0.5)
    assert run.summary["complete"] and Path("results/csv/report.html").is_file()


def test_mosaik_hdf5_records_the_grid(example):
    run = example("hdf5_recording.py")
    with h5py.File("results/hdf5/grid.hdf5") as file:
        series = {name: {key: data[:] for key, data in group.items()} for name, group in file["Series"].items()}
    assert series["grid.grid"]["served_kw"].tolist() == [served_at(run, 60 * minute) for minute in range(360)]
    plain = replay(examples()["paper37"].parent / "feeder.dss")
    assert series["grid.bus.725"]["Vm[pu]"][[0, 11]] == pytest.approx([plain.pu["725.1"], 0], abs=1e-4)
    assert series["grid.line.712_718"]["closed"][[10, 11, 359]].tolist() == [False, True, False]


def test_a_users_controller_takes_the_agents_place(example):
    run = example("own_controller.py")
    assert [(e["time_s"], e["kind"], e["element"]) for e in events_of(run, "open", "close", "plan")] == [
        (601, "close", "line.712_718"),
        (7801, "close", "line.730_709"),
        (11401, "open", "line.712_718"),
        (11401, "close", "line.713_704"),
        (15001, "close", "line.720_706"),
    ]
    assert [served_at(run, time_s) for time_s in (600, 601, 21600)] == [1230, 1641, 2457]


def test_the_manuals_code_runs_and_it_names_every_attribute_and_status_field(example, capsys):
    page = (ROOT / "docs" / "cosimulation.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    printed = float(capsys.readouterr().out.split()[-1])
    assert printed == dsr_agent.Run("results/mine").summary["energy_not_served_kwh"] > 0
    names = {*MODELS, *Status.model_fields, *(a for model in MODELS.values() for a in model.inputs + model.outputs)}
    assert sorted(name for name in names if f"`{name}`" not in page) == []


def test_two_studies_in_a_plain_world_give_what_run_gives():
    dsr_agent.run(loop(faults=FAULT), "alone")
    world = mosaik.World(skip_greetings=True, configure_logging=False)
    studies = [dsr_agent.add_simulators(world, "scenario.yaml", name, prefix=f"{name}-") for name in ("a", "b")]
    world.run(until=studies[0].until, print_progress=False)
    assert world.loop.is_closed()
    assert same_results("alone", "a") and same_results("alone", "b")


def test_the_results_end_where_the_user_ends_the_world():
    with new_world() as world:
        study = dsr_agent.add_simulators(world, loop(faults=FAULT), "out", report=False)
        world.run(until=105, print_progress=False)
    summary = study.results.summary
    assert (summary["duration_s"], summary["energy_not_served_kwh"]) == (105, round(700 * 5 / 3600, 3))


def test_a_run_without_an_end_refuses_a_simulator_that_never_rests():
    with new_world(CSV={"python": "mosaik_csv:CSV"}) as world:
        study = dsr_agent.add_simulators(world, loop(crews={}, faults=FAULT), "out", report=False)
        world.start("CSV", sim_start="2024-06-01 08:00:00", datafile=str(ROOT / "examples" / "day.csv"))
        with pytest.raises(dsr_agent.InputError, match="CSV-0 would step for ever"):
            world.run(study.until)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starters": {"gird": {"connect": "1"}}}, "Did you mean 'grid'"),
        ({"starters": {"grid": "5601"}}, "give a mapping"),
        ({"starters": {"grid": {"connect": "localhost"}}}, "not an address"),
        ({"controller": sys}, "must be a mosaik entity"),
        ({"controller": sys, "overrides": {"agent.enabled": False}}, "Leave this true"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(options, message):
    with new_world() as world, pytest.raises(dsr_agent.InputError, match=message):
        dsr_agent.add_simulators(world, loop(), "out", **options)
    assert not Path("out").exists()


def test_run_works_inside_a_running_event_loop_as_in_a_notebook():
    async def cell():
        run = dsr_agent.run(loop(faults=FAULT), "out")
        await asyncio.sleep(0)
        return run

    assert asyncio.run(cell()).summary["complete"]


def test_results_without_states_get_a_report_without_a_map():
    with new_world() as world:
        study = dsr_agent.add_simulators(world, "paper37", "out", report=False)
        world.run(study.until, print_progress=False)
    assert not {"network.json", "states.jsonl", "report.html"} & {path.name for path in Path("out").iterdir()}
    assert "there is no map" in dsr_agent.write_report("out").read_text(encoding="utf-8")
