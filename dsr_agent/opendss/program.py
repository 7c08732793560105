"""A master is a program. This reads it into the commands that build the feeder, and nothing else.

Redirects are followed here, so the engine never sees a user's path, and every command keeps its file and line.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from dsr_agent.errors import InputError, raise_all
from dsr_agent.opendss.rewriting import Rewriter
from dsr_agent.opendss.sources import Sources
from dsr_agent.scenario import limits
from dsr_agent.scenario.models import Scenario

_JOINED = re.compile(r"[^=] (?:new|edit|open|close|enable|disable) \"?[a-z]+\.", re.IGNORECASE)
"""YAML joins the lines of a text that has no `|`, and the engine would ignore all commands but the first."""


class Command(NamedTuple):
    text: str
    origin: str
    line: int
    """0 where the origin says it all."""

    @property
    def where(self) -> str:
        return f"{self.origin}:{self.line}" if self.line else self.origin


@dataclass(frozen=True)
class Program:
    master: list[Command]
    edits: list[Command]
    sources: Sources

    @cached_property
    def commands(self) -> list[Command]:
        return [*self.master, *self.edits]


def read_program(scenario: Scenario) -> Program:
    """The scenario's feeder and edits. All mistakes that show without the engine are raised together."""
    sources = Sources(scenario.feeder.parent)
    reader = _Reader(sources)
    master = list(reader.file(scenario.feeder, scenario.where("feeder")))
    edits = [
        command
        for number, line in reader.lines(scenario.edits, scenario.where("edits"))
        for command in reader.commands(Command(line, scenario.where_edit(number), 0))
    ]
    joined = [
        f"{command.where}: this has two commands on one line. Write `edits: |`, and then one a line."
        for command in edits
        if not command.line and _JOINED.search(command.text)
    ]
    raise_all([*sources.mistakes, *joined])
    return Program(master, edits, sources)


class _Reader:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._rewriter = Rewriter(sources)
        self._readings: Counter[Path] = Counter()
        self._redirects, self._lines = -1, 0

    def file(self, path: Path, where: str) -> Iterator[Command]:
        sources, real = self._sources, path.resolve()
        if real in sources.reading:
            raise InputError(f"{where}: {path.name} redirects to itself, directly or through others. Remove this line.")
        text = sources.text(path)
        self._redirects, self._lines = self._redirects + 1, self._lines + text.count("\n")
        self._readings[real] += 1
        for count, most, what in (
            (self._readings[real], limits.REDIRECTS_TO_A_FILE, "redirects to one file"),
            (len(sources.reading), limits.REDIRECT_DEPTH, "redirects within redirects"),
            (self._redirects, limits.REDIRECTS, "redirects"),
            (self._lines, limits.FEEDER_LINES, "lines"),
        ):
            if count > most:
                raise InputError(f"{where}: the feeder passes the limit of {most:,} {what}. Merge or leave out files.")
        sources.reading.append(real)
        sources.folder, origin = path.parent, str(real)
        for number, line in self.lines(text, origin):
            if self._rewriter.passes(line):
                yield Command(line, origin, number)
            else:
                yield from self.commands(Command(line, origin, number))
        sources.reading.pop()

    def lines(self, text: str, origin: str) -> Iterator[tuple[int, str]]:
        """Those that are not blank or comments. A block comment takes whole lines."""
        opened = 0
        for number, line in enumerate(text.replace("\r", "\n").replace("\0", " ").split("\n"), 1):
            line = line.strip()
            if opened or line.startswith("/*"):
                opened = 0 if "*/" in line else opened or number
            elif line and not line.startswith(("!", "//")):
                yield number, line
        if opened:
            self._sources.note("comment", f"{origin}:{opened}", "this `/*` has no `*/`, so all after it is a comment.")

    def commands(self, command: Command) -> Iterator[Command]:
        """What is to run in a line's place."""
        sources, where = self._sources, command.where
        verb, parameters = self._rewriter.parse(command.text)
        if verb in ("redirect", "compile"):
            before = sources.folder
            if parameters[1:] and (path := sources.require(parameters[1:], where, ".dss")):
                yield from self.file(path, where)
                sources.folder = before if verb == "redirect" else path.parent
        elif parameters and (text := self._rewriter.rewrite(verb, parameters, where)):
            yield command._replace(text=text)
