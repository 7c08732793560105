"""The observed storms, and the model's answer to each without a simulation."""

import csv
from functools import cache

import numpy as np
from common import Json, reference

from dsr_agent.feeder.geography import Geography
from dsr_agent.opendss.site import Site, load_site
from dsr_agent.scenario.loading import load_scenario
from dsr_agent.scenario.storm import StormSpec
from dsr_agent.world.storm.exposure import expose

MASTERS = {"ckt5": "epri_ckt5/Master_ckt5.dss", "IEEE 123": "ieee123_switches/123Bus/IEEE123Switches.dss"}
_A_POINT = Geography({}, {}, "", "schematic", None)


def storm_keys(row: Json) -> Json:
    return {
        "track": str(reference() / "observed" / "tracks.txt"),
        "name": row["storm"],
        "year": int(row["year"]),
        "site": [float(row["latitude"]), float(row["longitude"])],
    }


@cache
def rows(name: str) -> list[Json]:
    """The complete rows of `gusts` or `outages`, each with the modelled `gust_mps` and the storm's `closest_km`."""
    with (reference() / "observed" / f"{name}.csv").open(newline="", encoding="utf-8") as file:
        found = [row for row in csv.DictReader(file) if row.get("complete") != "0"]
    for row in found:
        exposure = expose(StormSpec(**storm_keys(row)), _A_POINT, name)
        row.update(label=exposure.storm, gust_mps=exposure.gusts_mps.max(), closest_km=exposure.closest_km)
    return found


def column(table: list[Json], key: str) -> np.ndarray:
    """With NaN for an empty cell."""
    return np.array([float(row[key]) if row[key] != "" else np.nan for row in table])


@cache
def site(feeder: str) -> Site:
    storm = storm_keys(rows("outages")[0])
    return load_site(load_scenario(reference() / "feeders" / MASTERS[feeder], {"storm": storm}))
