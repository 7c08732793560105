"""What a storm's results rest on, in words for the user."""

from dsr_agent.feeder.geography import Geography
from dsr_agent.scenario.storm import StormSpec, SupplySpec
from dsr_agent.world.storm.earth import Floats
from dsr_agent.world.storm.exposure import Exposure, expose

_FAR_KM = 200
_DEFAULTS = {
    "land_factor": "The wind over land is {:g} of that over water, as fitted to gusts at airports",
    "gust_factor": "Gusts are {:g} times the sustained wind, after Harper 2010, known second-hand",
    "onset_gust_mps": "Nothing fails in gusts below {:g} m/s, after Nourian and Kazemi 2022, known second-hand",
    "span_m": "Poles stand {:g} m apart, a general figure for towns",
    "hardening_factor": "A hardened line withstands {:g} times the wind, after Darestani and Shafieezadeh 2019, known "
    "second-hand. Trees fall on it as before",
    "tree_exposure": "The tree exposure is {:g}, that of an average county in the south-eastern United States. "
    "`dsr-agent fit` finds yours",
    "trimming_factor": "Trimming leaves {:g} of a line's tree faults, an assumption without a checked source",
}


def site_warnings(spec: StormSpec, geography: Geography, exposure: Exposure, damaging: bool) -> list[str]:
    """Signs that the feeder is not where the user thinks."""
    if exposure.centre_deg is None or exposure.closest_km is None:
        return []
    (lat, lon), warnings = exposure.centre_deg, []
    placed = bool(geography.centre_deg) and not spec.move_to_site
    if placed and spec.site:
        warnings.append(
            f"`storm.site` is not used, as the feeder's coordinates put it at {lat:.2f}, {lon:.2f}. "
            "Set `storm.move_to_site: true` to move it."
        )
    if not damaging and exposure.closest_km > _FAR_KM:
        swapped = spec.model_copy(update={"site": (lon, lat), "move_to_site": True})
        near = abs(lon) <= 90 and (expose(swapped, geography, "storm").closest_km or 0) <= _FAR_KM
        order = "Buscoords takes longitude first" if placed else "`storm.site` takes latitude first"
        if near:
            remedy = f"It does pass {lon:.2f}, {lat:.2f}, so the two look swapped: {order}."
        else:
            remedy = f"Check its coordinates, which may be swapped: {order}." if placed else "Check `storm.site`."
        warnings.append(
            f"The storm misses the feeder, at latitude {lat:.2f}, longitude {lon:.2f}, by "
            f"{exposure.closest_km:.0f} km. {remedy}"
        )
    return warnings


def reach_notes(exposure: Exposure, damaging_s: Floats) -> list[str]:
    measured = exposure.closest_km is None
    if not len(damaging_s):
        how = "" if measured else f" comes no nearer than {exposure.closest_km:.0f} km, and"
        return [f"The storm{how} brings no damaging wind."]
    cuts = {"begins": damaging_s[0] <= exposure.known_s[0], "ends": damaging_s[-1] > exposure.known_s[1] - 60}
    return [
        f"The {'record' if measured else 'track'} {verb} while its wind can do damage. Beyond it, the air is taken as "
        "calm."
        for verb, cut in cuts.items()
        if cut
    ]


def default_notes(spec: StormSpec, geography: Geography) -> list[str]:
    trees = spec.fragility.tree
    in_use = {
        "land_factor": spec.track,
        "hardening_factor": spec.hardened,
        "tree_exposure": trees and trees.curve,
        "trimming_factor": trees and spec.trimmed,
    }
    notes = [
        f"{text.format(getattr(spec, key))} (`storm.{key}`)."
        for key, text in _DEFAULTS.items()
        if getattr(spec, key) == StormSpec.model_fields[key].default and in_use.get(key, True)
    ]
    if not trees and (spec.trimmed or spec.tree_exposure_by_line or spec.tree_exposure != 1):
        notes.append("Tree exposure and trimming change nothing, as no tree falls. Set `storm.fragility.tree`.")
    drops = sum(line.kind == "service" for line in geography.lines.values())
    if drops and not (spec.service_drops and (spec.fragility.span or trees)):
        notes.append(
            f"The {drops} service drops do not fail. They need `storm.service_drops` and a curve for spans or trees."
        )
    if spec.supply and (keys := [f"storm.supply.{k}" for k, value in SupplySpec() if getattr(spec.supply, k) == value]):
        notes.append(f"These are at their defaults, which were not fitted to any storm: {', '.join(keys)}.")
    if spec.uncertainty:
        notes.append("The seed also draws the fitted wind, tree exposure and wait for crews (`storm.uncertainty`).")
    return notes
