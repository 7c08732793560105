"""The keys of an investment study."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from dsr_agent.campaigns.spec import SampledSpec
from dsr_agent.scenario.base import Section

MOST_OPTIONS = 1000
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. ']\d{3})+|[$€£].*|[\d,. ]+[kKM$€£]")


def _plain_number(value: Any) -> Any:
    """A thousands separator could be a decimal point, and a thousandth of a cost would pass unnoticed."""
    if isinstance(value, str) and _GROUPED.fullmatch(value.strip()):
        raise ValueError(f"write {value!r} in digits alone, such as 90000, with no currency sign or separator")
    return value


Money = Annotated[float, BeforeValidator(_plain_number), Field(ge=0, le=1e15)]


class CostsSpec(Section):
    """What the proposed options cost, in US dollars of the source's year."""

    tie_per_km: Money = Field(541_000, description="PG&E's Unit Cost Guide, 2023, second-hand; Californian, so high")
    switch: Money = Field(30_000, description="an assumption")
    hardening_per_km: Money = Field(100_000, description="an assumption")
    trimming_per_km: Money = Field(
        5_700, description="Northeast Utilities, 1993-95, second-hand; five rounds, for an assumed 20 years"
    )
    generator_per_kw: Money = Field(650, description="NREL's REopt.jl 0.56.4, 2025")
    battery_per_kw: Money = Field(968, description="NREL's REopt.jl 0.56.4, 2025")
    battery_per_kwh: Money = Field(253, description="NREL's REopt.jl 0.56.4, 2025")
    battery_site: Money = Field(222_115, description="NREL's REopt.jl 0.56.4, 2025")
    crew: Money = Field(150_000, description="an assumption, for a contract over the other purchases' life")


class OutageCostSpec(Section):
    """What an outage costs those who suffer it, in US dollars of the source's year."""

    per_kwh: Money = Field(1.86, description="homes out for 24 h, in LBNL's ICE 2.0, 2023, second-hand")
    per_critical_kwh: Money = Field(38, description="businesses out for 24 h, in LBNL's ICE 2.0, 2023, second-hand")
    per_customer_hour: Money = 0


def sourced_defaults(spec: Section, group: str) -> list[str]:
    """Each default that is in use, with its source."""
    return [
        f"`{group}.{key}` is {getattr(spec, key):,g}: {field.description}."
        for key, field in type(spec).model_fields.items()
        if field.description and key not in spec.model_fields_set
    ]


class NearStormsSpec(Section):
    """All storms of the scenario's track file that passed near the site."""

    within_km: float = Field(150.0, gt=0, le=2000)
    first_year: int | None = None
    last_year: int | None = None


class OptionSpec(Section):
    """The one key that an option has beside the scenario's."""

    cost: Money


class RateSpec(Section):
    """The one key that a storm has beside the scenario's: how often it comes in a year."""

    rate: float = Field(gt=0, le=1e6)


class InvestSpec(SampledSpec):
    """A budget, what it could buy, and how to judge that."""

    NEEDS = "an investment study. Write a file with `scenario: FILE` and `budget: 400000`"

    budget: Money = Field(gt=0)
    options: Any = None
    propose: int = Field(40, ge=1, le=MOST_OPTIONS)
    costs: CostsSpec = CostsSpec()
    objective: Literal["energy", "cvar", "customer_minutes", "money"] = "energy"
    cvar_level: float = Field(0.9, gt=0, lt=1)
    outage_cost: OutageCostSpec = OutageCostSpec()
    storms: dict[str, dict[str, Any] | None] = Field(default_factory=dict, max_length=1000)
    storms_near: NearStormsSpec | None = None
    samples: int = Field(100, ge=1, le=10_000)
    fresh_samples: int | None = Field(None, ge=1, le=10_000)
    search_runs: int | None = Field(None, ge=1)

    @field_validator("options")
    @classmethod
    def _listed_or_filed(cls, options: Any) -> Any:
        if not isinstance(options, dict | str):
            raise ValueError("write each option as `name: {cost: 30000, KEY: VALUE}`, or name a file that has them")
        return options

    @model_validator(mode="after")
    def _one_source_of_storms(self) -> Self:
        if self.storms and self.storms_near:
            raise ValueError("give `storms` or `storms_near`, not both")
        return self

    @property
    def fresh(self) -> range:
        """The samples that the search never sees."""
        return range(self.samples, self.samples + (self.fresh_samples or self.samples))
