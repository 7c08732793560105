"""The properties of elements that must not reach the engine as they are written."""

import re
from itertools import takewhile

from dsr_agent.errors import InputError
from dsr_agent.opendss.barrier import LIBRARIES
from dsr_agent.opendss.sources import Sources
from dsr_agent.opendss.syntax import Parameter, classes
from dsr_agent.scenario import limits

_SHAPES = ("loadshape", "tshape", "priceshape")
_OBSERVERS = ("monitor", "energymeter", "sensor")
GUARDED = {
    *_SHAPES, *_OBSERVERS, "xycurve", "growthshape", "spectrum", "generator", "storage", "pvsystem", "indmach012",
    "capcontrol", "regcontrol", "invcontrol",
}  # fmt: skip
"""The classes that have such properties."""

FILES = {"csvfile": False, "pqcsvfile": False, "sngfile": True, "dblfile": True}
"""The properties that name a file, and whether it is binary."""

_WITHOUT_EFFECT = ("userdata", "shaftdata", "dynadata", "memorymapping")
_WRITING_ACTIONS = {**dict.fromkeys(_SHAPES, ("d", "s")), "energymeter": ("s", "z")}
"""By first letter: DblSave and SngSave; Save and ZoneDump."""
_RETIRED = {"pctpmpp": "%Pmpp", "kvarlimit": "kvarMax", "kvarlimitneg": "kvarMaxAbs"}
_PV_MODELS = ("1", "2", "3")


def mend(kind: str, key: str, parameter: Parameter, sources: Sources, where: str) -> str:
    """The parameter as the engine should get it, or nothing."""
    value = parameter.value.strip().lower()
    if key in LIBRARIES:
        if value != "none":
            sources.note(
                "library",
                where,
                f"the library {parameter.value!r} is not loaded. If the {kind}'s model needs it, choose a built-in "
                f"one under `edits`, such as `edit {kind}.NAME model=1`.",
            )
        return ""
    if key in _WITHOUT_EFFECT:
        return ""
    if (key == "debugtrace" and value.startswith(("y", "t"))) or (
        key == "action" and value.startswith(_WRITING_ACTIONS.get(kind, ()))
    ):
        skip(parameter, sources, where)
        return ""
    if key == "npts" and re.fullmatch(r"\d+\.?\d*(e\+?\d+)?", value) and float(value) > limits.SHAPE_POINTS:
        raise InputError(f"{where}: {parameter.text} passes the limit of {limits.SHAPE_POINTS:,} points. Lower it.")
    if (kind, key) == ("pvsystem", "model") and value.isdecimal() and value.lstrip("0") not in _PV_MODELS:
        sources.note(
            "model",
            where,
            f"a PVSystem has no model {value}, so `{parameter.text}` is read as constant power, as OpenDSS on Windows "
            "reads it. Remove it, or write `model=1`.",
        )
        return "model=1"
    if kind in ("pvsystem", "storage") and (successor := _RETIRED.get(parameter.name.lower())):
        sources.note(
            f"retired {successor}", where, f"`{parameter.text}` is retired, and is read as `{successor}={value}`."
        )
        return f"{successor.lower()}=({value})"
    if key == "%idlingkvar":
        sources.note("idling", where, f"`{parameter.text}` is retired, and is left out.")
        return ""
    if key == "vv_refreactivepower" and value.startswith(("varaval", "varmax")):
        successor = f"RefReactivePower={'VARMAX' if value.startswith('varmax') else 'VARAVAL'}"
        sources.note("retired", where, f"`{parameter.text}` is retired, and is read as `{successor}`.")
        return successor
    return parameter.text


def skip(parameter: Parameter, sources: Sources, where: str) -> None:
    sources.note("output", where, f"`{parameter.text}` is skipped, as is all that does not build the feeder.")


def words_of_name(kind: str, parameters: list[Parameter]) -> int:
    """How many of the parameters after an unquoted name can only be the rest of that name."""
    loose = list(takewhile(lambda parameter: not parameter.name, parameters))
    words = classes().get(kind)
    if not loose or not words or not all(re.fullmatch(r"[\w#&+-]+", parameter.text) for parameter in loose):
        return 0
    if kind in _OBSERVERS:
        return len(loose) if "element" in words.keys(parameters[len(loose) :]) else 0
    counts_first = words.all[0] in ("phases", "nphases", "npts")
    return len(loose) if counts_first and not loose[0].value.isdecimal() and len(loose) < len(parameters) else 0
