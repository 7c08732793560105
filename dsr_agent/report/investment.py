"""What an investment study's report says. The terminal shows the same tables."""

import json
from collections.abc import Iterator
from pathlib import Path

from dsr_agent.messages import Json
from dsr_agent.report.campaign import flagged_runs
from dsr_agent.report.maps import read_network
from dsr_agent.report.wording import amount, counted, premises
from dsr_agent.results.campaign import read_manifest

_LARGE_KWH = 1e4


class Answer:
    """A finished study's figures in words. A table is a list of rows, the heads first."""

    def __init__(self, summary: Json) -> None:
        self._summary, objective = summary, summary["objective"]
        self.unit, self.size = objective["unit"], 1
        if self.unit == "kWh" and (summary["baseline"]["loss"]["mean"] or 0) >= _LARGE_KWH:
            self.unit, self.size = "MWh", 1000
        self.unit = f"{self.unit} a {objective['per']}".strip()
        self.measure = f"{objective['title']} ({self.unit})"
        self._level = f"{100 * summary['confidence']:g}% interval"

    def number(self, value: float | None) -> str:
        return amount(None if value is None else value / self.size)

    def between(self, figure: Json) -> str:
        return " to ".join(map(self.number, figure["interval"] or [None]))

    def purchases(self) -> list[list[str]]:
        ranked = sorted(self._summary["purchases"], key=lambda each: -(each["saving"]["mean"] or 0))
        rows = [[each["option"], *self._gain(each), each["saving"]["verdict"]] for each in ranked]
        return [["Purchase", *self._heads("Adds"), "Verdict"], *rows]

    def portfolios(self) -> list[list[str]]:
        rows = [
            [label, *self._gain(each), each["against_best"]["verdict"] if each["against_best"] else ""]
            for label, each in self.labelled()
        ]
        return [["Portfolio", *self._heads("Saves"), "Against the best"], *rows]

    def labelled(self) -> list[tuple[str, Json]]:
        *cheaper, best = self._summary["frontier"]
        letters = iter("ABCDEFGHIJ")
        rivals = [("Runner-up", rival)] if (rival := self._summary["runner_up"]) and rival not in cheaper else []
        return [*((next(letters) if each["options"] else "Nothing", each) for each in cheaper), ("Best", best), *rivals]

    def _heads(self, verb: str) -> list[str]:
        return ["Cost", f"{verb} ({self.unit})", self._level, *["Payback (years)"] * bool(self._summary["storms"])]

    def _gain(self, figures: Json) -> list[str]:
        cells = [amount(figures["cost"]), self.number(figures["saving"]["mean"]), self.between(figures["saving"])]
        if payback := figures.get("payback_years"):
            bounds = f" ({' to '.join(map(_years, payback['interval']))})" if payback["interval"] else ""
            cells.append(_years(payback["mean"]) + bounds if figures.get("options", True) else "")
        return cells


def investment_page(folder: Path, summary: Json) -> Json:
    manifest, network = read_manifest(folder), read_network(folder)
    baseline = next(iter(manifest["variants"].values())) if manifest else {"scenario": {}, "storm": None}
    answer = Answer(summary) if summary["complete"] else None
    storms = [each["storm"] for each in summary["storms"] or [baseline] if each["storm"]]
    curves = dict.fromkeys(f"The fragility curve is `{storm['fragility']}`." for storm in storms)
    bought = summary["best"]["options"] if answer else []
    return {
        "title": f"What to buy: {summary['name']}",
        "summary": summary,
        "answer": answer,
        "storm": baseline["storm"],
        "tiles": list(_tiles(summary, answer)),
        "network": network,
        "options": [(name, amount(each["cost"]), name in bought, each) for name, each in summary["options"].items()],
        "troubles": [*summary["failures"], *flagged_runs(folder)],
        "warnings": summary["scenario_warnings"],
        "assumptions": [*curves, *summary["assumptions"], *premises(baseline["scenario"])],
        "settings": json.dumps(
            {"baseline": baseline["scenario"], "versions": summary["versions"]}, indent=2, ensure_ascii=False
        ),
        "data": answer
        and {
            "network": network,
            "unit": answer.unit,
            "size": answer.size,
            "budget": summary["budget"],
            "portfolios": [{"label": label, **each} for label, each in answer.labelled()],
            "purchases": summary["purchases"],
            "footprints": [[name, each["footprint"]] for name, each in summary["options"].items()],
        },
    }


def _tiles(summary: Json, answer: Answer | None) -> Iterator[tuple[str, str, str, str]]:
    if answer:
        best, baseline = summary["best"], summary["baseline"]
        count = counted(len(best["options"]), "purchase")
        yield "Spend", amount(best["cost"]), "", f"of {amount(summary['budget'])}, on {count}"
        yield "Loss today", answer.number(baseline["loss"]["mean"]), answer.unit, answer.between(baseline["loss"])
        yield "Saving", answer.number(best["saving"]["mean"]), answer.unit, answer.between(best["saving"])
        if summary["storms"]:
            yield "Yearly cost of outages", amount(baseline["yearly_loss"]["mean"]), "", "without any purchase"
            yield "Payback", _years(best["payback_years"]["mean"]), "years", "cost over yearly saving"
    yield "Runs", f"{summary['runs']:,}", "", f"{summary['failed']:,} failed, {summary['unsafe']:,} unsafe"


def _years(years: float | None) -> str:
    return "never" if years is None else amount(round(years, 1))
