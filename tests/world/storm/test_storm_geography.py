"""Lengths, kinds and positions of lines."""

import math
from collections import Counter

import pytest

from dsr_agent.errors import InputError

FEEDER = """
new circuit.t basekv=12.47 bus1=a
new linecode.wire nphases=3 r1=0.3 x1=0.4 c1=10 c0=5 units=km
new linecode.xlpe nphases=3 r1=0.3 x1=0.1 c1=250 c0=250 units=km
new line.miles bus1=a bus2=b linecode=wire length=0.5 units=mi
new line.coded bus1=b bus2=c linecode=wire length=0.4
new line.cable bus1=c bus2=d linecode=xlpe length=300 units=m
new line.marked bus1=d bus2=e linecode=wire length=100 units=m linetype=ug
new line.bare bus1=b bus2=f length=2
new line.sw bus1=f bus2=g switch=yes
new line.tie bus1=g bus2=spare linecode=xlpe length=1000 units=ft enabled=no
new transformer.t buses=[c low] kvs=[12.47 0.208]
new line.drop bus1=low bus2=house linecode=wire length=50 units=ft
new load.house bus1=house kv=0.208 kw=5
set voltagebases=[12.47 0.208]
calcv
"""


def placed(points):
    return FEEDER + "".join(f"setbusxy bus={bus} x={x} y={y}\n" for bus, (x, y) in zip("abc", points, strict=True))


def test_lengths_and_kinds(saved, survey):
    geography = survey(saved(FEEDER, "feeder.dss"))
    assert {name: (round(line.length_m), line.kind) for name, line in geography.lines.items()} == {
        "line.miles": (805, "overhead"),
        "line.coded": (400, "overhead"),
        "line.cable": (300, "underground"),
        "line.marked": (100, "underground"),
        "line.bare": (610, "overhead"),
        "line.sw": (0, "switch"),
        "line.tie": (305, "underground"),
        "line.drop": (15, "service"),
    }
    assert geography.lines["line.tie"].buses == ("g", "spare")
    assert any("storm.length_unit" in note and note.endswith(": line.bare.") for note in geography.assumptions)


def test_the_scenario_overrides_the_guesses(saved, survey):
    master = saved(FEEDER, "feeder.dss")
    geography = survey(master, length_unit="km", line_type="overhead", underground=["MILES"], overhead=["line.cable"])
    assert geography.lines["line.bare"].length_m == 2000
    assert [geography.lines[name].kind for name in ("line.miles", "line.cable")] == ["underground", "overhead"]
    assert not any("length_unit" in note or "line_type" in note for note in geography.assumptions)
    buried = survey(master, underground="all", overhead=["bare"])
    assert Counter(line.kind for line in buried.lines.values()) == {"underground": 6, "overhead": 1, "switch": 1}
    with pytest.raises(InputError, match="Keep each in one list"):
        survey(master, underground=["bare"], overhead=["bare"])


def test_without_coordinates_lines_keep_their_lengths(saved, survey):
    geography = survey(saved(FEEDER, "feeder.dss"))
    assert (geography.placement, geography.source_bus) == ("schematic", "a")
    for line in geography.lines.values():
        assert math.dist(*(geography.buses_m[bus] for bus in line.buses)) == pytest.approx(line.length_m)


@pytest.mark.parametrize(
    ("points", "placement", "centre_deg"),
    [
        ([(0, -8), (0, 0), (4, 0)], "drawing", None),
        ([(-95, 29.9928), (-95, 30), (-94.99585, 30)], "geographic", (30, -95)),
        ([(29.9928, -95), (30, -95), (30, -94.99585)], "geographic", (30, -95)),
        ([(179.999, -17.0072), (179.999, -17), (-179.99724, -17)], "geographic", (-17, 179.999)),
    ],
)
def test_coordinates(saved, survey, points, placement, centre_deg):
    geography = survey(saved(placed(points), "feeder.dss"))
    assert (geography.placement, geography.centre_deg) == (placement, centre_deg and pytest.approx(centre_deg))
    assert geography.lines["line.miles"].position_m == pytest.approx((0, -400), abs=3)
    assert geography.lines["line.drop"].position_m == pytest.approx((400, 0), abs=3)


@pytest.mark.parametrize(
    ("master", "placement", "underground", "service"),
    [
        ("ieee123_switches/123Bus/IEEE123Switches.dss", "schematic", 5, 0),
        ("iowa240_der/network.iowa240.dss", "schematic", 143, 0),
        ("ieee8500/Master.dss", "drawing", 113, 1177),
        ("ieee9500/Master-unbal-initial-config.dss", "geographic", 111, 1275),
    ],
)
def test_public_feeders(reference_file, survey, master, placement, underground, service):
    geography = survey(reference_file(f"feeders/{master}"))
    kinds = Counter(line.kind for line in geography.lines.values())
    assert (geography.placement, kinds["underground"], kinds["service"]) == (placement, underground, service)


def test_a_disabled_line_built_from_a_geometry(saved, survey):
    extra = (
        "new wiredata.w rac=0.3 runits=km gmrac=0.5 gmrunits=cm diam=1.4 radunits=cm\n"
        "new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=10 units=m\n"
        "new line.off bus1=c.1 bus2=z.1 geometry=g length=200 units=ft enabled=no\n"
    )
    line = survey(saved(FEEDER + extra, "feeder.dss")).lines["line.off"]
    assert (line.kind, line.length_m) == ("overhead", pytest.approx(60.96))
