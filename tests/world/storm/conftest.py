"""Small feeders and tracks for the storm tests."""

import os
from pathlib import Path

import pytest

from dsr_agent.feeder.geography import Geography, LineRoute
from dsr_agent.opendss.engine import compile_feeder
from dsr_agent.opendss.geography import read_geography
from dsr_agent.scenario.loading import load_scenario, validate_scenario
from dsr_agent.world.storm.hazard import storm_hazard

ROOT = Path(__file__).parents[3]


@pytest.fixture
def reference_file():
    """Finds a public data file, and skips the test without it."""

    def find(name):
        path = (ROOT / os.environ.get("DSR_REFERENCE_DIR", "../shared") / name).resolve()
        if not path.is_file():
            pytest.skip(f"{name} is not part of the repository; set DSR_REFERENCE_DIR to the folder that holds it")
        return path

    return find


@pytest.fixture
def saved(tmp_path):
    """Writes text to a file and returns its path."""

    def save(text, name="track.txt", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.fixture
def example_storm():
    return {"track": ROOT / "scenarios/hurricane/track.csv", "site": [30.25, -88.1]}


@pytest.fixture
def town():
    """Sixty 400 m lines over 10 km, of which every sixth is a cable."""
    routes = [
        LineRoute(
            f"line.l{k}",
            (f"b{k}", f"b{k + 1}"),
            400.0,
            "overhead" if k % 6 else "underground",
            (k % 10 * 1000.0 - 4500, k // 10 * 1000.0 - 2500),
        )
        for k in range(60)
    ]
    return Geography({route.name: route for route in routes}, {}, "b0", "drawing", None)


@pytest.fixture
def strike(town, example_storm):
    """The hazard of the example storm, with some of its keys changed."""

    def hazard(geography=town, seed=0, **keys):
        scenario = validate_scenario({"feeder": "unused.dss", "seed": seed, "storm": example_storm | keys})
        return storm_hazard(scenario, geography)

    return hazard


@pytest.fixture
def survey(example_storm):
    """The geography of an OpenDSS master under some `storm:` keys."""

    def geography(master, **keys):
        scenario = load_scenario(master, {"storm": example_storm | keys})
        return read_geography(compile_feeder(scenario)[0], scenario)

    return geography
