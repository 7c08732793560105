"""The current that each branch may carry."""

import math

from dsr_agent.errors import listing
from dsr_agent.feeder.elements import shown
from dsr_agent.opendss.engine import Engine
from dsr_agent.opendss.written import Written, later

_DEFAULT_A = (400.0, 600.0)
_EMERGENCY_SHARE = 1.5
"""Of the normal rating, as the engine takes it for a wire."""


class Ratings:
    def __init__(self, dss: Engine, written: Written) -> None:
        self._dss, self._written = dss, written
        self._derived: list[str] = []
        self._coded: dict[str, bool] = {}

    @property
    def warnings(self) -> list[str]:
        found = []
        if self._derived:
            found.append(
                f"These have NormAmps but no EmergAmps to go with it, and may carry {_EMERGENCY_SHARE:g} times their "
                f"NormAmps: {listing(map(shown, self._derived))}."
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
            lacking = kind == "line" and odd and normal_a > 0 and self._lacks_emergency_rating(name)
        if lacking:
            self._derived.append(name)
            emergency_a = _EMERGENCY_SHARE * normal_a
        return (emergency_a if emergency_a > 0 else math.inf), False

    def _lacks_emergency_rating(self, line: str) -> bool:
        """The normal rating may come from the line, its code or its geometry."""
        given = self._written.of(line)
        if later(given, "emergamps", "linecode", "geometry"):
            return False
        if later(given, "normamps", "linecode", "geometry"):
            return True
        if not later(given, "linecode", "geometry"):
            return False
        if (code := given["linecode"]) not in self._coded:
            own = self._written.of(f"linecode.{code}")
            self._coded[code] = "normamps" in own and "emergamps" not in own
        return self._coded[code]
