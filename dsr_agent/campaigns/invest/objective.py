"""What a run loses, and what the runs of many samples come to."""

from dataclasses import dataclass

import numpy as np

from dsr_agent.campaigns.invest.spec import InvestSpec
from dsr_agent.feeder.elements import Floats
from dsr_agent.messages import Json

_MEASURES = {
    "energy": ("Energy not served, by priority", "kWh"),
    "cvar": ("CVaR of the energy not served, by priority", "kWh"),
    "customer_minutes": ("Customer minutes out", "min"),
    "money": ("Cost of outages", ""),
}


@dataclass(frozen=True)
class Objective:
    """A sample's weight is 1 or, with rates, the storms a year that it stands for."""

    spec: InvestSpec
    kind: str
    yearly_rate: float | None

    def describe(self) -> Json:
        title, unit = _MEASURES[self.kind]
        per = "year" if self.yearly_rate and self.kind != "cvar" else "run"
        return {"name": self.kind, "title": title, "unit": unit, "per": per}

    def loss(self, row: Json) -> float:
        """NaN if the run failed."""
        if row["status"] != "ok":
            return np.nan
        if self.kind != "money":
            return float(
                row["customer_minutes" if self.kind == "customer_minutes" else "weighted_energy_not_served_kwh"]
            )
        prices, critical_kwh = self.spec.outage_cost, row["critical_energy_not_served_kwh"]
        return float(
            prices.per_kwh * (row["energy_not_served_kwh"] - critical_kwh)
            + prices.per_critical_kwh * critical_kwh
            + prices.per_customer_hour * row["customer_minutes"] / 60
        )

    def terms(self, losses: Floats, weights: Floats) -> Floats:
        """For rows of losses by sample, values whose mean is the objective, and whose spread gives its interval.

        The CVaR's are those of Rockafellar and Uryasev: the quantile, plus the excess over it scaled up to the tail.
        """
        if self.kind != "cvar":
            return losses * weights
        shares = weights / (self.yearly_rate or 1) / (1 - self.spec.cvar_level)
        order = np.argsort(-losses, axis=1, kind="stable")
        beyond = (shares[order].cumsum(axis=1) <= len(weights) * (1 + 1e-9)).sum(axis=1, keepdims=True)
        ranked = np.pad(np.take_along_axis(losses, order, axis=1), ((0, 0), (0, 1)))
        quantile = np.take_along_axis(ranked, beyond, axis=1)
        return np.asarray(quantile + shares * np.maximum(losses - quantile, 0))
