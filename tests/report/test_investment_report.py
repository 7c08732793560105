"""An investment study's page, in headless Chromium."""

from pathlib import Path

import pytest
import yaml
from helpers import loop
from test_report import MARKUP, browser, drawn, saved, visit, words  # noqa: F401

import dsr_agent


@pytest.mark.long
def test_the_page_shows_the_summarys_figures_and_the_purchases(visit):  # noqa: F811
    faults = [{"at": 60, "line": line, "repair": "2h"} for line in ("sa", "sd")]
    loop("new line.sx bus1=s bus2=x linecode=wire", faults=faults)
    options = {
        MARKUP: {"cost": 5, "edits+": "new line.xa bus1=x bus2=a linecode=wire\nopen line.xa 1", "switches+": ["xa"]},
        "dear": {"cost": 50, "switches+": ["sx"]},
        "idle": {"cost": 1, "switches+": ["sx"]},
    }
    keys = {"scenario": "scenario.yaml", "samples": 1, "fresh_samples": 2, "budget": 10, "options": options}
    Path("invest.yaml").write_text(yaml.safe_dump(keys | {"storms": {"both": {"rate": 2}}}))
    best = dsr_agent.invest("invest.yaml", "out", workers=1).summary["best"]
    assert best["saving"]["mean"] == pytest.approx(2 * 2 * 1500, rel=0.01)
    page = visit("out")
    row = page.locator("#purchases tr").nth(1).locator("td").all_inner_texts()
    assert row[:3] == [MARKUP, "5", f"{best['saving']['mean']:,.0f}"]
    assert page.evaluate("byId('frontier').data[1].x") == [0, 5]
    assert page.evaluate("byId('frontier').data[1].y") == pytest.approx([6000, best["loss"]["mean"]], rel=0.01)
    assert MARKUP in words(saved(page, "adds"))
    assert MARKUP in words(saved(page, "map"))
    assert drawn(page)["New line"] == 1
    page.select_option("#portfolio", "Nothing")
    assert "New line" not in drawn(page)
    assert "cost more than the whole budget, and are not tried: dear" in page.inner_text(".banner")
