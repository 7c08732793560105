"""How OpenDSS splits a line into parameters, and the words that it knows."""

import json
import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from dss import DSS

_TOKEN = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^ \t,=!/]+|/(?!/))*)"""
_PARAMETER = re.compile(rf"({_TOKEN})[ \t]*(?:=[ \t]*({_TOKEN})[ \t]*)?[,=]?[ \t]*")
_CLOSING = {'"': '"', "'": "'", "[": "]", "(": ")", "{": "}"}


class Parameter(NamedTuple):
    name: str
    """Empty for a value that is known by its position."""
    value: str
    """Without its quotes or brackets."""
    text: str
    """As it was written."""
    comma: bool
    """Whether a comma follows it, with no space on either side."""

    def named(self, key: str) -> "Parameter":
        return self if self.name or not key else self._replace(name=key, text=f"{key}={self.text}")


def split(line: str) -> list[Parameter]:
    """The parameters that the engine reads: those before a comment or the first empty value."""
    parameters, position, line = [], 0, line.strip(" \t")
    while found := _PARAMETER.match(line, position):
        name, value = ("", found[1]) if found[2] is None else (found[1], found[2])
        if not _unquoted(value):
            break
        end = found.end(1 if found[2] is None else 2)
        comma = line[end : found.end()] == ","
        parameters.append(Parameter(_unquoted(name), _unquoted(value), line[position:end], comma))
        position = found.end()
    return parameters


def enclosed(text: str) -> str:
    """In quotes that it does not contain, which makes it one value whatever else it holds."""
    left, right = next(pair for pair in _CLOSING.items() if pair[1] not in text)
    return f"{left}{text}{right}"


class Words:
    """Commands, options or properties. The engine takes an abbreviation for the first word that it begins."""

    def __init__(self, words: Iterable[str]) -> None:
        self.all = [word.lower() for word in words]
        self._meant = {word[:length]: word for word in reversed(self.all) for length in range(1, len(word))}
        self._meant |= {word: word for word in self.all}

    def meant(self, text: str) -> str:
        """The word in full, or nothing."""
        return self._meant.get(text.lower(), "")

    def keys(self, parameters: Iterable[Parameter]) -> list[str]:
        """The word that each parameter sets. One without a name sets the word after the last."""
        following = dict(zip(["", *self.all], self.all, strict=False))
        keys = [""]
        for parameter in parameters:
            keys.append(self.meant(parameter.name) if parameter.name else following.get(keys[-1], ""))
        return keys[1:]


@cache
def commands() -> Words:
    return Words(DSS.Executive.Command(number + 1) for number in range(DSS.Executive.NumCommands))


@cache
def options() -> Words:
    return Words(DSS.Executive.Option(number + 1) for number in range(DSS.Executive.NumOptions))


@cache
def classes() -> dict[str, Words]:
    """Each class's properties."""
    api = DSS._api_util
    schema = json.loads(api.ffi.string(api.lib_unpatched.DSS_ExtractSchema(api.ctx, False)))
    return {
        kind["name"].lower(): Words(key["name"] for key in sorted(kind["properties"], key=lambda key: key["index"]))
        for kind in schema["classes"]
    }


def _unquoted(token: str) -> str:
    return token[1:].removesuffix(_CLOSING[token[0]]) if token[:1] in _CLOSING else token
