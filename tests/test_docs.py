"""The manual's examples run, and it names what there is."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import cli

import dsr_agent
from dsr_agent.campaigns.spec import CampaignSpec
from dsr_agent.results.campaign import COLUMNS
from dsr_agent.scenario.models import Scenario

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "".join(page.read_text(encoding="utf-8") for page in PAGES[1:])


def commands(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return re.findall(r"^dsr-agent (.*)$", "".join(blocks), re.MULTILINE)


def marks(page):
    return [pytest.mark.long] * (page.name == "campaigns.md")  # the README runs the same campaign


@pytest.mark.parametrize("page", [pytest.param(p, marks=marks(p), id=p.name) for p in PAGES if commands(p)])
def test_the_commands_shown_run(page):
    for command in commands(page):
        result = cli(*shlex.split(command, comments=True))
        assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_shows_the_demos_output():
    assert re.search(r"```text\n(.*?)```", README, re.DOTALL)[1] in cli("run", "paper37").stdout


def test_the_readmes_python_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", README, re.DOTALL)[1])
    assert capsys.readouterr().out.startswith("2457.0 ['712_718']")


def test_every_key_and_field_is_documented():
    schema = Scenario.model_json_schema()
    keys = {key for section in (schema, *schema["$defs"].values()) for key in section.get("properties", ())}
    run = dsr_agent.run("paper37", "out")
    keys |= {*dsr_agent.plan("paper37").to_dict(), *run.summary, *run.timeseries[0]}
    keys |= {*CampaignSpec.model_fields, *COLUMNS}
    assert sorted(key for key in keys if not re.search(rf"[`{{ ]{key}[`:,}}]", MANUAL)) == []


def test_the_worked_example_shows_its_output():
    page = (ROOT / "docs" / "recovery.md").read_text(encoding="utf-8")
    assert re.findall(r"```text\n(.*?)```", page, re.DOTALL)[1] in cli("run", "clinic").stdout


def test_the_five_bus_example_shows_its_output():
    page = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    master, shown = re.search(r"\$ dsr-agent plan (\S+) --outage l1\n(.*?)```", page, re.DOTALL).groups()
    assert re.sub(r", [\d.]+ s\n", "\n", cli("plan", str(ROOT / master), "--outage", "l1").stdout) == shown
