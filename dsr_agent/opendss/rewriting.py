"""One line of a feeder, repaired: it only builds, and names only files of the private copy."""

import re
from itertools import pairwise

from dsr_agent.opendss import properties, syntax
from dsr_agent.opendss.barrier import BUILDING, EDITING, OUTPUT_OPTIONS
from dsr_agent.opendss.sources import Sources, plain, untypeset
from dsr_agent.opendss.syntax import Parameter, split

_CONTINUING = {"more", "m", "~"}
_SELECTING = {"select", "enable", "disable", "open", "close", "?"}
_SAME_AS = {"clearall": "clear", "solveall": "solve", "estimate": "allocateloads"}

_ORDINARY = re.compile(r'(?:new[ \t]+"?(\w+)\.[^ \t]+|~)[ \t]+[\w%]+[ \t]*=', re.IGNORECASE)
_UNUSUAL = re.compile(r"""[(\["'{][ \t]*[A-Za-z]+[ \t]*=|@|=[ \t]*(?:-?\d+,\d|[Nn][Aa][Nn]\b)""")
_VARIABLE = re.compile(r"(?:^|(?<=[.=]))@[^\s.^,]+")


class Rewriter:
    """Follows as much of the engine's state as it takes to know what each line would do."""

    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self._kind = ""
        self._variables: dict[str, str] = {}
        self._snapshot = True

    def passes(self, line: str) -> bool:
        """Whether a line can run as it is. This is quick, and holds for nearly all lines of a large feeder."""
        if not (ordinary := _ORDINARY.match(line)):
            return False
        self._kind = ordinary[1].lower() if ordinary[1] else self._kind
        return self._kind not in properties.GUARDED and line.isascii() and not _UNUSUAL.search(line)

    def parse(self, line: str) -> tuple[str, list[Parameter]]:
        """The command in full, if the line starts with one, and all its words."""
        parameters = [self._expand(parameter) for parameter in split(untypeset(line))]
        verb = syntax.commands().meant(parameters[0].value) if parameters and not parameters[0].name else ""
        return _SAME_AS.get(verb, verb), parameters

    def rewrite(self, verb: str, parameters: list[Parameter], where: str) -> str:
        """The line to run, or nothing."""
        return plain(" ".join(self._words(verb, parameters[0], parameters[1:], where)))

    def _words(self, verb: str, first: Parameter, rest: list[Parameter], where: str) -> list[str]:
        sources = self._sources
        if first.name:
            return self._assignment(first, rest, where)
        if verb in EDITING and rest:
            return [verb, *self._definition(rest[0], rest[1:], where)]
        if verb in _CONTINUING:
            return ["~", *self._properties(rest, where)]
        if verb in ("set", "solve"):
            words = self._options(rest, where)
            return ["solve", *words] if verb == "solve" and self._snapshot else ["set", *words] if words else []
        if verb in ("buscoords", "latlongcoords") and rest:
            if path := sources.find(rest, where):
                return [verb, sources.keep(path)]
            sources.note("coordinates", where, f"there is no '{rest[0].value}', so its coordinates are left out.")
        elif verb == "cd" and rest:
            sources.change_folder(rest, where)
        elif verb in BUILDING or verb in EDITING or not verb:  # what is wrong with the last two is named later
            self._snapshot |= verb in ("clear", "allocateloads")
            if verb == "var":
                self._variables |= {parameter.name.lower(): parameter.value for parameter in rest if parameter.name}
            elif rest and verb in _SELECTING:
                self._activate(rest[0].value)
            return [verb or first.text, *(parameter.text for parameter in rest)]
        else:
            properties.skip(first, sources, where)
        return []

    def _assignment(self, first: Parameter, rest: list[Parameter], where: str) -> list[str]:
        """As in `Line.a.length=2`, or `length=2` for the active element."""
        target, dot, key = first.name.rpartition(".")
        self._activate(target)
        own = first._replace(name=key, text=f"{key}={first.text.partition('=')[2].lstrip()}")
        words = self._properties([own, *rest], where)
        key, equals, value = words[0].partition("=") if words else ("", "", "")
        name = target + dot + key
        return [(f'"{name}"' if " " in name else name) + equals + value, *words[1:]] if words else []

    def _definition(self, element: Parameter, rest: list[Parameter], where: str) -> list[str]:
        self._activate(element.value)
        name = element.text
        if name == element.value and (spaces := properties.words_of_name(self._kind, rest)):
            name, rest = "_".join([name, *(word.text for word in rest[:spaces])]), rest[spaces:]
            self._sources.note("spaces", where, f"a name with a space needs quotes. This one is read as {name}.")
        return [name, *self._properties(rest, where)]

    def _properties(self, parameters: list[Parameter], where: str) -> list[str]:
        self._doubt(parameters, where)
        known = syntax.classes()[self._kind] if self._kind in properties.GUARDED else None
        keys = known.keys(parameters) if known else [""] * len(parameters)
        words = []
        for number, (key, parameter) in enumerate(zip(keys, parameters, strict=True)):
            if key in properties.FILES:
                words.append(f"{key}={self._data(parameters[number : number + 1], properties.FILES[key], where)}")
            # Naming a value keeps it in its place when one before it is dropped.
            elif word := properties.mend(self._kind, key, parameter := parameter.named(key), self._sources, where):
                words.append(self._array(parameter, where) or word)
        return words

    def _options(self, parameters: list[Parameter], where: str) -> list[str]:
        self._doubt(parameters, where)
        words, in_path = [], False
        for number, (key, parameter) in enumerate(zip(syntax.options().keys(parameters), parameters, strict=True)):
            value = parameter.value.strip().lower()
            if in_path and not parameter.name:
                continue
            if in_path := key == "datapath":
                self._sources.change_folder(parameters[number:], where)
            elif key == "mode" and not value.startswith("s"):
                self._snapshot = False
                self._sources.note("mode", where, f"{value} mode is not run. The feeder is studied as a snapshot.")
            elif key == "controlmode" and value.startswith(("t", "e", "m")):
                self._sources.note("control", where, f"`{parameter.text}` is read as static, as in any snapshot.")
                words.append("controlmode=static")
            elif key in OUTPUT_OPTIONS:
                properties.skip(parameter, self._sources, where)
            else:
                self._snapshot |= key == "mode"
                if key in ("element", "object"):
                    self._activate(value)
                words.append(self._array(parameter.named(key), where) or parameter.named(key).text)
        return words

    def _array(self, parameter: Parameter, where: str) -> str:
        """An array that is read from a file, as in `mult=(file=day.csv, column=2)`. Nothing for any other value."""
        inner = [self._expand(word) for word in split(parameter.value)] if "=" in parameter.value else []
        key = inner[0].name.lower() if inner else ""
        if not (key := next((full for full in ("file", "sngfile", "dblfile") if key and full.startswith(key)), "")):
            return ""
        more = [other.text for other in inner[1:] if other.name]
        name = self._data(inner, key != "file", where)
        if key == "file" and not more and re.match(rb"(-?\d+\n)*-?\d+,\d+\n", self._sources.data.get(name, b"")):
            text = f"only what precedes a comma is read from '{inner[0].value}'. If those are decimals, write points."
            self._sources.note("column", where, text)
        return f"{parameter.name}{'=' * bool(parameter.name)}({' '.join([f'{key}={name}', *more])})"

    def _data(self, parameters: list[Parameter], binary: bool, where: str) -> str:
        path = self._sources.require(parameters, where)
        return self._sources.keep(path, binary) if path else ""

    def _doubt(self, parameters: list[Parameter], where: str) -> None:
        """The engine reads these without complaint, and hardly as they were meant."""
        for parameter in parameters:
            if parameter.value.lower() == "nan":
                self._sources.note("nan", where, f"`{parameter.text}` is not a number. Give one, or remove it.")
        for before, after in pairwise(parameters):
            if before.comma and re.fullmatch(r"[^=]+= *-?\d+,\d+", text := f"{before.text},{after.text}"):
                self._sources.note("comma", where, f"`{text}` is read as two values. If it is one, write a point.")

    def _activate(self, name: str) -> None:
        """A name without a class is in the class last used."""
        kind, dot, _ = name.lower().partition(".")
        if dot and re.fullmatch(r"[a-z]\w*", kind):
            self._kind = kind

    def _expand(self, parameter: Parameter) -> Parameter:
        """The value with its variables filled in. The text keeps them, for the engine."""
        if "@" not in parameter.value:
            return parameter
        value = _VARIABLE.sub(lambda name: self._variables.get(name[0].lower(), name[0]), parameter.value)
        return parameter._replace(value=value)
