"""What a campaign file means, and what is wrong with a bad one."""

from pathlib import Path

import pytest
import yaml
from small_campaign import drawn_faults, write

import dsr_agent
from dsr_agent.campaigns.spec import load_campaign
from dsr_agent.scenario.loading import examples


def test_groups_merge_and_lists_replace_or_grow():
    variants = {
        "replaced": {"switches": ["tie"], "crews": {"count": 6}, "loads": {"Load.A": {"priority": 3}}},
        "grown": {"switches+": ["be"], "edits+": "load.b.kw=1", "crews.order": "most_load", "loads": {"a": None}},
        "without": {"crews": None},
    }
    base = {"crews": {"order": "first_come"}, "edits": "load.a.kw=1", "loads": {"a": {"customers": 7}}}
    baseline, replaced, grown, without = load_campaign(write(base, variants=variants)).scenarios.values()
    assert (baseline.switches, baseline.crews.count) == (["ab", "bc", "tie"], None)
    assert (replaced.switches, replaced.crews.count, replaced.crews.order) == (["tie"], 6, "first_come")
    assert [(load.priority, load.customers) for load in replaced.loads.values()] == [(3, 7)]
    assert (grown.switches, grown.edits) == (["ab", "bc", "tie", "be"], "load.a.kw=1\nload.b.kw=1")
    assert (grown.crews.order, grown.loads, without.crews) == ("most_load", {}, None)


def test_replacing_the_edits_is_reported(caplog):
    load_campaign(write({"edits": "load.a.kw=1"}, variants={"both": {"edits": "load.a.kw=1\nload.b.kw=1"}}))
    assert not caplog.text
    load_campaign(write({"edits": "load.a.kw=1"}, variants={"other": {"edits": "load.b.kw=1"}}))
    assert "write `edits+`" in caplog.text


def test_a_grid_gives_every_combination():
    design = load_campaign(write(grid={"random_faults.count": [2, 3], "agent": {"enabled": [True, False]}}))
    found = {name: (each.random_faults.count, each.agent.enabled) for name, each in design.scenarios.items()}
    assert found == {
        "baseline": (1, True),
        "random_faults.count=2 agent.enabled=true": (2, True),
        "random_faults.count=2 agent.enabled=false": (2, False),
        "random_faults.count=3 agent.enabled=true": (3, True),
        "random_faults.count=3 agent.enabled=false": (3, False),
    }


def test_another_storm_drops_the_old_ones_year_and_its_track_lies_beside_the_campaign():
    track = examples()["hurricane"].with_name("track.csv")
    write({"storm": {"track": str(track), "name": "Ida", "year": 2021, "wind_scale": 1.2}})
    Path("studies").mkdir()
    Path("studies/other.csv").write_bytes(track.read_bytes())
    keys = {"scenario": "..\\scenario.yaml", "variants": {"k": {"storm": {"track": "other.csv", "name": "Katrina"}}}}
    Path("studies/campaign.yaml").write_text(yaml.safe_dump(keys))
    storm = load_campaign("studies").scenarios["k"].storm
    assert (storm.name, storm.year, storm.wind_scale) == ("Katrina", None, 1.2)
    assert storm.track == Path("studies/other.csv").resolve()


def test_all_variants_mistakes_come_at_once_with_their_lines():
    write()
    Path("campaign.yaml").write_text(
        "scenario: scenario.yaml\nvariants:\n  a:\n    crews: {cont: 3}\n  b: {seed: 4}\n  Baseline: {duration: 1h}\n"
        "  c: {capacitors+: [x]}\ngrid:\n  agent.delay:\n    - 5\n    - soon\n"
    )
    with pytest.raises(dsr_agent.InputError) as caught:
        load_campaign("campaign.yaml")
    lines = str(caught.value).splitlines()
    assert [line.split(": ")[0] for line in lines] == [f"campaign.yaml:{number}" for number in (4, 5, 6, 7, 11)]
    assert "Did you mean 'count'" in lines[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"samples": 0}, r"campaign.yaml:2: samples"),
        ({"sample": 5}, "Did you mean 'samples'"),
        ({"scenario": "scenaro.yaml"}, r"campaign.yaml:1: scenario: .*Did you mean 'scenario.yaml'"),
        ({"grid": {"crews.count": []}}, "no values"),
        ({"grid": {"crews.count": 3}}, "grid.crews.count"),
        ({"grid": {"crews.count": list(range(1, 41)), "agent.delay": list(range(1, 41))}}, "over 1,000 variants"),
        ({"variants": {"a": {}, "A": {}}}, "already a variant"),
        ({"variants": {"a": {"switches": ["tye"]}}}, r"campaign.yaml:\d+: switches.*Did you mean 'tie'"),
        ({"variants": {"a": {"random_faults.count": 99}}}, "only 6 lines"),
        ({"variants": {"a": {"edits": "new lin.x"}}}, r"campaign.yaml:\d+"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(keys, message):
    with pytest.raises(dsr_agent.InputError, match=message):
        dsr_agent.campaign(write(**keys), "out")
    assert not Path("out").exists()


def test_a_scenario_is_not_taken_for_a_campaign():
    write()
    with pytest.raises(dsr_agent.InputError, match="not a campaign"):
        dsr_agent.campaign("scenario.yaml")


def test_a_higher_count_of_random_faults_adds_to_the_same_lines():
    write()
    drawn = [{fault.target for fault in drawn_faults({"random_faults.count": count})} for count in range(7)]
    assert [len(lines) for lines in drawn] == list(range(7))
    assert all(drawn[count] < drawn[count + 1] for count in range(6))
    assert "line.tie" not in drawn[-1]
