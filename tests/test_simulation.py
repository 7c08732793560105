"""The SimPy clock against mosaik, and what a process pays for a run."""

import asyncio
import ctypes
import gc
import json
import platform
import random
import subprocess
import sys
from pathlib import Path

import mosaik
import psutil
import pytest
from helpers import loop

import dsr_agent
from dsr_agent.assembly import Sites
from dsr_agent.opendss import site
from dsr_agent.scenario.loading import examples, load_scenario
from dsr_agent.simulation import simulate


def random_storm(seed):
    draw = random.Random(seed)
    return {
        "seed": seed,
        "storm.wind_scale": round(draw.uniform(0.7, 0.95), 2),
        "isolation": draw.choice(["line", "zone"]),
        "crews.count": draw.randint(1, 4),
        "agent.enabled": seed != 0,
        "agent.communication_delay": [0, 0, 1, 45, 700][seed],
        "switch_failures.probability": 0.25,
        "cold_load.factor": round(draw.uniform(1.1, 1.6), 2),
        "duration": "20h" if seed in (1, 2) else None,
    }


STORMS = [pytest.param("hurricane", random_storm(k), marks=[pytest.mark.long] * (k == 1)) for k in range(5)]


@pytest.mark.parametrize(("name", "keys"), [*((name, {}) for name in examples()), *STORMS])
def test_both_clocks_give_the_same_run(name, keys):
    stored = dsr_agent.run(name, "out", overrides=keys)
    record = simulate(Sites(load_scenario(name, keys)))
    assert record.summary["faults"]
    assert json.loads(json.dumps(record.events)) == stored.events
    assert record.timeseries == stored.timeseries
    assert record.loads == stored.loads
    assert record.summary.items() <= stored.summary.items()


@pytest.mark.parametrize(("agent", "contexts"), [(True, 2), (False, 1)])
def test_a_run_compiles_the_feeder_once_for_each_context(monkeypatch, agent, contexts):
    compiled, compile_feeder = [], site.compile_feeder
    monkeypatch.setattr(site, "compile_feeder", lambda study: compiled.append(study) or compile_feeder(study))
    keys = {"duration": 60, "agent.enabled": agent, "random_faults.count": 1, "random_faults.at": 1}
    dsr_agent.run("hurricane", "out", overrides=keys)
    assert len(compiled) == contexts
    simulate(Sites(load_scenario("hurricane", keys)))
    assert len(compiled) == 2 * contexts


def test_a_simulation_needs_neither_mosaik_nor_the_report_nor_a_folder():
    script = (
        "import sys; from dsr_agent.scenario.loading import load_scenario;"
        "from dsr_agent.assembly import Sites; from dsr_agent.simulation import simulate;"
        "simulate(Sites(load_scenario('paper37')));"
        "print(sorted({'plotly', 'jinja2', 'mosaik'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
    assert not list(Path().iterdir())


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs malloc_trim")
def test_repeated_calls_leave_no_opendss_context_behind():
    """Each would take over 2 MB."""
    path = loop(faults=[{"at": 10, "line": "sa"}])

    def resident_mb_after(calls):
        for number in range(calls):
            dsr_agent.plan(path, ["sa"])
            dsr_agent.run(path, f"out{calls}-{number}")
            gc.collect()
        ctypes.CDLL(None).malloc_trim(0)  # or freed pages, tens of MB of them, would count
        return psutil.Process().memory_info().rss / 1e6

    before_mb = resident_mb_after(3)
    assert resident_mb_after(8) - before_mb < 12


def test_inside_a_running_event_loop():
    loop(random_faults={"count": 1})
    Path("campaign.yaml").write_text("scenario: scenario.yaml\nsamples: 1\n")

    async def cell(world):
        with pytest.raises(dsr_agent.DsrError, match=r"running event loop.*thread"):
            dsr_agent.add_simulators(world, "scenario.yaml", "refused")
        assert dsr_agent.campaign("campaign.yaml", "out", workers=1).summary["runs"] == 1
        assert dsr_agent.replay("out", 0).summary["complete"]
        await asyncio.to_thread(coupled)

    def coupled():
        with mosaik.World(skip_greetings=True, configure_logging=False) as world:
            study = dsr_agent.add_simulators(world, "scenario.yaml", "threaded")
            world.run(study.until, print_progress=False)

    with mosaik.World(skip_greetings=True, configure_logging=False) as world:
        asyncio.run(cell(world))
    assert dsr_agent.Run("threaded").summary["complete"]
