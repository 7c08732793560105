"""Fragility, damage and the hazard's timeline."""

import random
import re
from dataclasses import replace

import numpy as np
import pytest

from dsr_agent.errors import InputError
from dsr_agent.scenario.loading import load_scenario, validate_scenario
from dsr_agent.scenario.storm import FragilitySpec
from dsr_agent.world.storm.damage import lots
from dsr_agent.world.storm.fragility import build_fragility

IEEE123 = "feeders/ieee123_switches/123Bus/IEEE123Switches.dss"
CURVES = [
    "calibrated",
    "exponential",
    "gridrestore",
    "erad",
    "dunn",
    {"pole": "exponential", "span": {"median_mps": 90, "beta": 0.3}},
]


def random_keys(seed):
    draw = random.Random(seed)
    return {
        "seed": seed,
        "fragility": CURVES[seed % len(CURVES)],
        "wind_scale": draw.uniform(1, 1.3),
        "shift_east_km": draw.uniform(-30, 30),
    }


def assert_no_worse(mild, severe):
    worse = {failure.element: failure for failure in severe.failures}
    for failure in mild.failures:
        other = worse[failure.element]
        assert other.poles >= failure.poles and other.spans >= failure.spans and other.trees >= failure.trees
        assert severe.start.timestamp() + other.time_s <= mild.start.timestamp() + failure.time_s


def track_text(lat_sign=1, east_deg=0):
    rows = [
        f"2030-09-12 {6 * k:02d}:00,{lat_sign * (18 + k)},{(east_deg + 0.7 * k - 1 + 180) % 360 - 180},120,940,30"
        for k in range(4)
    ]
    return "\n".join(["time,lat,lon,wind_kt,pressure_hpa,rmax_km", *rows])


@pytest.mark.parametrize(
    ("spec", "asset", "gusts_mps", "chances", "within"),
    [
        ("exponential", "pole", [50, 60, 500], [0.011, 0.028, 1], 5e-4),
        ("gridrestore", "pole", [30, 45.4, 50, 75], [0, 0.10, 0.242, 0.90], 1e-3),
        ("erad", "pole", [45, 46, 47.5, 50, 51.3], [0, 0.01, 0.5, 0.96, 0.99], 3e-3),
        ("erad", "span", [46.3, 47.86, 51.4], [0.01, 0.5, 0.99], 3e-3),
        ("dunn", "span", [40, 48.5], [0.15, 1], 1e-3),
        ({"pole": {"median_mps": 60, "beta": 0.2}}, "pole", [0, 60, 60 * np.exp(0.2)], [0, 0.5, 0.8413], 1e-4),
        ({"span": {"table": [[30, 0.2], [50, 0.6]]}}, "span", [29, 40, 70], [0, 0.4, 0.6], 1e-9),
    ],
)
def test_curves(spec, asset, gusts_mps, chances, within):
    curve = build_fragility(FragilitySpec.model_validate(spec), span_m=1000).curves[asset]
    assert curve(np.array(gusts_mps, float)) == pytest.approx(chances, abs=within)


def strengths(seed, line, asset, count):
    return lots(seed, asset, [(line, count)])


def test_strengths_are_uniform_and_belong_to_the_asset():
    many = strengths(3, "line.a", "pole", 20_000)
    assert np.quantile(many, [0.01, 0.5, 0.99]) == pytest.approx([0.01, 0.5, 0.99], abs=0.01)
    assert strengths(3, "line.a", "pole", 5).tolist() == many[:5].tolist()
    others = [(4, "line.a", "pole"), (3, "line.b", "pole"), (3, "line.a", "span")]
    assert all(strengths(*other, 1)[0] != many[0] for other in others)


@pytest.mark.parametrize("seed", range(12))
def test_more_wind_never_breaks_less_and_hardening_never_more(strike, seed):
    keys = random_keys(seed)
    hazard = strike(**keys)
    assert hazard.failures
    assert_no_worse(hazard, strike(**keys | {"wind_scale": keys["wind_scale"] * 1.03}))
    assert_no_worse(strike(**keys, hardened="all"), hazard)
    assert_no_worse(strike(**keys, trimmed="all"), hazard)
    assert_no_worse(hazard, strike(**keys, tree_exposure=1.5))


@pytest.mark.parametrize("seed", range(5))
def test_timeline(strike, town, seed):
    hazard = strike(**random_keys(seed))
    times = [failure.time_s for failure in hazard.failures]
    assert times == sorted(times) and times[0] >= 3 * 3600 and times[-1] < hazard.end_s
    assert hazard.start.timestamp() % 3600 == 0
    assert [time_s for time_s, _ in hazard.wind] == list(range(0, hazard.end_s + 1, 3600))
    assert hazard.wind[-1][1] == 0
    assert len({failure.element for failure in hazard.failures}) == len(times)
    for failure in hazard.failures:
        assert failure.time_s % 60 == 0 and failure.poles + failure.spans + failure.trees > 0
        assert town.lines[failure.element].kind == "overhead"
        assert hazard.wind[failure.time_s // 3600][1] * 1.49 >= 19.99


def test_the_seed_alone_decides(strike):
    assert strike(seed=1) == strike(seed=1)
    assert strike(seed=1).failures != strike(seed=2).failures


def test_changing_one_line_leaves_the_others_alone(strike, town):
    first, *others = strike().failures
    lines = dict(reversed(town.lines.items())) | {first.element: replace(town.lines[first.element], kind="underground")}
    assert strike(replace(town, lines=lines)).failures == others


def test_damage_does_not_depend_on_how_often_the_track_is_sampled(strike, saved):
    header, row = "time,lat,lon,wind_kt,rmax_km,r34_km\n", "2030-09-12 {:02d}:00,{},-88.4,120,30,200\n"
    coarse, fine = (
        strike(track=saved(header + "".join(row.format(hour, 29 + hour / 8) for hour in range(0, 19, step))))
        for step in (18, 1)
    )
    assert coarse.failures and coarse.failures == fine.failures


@pytest.mark.parametrize("length_m", [9.5, 57, 380])
def test_expected_damage_is_in_proportion_to_length(strike, town, length_m):
    names = [f"line.p{k}" for k in range(round(38_000 / length_m))]
    lines = {name: replace(town.lines["line.l1"], name=name, length_m=length_m) for name in names}
    hazard = strike(replace(town, lines=lines), fragility={"pole": {"table": [[0, 0.3], [99, 0.3]]}})
    assert sum(failure.poles for failure in hazard.failures) == pytest.approx(300, abs=50)


def test_service_drops_fail_only_on_request_and_have_no_poles(strike, town):
    drops = replace(town, lines={name: replace(line, kind="service", length_m=38) for name, line in town.lines.items()})
    assert strike(drops, fragility="erad").failures == []
    assert {(f.poles, f.spans) for f in strike(drops, fragility="erad", service_drops=True).failures} == {(0, 1)}


@pytest.mark.parametrize("keys", [{"site": [48, 11]}, {"shift_east_km": 2500}, {"wind_scale": 0}])
def test_a_storm_that_misses_breaks_nothing(strike, keys):
    hazard = strike(fragility={"pole": {"table": [[0, 1], [1, 1]]}}, **keys)
    assert hazard.failures == []
    assert (hazard.end_s, {wind for _, wind in hazard.wind}) == (4 * 3600, {0})
    assert "no damaging wind" in hazard.assumptions[0]


def test_the_date_line_and_the_southern_hemisphere_change_nothing(strike, saved, town):
    north = strike(track=saved(track_text()), site=[19.5, 0.3])
    assert north.failures
    assert strike(track=saved(track_text(east_deg=180)), site=[19.5, -179.7]).failures == north.failures
    lines = {
        name: replace(line, position_m=(line.position_m[0], -line.position_m[1])) for name, line in town.lines.items()
    }
    assert strike(replace(town, lines=lines), track=saved(track_text(-1)), site=[-19.5, 0.3]).failures == north.failures


def test_shifting_the_track_is_like_moving_the_site(strike):
    shifted = strike(site=[30.25, -87.1], shift_east_km=111.195 * np.cos(np.radians(30.25)))
    assert shifted.failures == strike().failures


def test_geographic_coordinates_come_before_the_site(strike, town):
    inland = replace(town, placement="geographic", centre_deg=(46.0, -119.0))
    assert strike(inland).failures == []
    assert any("move_to_site" in note for note in strike(inland).warnings)
    assert strike(inland, move_to_site=True).failures == strike().failures
    with pytest.raises(InputError, match="Add `site"):
        strike(site=None)


def test_only_defaults_are_reported_as_assumptions(strike):
    assert "storm.span_m" in " ".join(strike().assumptions)
    own = strike(span_m=60, fragility={"name": "ours", "pole": {"median_mps": 80, "beta": 0.2}})
    assert own.fragility == "ours"
    assert not any("span_m" in note or "exponential" in note for note in own.assumptions)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fragility": "erda"}, "storm.fragility: no curve .* Did you mean 'erad'"),
        ({"fragility": {"pole": "dunn"}}, "no curve for a pole"),
        ({"fragility": {"pole": {"median_mps": 50}}}, "`median_mps` and `beta`"),
        ({"fragility": {"pole": {"median": 50}}}, "Did you mean 'median_mps'"),
        ({"fragility": {"pole": {"table": [[30, 0.5], [40, 0.1]]}}}, "chances not fall"),
        ({"site": [-90.35, 29.45]}, "in that order"),
        ({"hardened": ["L100"]}, "storm.hardened: the feeder has no line 'L100'. Did you mean 'l10'"),
        ({"windscale": 2}, "Did you mean 'wind_scale'"),
    ],
)
def test_mistakes_in_the_keys(strike, keys, words):
    with pytest.raises(InputError, match=words):
        strike(**keys)


def test_the_track_lies_beside_the_scenario_and_the_keys_survive_json(saved):
    saved("", "feeder.dss")
    path = saved("feeder: feeder.dss\nstorm:\n  track: track.txt\n  fragility: erad\n", "scenario.yaml")
    with pytest.raises(InputError, match=r"scenario\.yaml:3: storm\.track: .*no such file"):
        load_scenario(path)
    track = saved("")
    scenario = load_scenario(path)
    assert scenario.storm.track == track.resolve()
    assert validate_scenario(scenario.model_dump(mode="json")).storm == scenario.storm


def test_ike_breaks_as_many_poles_in_houston_as_were_reported(reference_file, survey, strike):
    """Reports range from 0.4 to 0.8%."""
    geography = survey(reference_file(IEEE123))
    keys = {"track": reference_file("storms/hurdat2_excerpt.txt"), "name": "Ike", "site": [29.76, -95.37]}
    broken = sum(failure.poles for seed in range(200) for failure in strike(geography, seed, **keys).failures) / 200
    poles = sum(line.length_m for line in geography.lines.values() if line.kind == "overhead") / 38
    assert 0.004 <= broken / poles <= 0.008


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"site": [48, 11]}, r"misses the feeder, at latitude 48.00, longitude 11.00, by \d+ km. Check `storm.site`"),
        ({"site": [-70, 19.5]}, "look swapped: `storm.site` takes latitude first"),
    ],
)
def test_a_wide_miss_is_a_warning(strike, saved, keys, words):
    track = saved(track_text(east_deg=-70))
    assert re.search(words, *strike(track=track, **keys).warnings)
    assert strike(track=track, site=[19.5, -70]).warnings == []
