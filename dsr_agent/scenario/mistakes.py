"""Validation errors, reworded for the person who wrote the file."""

import re
import typing
from collections.abc import Callable

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dsr_agent.errors import InputError, suggest
from dsr_agent.scenario.base import Place


def as_input_error(error: ValidationError, model: type[BaseModel], where: Callable[[Place], str]) -> InputError:
    """Every mistake at once, one a line, each with its place."""
    return InputError("\n".join(f"{where(found['loc'])}: {_reword(found, model)}" for found in error.errors()))


def _reword(found: ErrorDetails, model: type[BaseModel]) -> str:
    match found["type"]:
        case "extra_forbidden":
            return f"unknown key. {suggest(str(found['loc'][-1]).lower(), _keys_at(model, found['loc'][:-1]))}"
        case "missing":
            return "this is required. Add it."
        case "value_error":
            return found["msg"].removeprefix("Value error, ") + "."
        case "too_long" | "too_short":
            count, most = found["ctx"]["actual_length"], found["ctx"].get("max_length")
            return f"this has {count} items, and the limit is {most:,}." if most else "this has too few items."
        case "float_parsing" | "int_parsing" if re.fullmatch(r"-?[\d.]+,\d+", str(found["input"])):
            return f"write {found['input']!r} with a decimal point and no comma."
        case "literal_error":
            choices = re.findall(r"'(\w+)'", found["ctx"]["expected"])
            return f"{found['input']!r:.60} is not a choice. {suggest(str(found['input']).lower(), choices)}"
        case "model_type" | "dict_type":
            return f"expected `key: value` pairs, not {found['input']!r:.60}."
    return f"{found['msg'].replace('Input should', 'should')}, not {found['input']!r:.60}."


def _keys_at(model: type[BaseModel], place: Place) -> list[str]:
    """The keys of the section at a place. Names and indices on the way are skipped."""
    skip = False
    for part in place:
        if skip:
            skip = False
            continue
        annotation = model.model_fields[str(part)].annotation
        skip = typing.get_origin(annotation) in (dict, list)
        kinds = (annotation, *typing.get_args(annotation))
        model = next(kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel))
    return list(model.model_fields)
