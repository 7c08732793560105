"""The keys of a scenario's `storm:` section."""

from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dsr_agent.errors import suggest
from dsr_agent.scenario.base import Names, Seconds, Section, Share

NAMED_CURVES = {
    "exponential": ("pole",),
    "gridrestore": ("pole",),
    "erad": ("pole", "span"),
    "dunn": ("span",),
}
"""The published fragility curves, and the assets that each describes."""


def _curve_name(text: str) -> str:
    if text.lower() not in NAMED_CURVES:
        raise ValueError(f"no curve is called {text!r}. {suggest(text.lower(), NAMED_CURVES)}".removesuffix("."))
    return text.lower()


class CurveSpec(Section):
    """The chance that one asset fails at a 3-second gust: a published curve, a lognormal or a table."""

    curve: str | None = None
    median_mps: float | None = Field(None, gt=0)
    beta: float | None = Field(None, gt=0)
    table: list[tuple[float, Share]] | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, data: Any) -> Any:
        return {"curve": _curve_name(data)} if isinstance(data, str) else data

    @field_validator("curve")
    @classmethod
    def _published(cls, name: str) -> str:
        return _curve_name(name)

    @field_validator("table")
    @classmethod
    def _rising(cls, table: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if len(table) < 2 or table[0][0] < 0 or any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(table)):
            raise ValueError("write two or more [gust in m/s, chance] pairs; gusts must rise and chances not fall")
        return table

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = [form for form in (self.curve, self.median_mps, self.table) if form is not None]
        if len(forms) != 1 or (self.median_mps is None) != (self.beta is None):
            raise ValueError("give a curve's name, or `median_mps` and `beta`, or a `table`")
        return self


class FragilitySpec(Section):
    """The curves of poles and of spans. An asset without a curve never fails."""

    name: str | None = None
    pole: CurveSpec | None = None
    span: CurveSpec | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, data: Any) -> Any:
        return dict.fromkeys(NAMED_CURVES[_curve_name(data)], data) if isinstance(data, str) else data

    @model_validator(mode="after")
    def _curves_fit_their_assets(self) -> Self:
        if self.pole is None and self.span is None:
            raise ValueError("give a curve for `pole`, for `span` or for both")
        for asset, spec in (("pole", self.pole), ("span", self.span)):
            if spec and spec.curve and asset not in NAMED_CURVES[spec.curve]:
                fitting = " or ".join(name for name, assets in NAMED_CURVES.items() if asset in assets)
                raise ValueError(f"{spec.curve} has no curve for a {asset}. Use {fitting}")
        return self


class ConstructionSpec(Section):
    """What the feeder's files leave unsaid about its lines, or what is to be otherwise."""

    length_unit: Literal["mi", "kft", "km", "m", "ft"] | None = None
    line_type: Literal["overhead", "underground"] | None = None
    underground: Names = Field(default_factory=list)
    overhead: Names = Field(default_factory=list)


class StormSpec(ConstructionSpec):
    """A tropical cyclone, where it meets the feeder, and what the feeder withstands."""

    track: Path
    name: str | None = None
    year: int | None = None
    id: str | None = None
    site: tuple[float, float] | None = None
    move_to_site: bool = False
    wind_scale: float = Field(1.0, ge=0, le=10)
    shift_east_km: float = Field(0.0, ge=-20_000, le=20_000)
    shift_north_km: float = Field(0.0, ge=-10_000, le=10_000)
    radius_estimate: Literal["pressure", "willoughby", "vickery"] = "pressure"
    ambient_pressure_hpa: float = Field(1010.0, ge=980, le=1040)
    land_factor: float = Field(0.8, gt=0, le=2)
    gust_factor: float = Field(1.49, ge=1, le=3)
    fragility: FragilitySpec = FragilitySpec.model_validate("exponential")
    onset_gust_mps: float = Field(20.0, gt=0)
    span_m: float = Field(38.0, ge=5, le=2000)
    service_drops: bool = False
    hardened: Names = Field(default_factory=list)
    hardening_factor: float = Field(1.167, ge=1)
    lead: Seconds = Field(3 * 3600, ge=60, le=30 * 86400)

    @field_validator("site", mode="before")
    @classmethod
    def _pair(cls, site: Any) -> Any:
        if not isinstance(site, list | tuple) or len(site) != 2:
            raise ValueError("write [latitude, longitude] in degrees, such as [29.45, -90.35]")
        return site

    @field_validator("site")
    @classmethod
    def _on_earth(cls, site: tuple[float, float]) -> tuple[float, float]:
        if abs(site[0]) > 85 or not -180 <= site[1] <= 360:
            raise ValueError("write [latitude, longitude] in that order, with south and west negative")
        return site

    @model_validator(mode="after")
    def _site_to_move_to(self) -> Self:
        if self.move_to_site and self.site is None:
            raise ValueError("`move_to_site` needs `site: [latitude, longitude]`")
        return self
