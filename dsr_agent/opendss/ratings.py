"""The current that each branch may carry."""

import math
import re

from dsr_agent.errors import listing
from dsr_agent.feeder.elements import bare, shown
from dsr_agent.opendss.engine import Engine
from dsr_agent.opendss.written import Written, later

_DEFAULT_A = (400.0, 600.0)
_EMERGENCY_SHARE = 1.5
"""Of the normal rating, as the engine takes it for a wire."""
_OVERWRITTEN = re.compile(r"(?i:amps *=.*\b(linecode|geometry) *=)")


class Ratings:
    def __init__(self, dss: Engine, written: Written) -> None:
        self._dss, self._written = dss, written
        self._derived: list[str] = []
        self._codes = {code.Name().lower(): (code.NormAmps(), code.EmergAmps()) for code in dss.LineCodes}
        self._geometries = {each.Name().lower(): (each.NormAmps(), each.EmergAmps()) for each in dss.LineGeometries}
        self._lacking: dict[str, bool] = {}

    @property
    def warnings(self) -> list[str]:
        found = []
        if self._derived:
            found.append(
                f"These have NormAmps but no EmergAmps to go with it, and may carry {_EMERGENCY_SHARE:g} times their "
                f"NormAmps: {listing(map(shown, self._derived))}."
            )
        if command := self._written.first_with(_OVERWRITTEN):
            found.append(
                f"{command.where}: OpenDSS forgets a line's NormAmps and EmergAmps when its LineCode or Geometry "
                "follows them. Write them after it, here and in any line like it."
            )
        if self._dss.Text.Command("get seasonrating") or self._dss.Text.Result().lower().startswith(("y", "t")):
            found.append("`SeasonRating` is not used. Each branch is held to its EmergAmps.")
        return found

    def of(self, name: str, element: Engine) -> tuple[float, bool]:
        """The emergency rating of the active element, and whether it is the engine's default."""
        kind, normal_a, emergency_a = name.partition(".")[0], element.NormalAmps(), element.EmergAmps()
        if kind == "line" and (normal_a, emergency_a) == _DEFAULT_A:
            return emergency_a, True
        if kind in ("reactor", "capacitor"):  # their defaults follow from a kvar that a series element does not have
            given = self._written.of(name)
            lacking = "normamps" in given and "emergamps" not in given
            emergency_a *= "emergamps" in given
        else:
            odd = emergency_a == _DEFAULT_A[1] or not normal_a <= emergency_a <= _EMERGENCY_SHARE * normal_a * 1.001
            lacking = (
                kind == "line" and odd and normal_a > 0 and self._lacks_emergency_rating(name, normal_a, emergency_a)
            )
        if lacking:
            self._derived.append(name)
            emergency_a = _EMERGENCY_SHARE * normal_a
        return (emergency_a if emergency_a > 0 else math.inf), False

    def _lacks_emergency_rating(self, line: str, *ratings_a: float) -> bool:
        """A geometry always has both ratings. Most lines have their code's or geometry's, and need not be looked up."""
        self._dss.Lines.Name(bare(line))
        code = self._dss.Lines.LineCode().lower()
        if ratings_a == self._codes.get(code):
            return self._code_lacks_it(code)
        if ratings_a == self._geometries.get(self._dss.Lines.Geometry().lower()):
            return False
        given = self._written.of(line)
        return later(given, "normamps", "linecode", "geometry") and not later(
            given, "emergamps", "linecode", "geometry"
        )

    def _code_lacks_it(self, code: str) -> bool:
        if code not in self._lacking:
            given = self._written.of(f"linecode.{code}")
            self._lacking[code] = "normamps" in given and "emergamps" not in given
        return self._lacking[code]
