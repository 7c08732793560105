"""From a file name, an example's name or an OpenDSS master to a scenario."""

import os
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dsr_agent.errors import InputError, Mistakes, listing, suggest
from dsr_agent.scenario import limits
from dsr_agent.scenario.base import Place
from dsr_agent.scenario.document import parse_yaml
from dsr_agent.scenario.mistakes import as_input_error
from dsr_agent.scenario.models import Scenario, describe_place, origin_of
from dsr_agent.scenario.paths import as_written, find_path, is_file, missing_file
from dsr_agent.scenario.text import read_text, warn_once

DATA_FILES = (("storm", "track"), ("storm", "gusts"), ("storm", "flood", "file"), ("profile", "file"))
"""The keys that name a file, other than the feeder."""

_FILE_IN_EDITS = re.compile(
    r"""(^[ \t]*(?:redirect|compile|buscoords|latlongcoords)[ \t]+|file[ \t]*=[ \t]*)"""
    r"""("[^"\n]+"|'[^'\n]+'|\([^)\n]+\)|\[[^]\n]+\]|[^\s,!=)\]"']+)""",
    re.IGNORECASE | re.MULTILINE,
)


def examples() -> dict[str, Path]:
    """The bundled scenarios by name."""
    return {path.parent.name: path for path in sorted(Path(str(files("dsr_scenarios"))).glob("*/scenario.yaml"))}


def load_scenario(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario. `overrides` maps dotted keys, such as `agent.verify`, to values."""
    return finish_scenario(*read_overridden(source, overrides))


def read_overridden(
    source: str | Path, overrides: Mapping[str, Any] | None, mistakes: list[str] | None = None
) -> tuple[dict[str, Any], dict[Place, str]]:
    """The keys, unchecked, with the overrides and with absolute paths."""
    path = locate(source)
    data, places = read_scenario(path, mistakes)
    for key, value in (overrides or {}).items():
        override(data, places, key, value)
    for place, section in _paths(data):
        # A path on the command line may well be meant from the working folder.
        if origin_of(places, place) == "--set" and not is_file(
            as_written(name := str(section[place[-1]]), path.parent)
        ):
            section[place[-1]] = Path.cwd() / name if is_file(name) else name
    resolve_paths(data, path.parent)
    return data, places


def read_scenario(path: Path, mistakes: list[str] | None = None) -> tuple[dict[str, Any], dict[Place, str]]:
    """The keys of a YAML file or of a bare OpenDSS master, unchecked, and where each stands."""
    if path.suffix.lower() == ".dss":
        return {"feeder": path.name}, {(): str(path)}
    data, places = parse_yaml(read_text(path, limits.YAML_MB), str(path), mistakes=mistakes)
    if not isinstance(data, dict):
        raise InputError(f"{path}: a scenario is a set of `key: value` lines, with at least `feeder: master.dss`.")
    return data, places


def resolve_paths(data: dict[str, Any], folder: Path) -> None:
    """Make the paths of a scenario, or of a part of one, absolute. So too those in `edits` that lead to a file."""
    for place, section in _paths(data):
        section[place[-1]] = _resolved(str(section[place[-1]]), folder)

    def absolute(found: re.Match[str]) -> str:
        path = find_path(found[2].strip("\"'()[]"), [folder])
        return f'{found[1]}"{path.resolve()}"' if path else found[0]

    edits = data.get("edits")
    if isinstance(edits, list) and all(isinstance(line, str) for line in edits):
        edits = "\n".join(edits)
    if isinstance(edits, str):
        data["edits"] = _FILE_IN_EDITS.sub(absolute, edits)


def finish_scenario(data: dict[str, Any], places: dict[Place, str]) -> Scenario:
    """Check the keys, and that the files they name exist."""
    with Mistakes() as mistakes:
        for place, section in _paths(data):
            if not is_file(path := Path(section[place[-1]])):
                mistakes.append(f"{describe_place(places, place)}: {missing_file(path)}")
        return validate_scenario(data, places)


def validate_scenario(data: Any, places: dict[Place, str] | None = None) -> Scenario:
    """Check a scenario that is already data, as a simulator receives it."""
    try:
        scenario = Scenario.model_validate(data)
    except ValidationError as error:
        raise as_input_error(error, Scenario, lambda place: describe_place(places or {}, place)) from None
    scenario._places = places or {}
    return scenario


def parse_overrides(settings: list[str]) -> dict[str, Any]:
    """`KEY=VALUE` arguments, with each value read as YAML."""
    overrides = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write KEY=VALUE, such as agent.verify=false.")
        overrides[key.strip()] = parse_yaml(value, f"--set {key}", lines=False)[0]
    return overrides


def locate(source: str | Path) -> Path:
    """The file that a path, a folder or an example's name stands for."""
    path = Path(source)
    if is_file(path):
        return path
    if is_file(path / "scenario.yaml"):
        return path / "scenario.yaml"
    if str(source) in examples():
        return examples()[str(source)]
    close = suggest(str(source), examples(), f"The bundled examples are {listing(examples())}.")
    raise InputError(f"{missing_file(path)} {close}")


def override(data: dict[str, Any], places: dict[Place, str], key: str, value: Any, origin: str = "--set") -> None:
    """Set one dotted key. Messages about it then name `origin`."""
    holder: Any = data
    place: Place = ()
    parts = key.split(".")
    for depth, text in enumerate(parts, 1):
        part: str | int
        if isinstance(holder, list) and text.isdecimal() and int(text) < len(holder):
            part = int(text)
        elif isinstance(holder, dict):
            part = next((known for known in holder if str(known).lower() == text.lower()), text)
            holder.setdefault(part, None)
        else:
            raise InputError(f"{origin} {key}: {'.'.join(parts[: depth - 1])} has no part {text!r}. Set it as a whole.")
        place = (*place, part)
        if depth == len(parts) or holder[part] is None:
            holder[part] = deepcopy(value) if depth == len(parts) else {}
            for stale in [known for known in places if known[:depth] == place]:
                del places[stale]
            places[place] = origin
        holder = holder[part]


def section_of(data: Any, place: tuple[str, ...]) -> dict[str, Any]:
    """The keys among which a place is. They are empty if the scenario has no such section."""
    for key in place[:-1]:
        data = data.get(key) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


def _paths(data: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    """Each path's place, and the section that holds it."""
    for place in (("feeder",), *DATA_FILES):
        section = section_of(data, place)
        if isinstance(section.get(place[-1]), str | Path):
            yield place, section


def _resolved(name: str, folder: Path) -> Path:
    written = as_written(name, folder)
    if is_file(written):
        return written.resolve()
    if found := find_path(name, [folder.absolute()]):
        warn_once(f"There is no file {name!r}, so {found.resolve()} is read.")
        return found.resolve()
    return Path(os.path.normpath(written if written.as_posix()[1:2] == ":" else written.absolute()))
