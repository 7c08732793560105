"""Feeders as they are published: each untidy form against plain OpenDSS on the clean one."""

import os
import re
import shutil
import struct
import tempfile
from pathlib import Path

import pytest
from helpers import HEAD, LOOP, replay

import dsr_agent
from dsr_agent.opendss.engine import compile_feeder
from dsr_agent.opendss.portable import portable_copy
from dsr_agent.opendss.site import load_site
from dsr_agent.scenario import limits
from dsr_agent.scenario.loading import load_scenario

MORE = """
new loadshape.day npts=3 interval=8 mult=[0.5 1 0.75]
new pvsystem.pv bus1=b kva=100 pmpp=80
new generator.g bus1=c kw=50 pf=1
new line.açãO bus1=a bus2=É linecode=wire
new load.é bus1=é kw=90 daily=day
open line.tie 1
"""
BASES = "set voltagebases=[12.47]\ncalcv\n"
CLEAN = HEAD + LOOP + MORE + BASES


def save(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def volts(engine):
    return dict(zip(map(str.lower, engine.Circuit.AllNodeNames()), engine.Circuit.AllBusVMag(), strict=True))


def tree():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def loaded(master="own/master.dss", **keys):
    """The engine and the warnings. Loading must leave no trace, in the user's folders or the temporary one."""
    before = tree()
    engine, warnings, *_ = compile_feeder(load_scenario(master, keys))
    assert tree() == before
    return engine, "\n".join(warnings)


def complaint(text, **keys):
    save({"own/master.dss": text})
    with pytest.raises(dsr_agent.InputError) as caught:
        loaded(**keys)
    return str(caught.value).replace(f"{Path('own').resolve()}/", "")


@pytest.fixture(autouse=True)
def _watch_the_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    master = tmp_path_factory.mktemp("clean") / "master.dss"
    master.write_text(CLEAN, encoding="utf-8")
    return pytest.approx(volts(replay(master).engine), rel=1e-5)


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(truth, encoding, line_end):
    files = {"own/master.dss": f"{HEAD.lstrip()}redirect réseau.dss\n{BASES}\x1a", "own/réseau.dss": LOOP + MORE}
    save({name: text.replace("\n", line_end).encode(encoding) for name, text in files.items()})
    engine, warnings = loaded()
    assert volts(engine) == truth
    assert "ação" in engine.Lines.AllNames()
    assert ("Windows-1252" in warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        (r'Redirect "Données 1\Lines.dss"', ""),
        ("compile (données 1/LINES.DSS)", "Données 1/Lines.dss is used"),
        (r"redirect Données 1\Lines.dss ! no quotes", "is used"),
        ('redirect "Donne\u0301es 1/Lines"', "is used"),
        ("red \u201cDonnées 1/Lines.dss\u201d", ""),
        (r'redirect "C:\Users\Ana\own\Données 1\Lines.dss"', "is used"),
        ('set datapath=C:\\Users\\Ana Reis\\Feeders\nredirect "Données 1/Lines.dss"', "there is no folder"),
        ('set datapath="D:\\work\\données 1\\"\nredirect Lines.dss', "is used"),
        ('cd "Données 1"\nredirect Lines.dss', ""),
        ('var @part="Données 1/Lines.dss"\nredirect @part', ""),
        ('/* redirect gone.dss\nredirect gone.dss */\n// redirect gone.dss\nredirect "Données 1/Lines.dss"', ""),
    ],
)
def test_ways_to_name_a_file(truth, lines, warning):
    save(
        {
            "own/master.dss": f"{HEAD}{lines}\n{BASES}",
            "own/Données 1/Lines.dss": f"{LOOP}redirect ..\\more.dss",
            "own/more.dss": MORE,
        }
    )
    engine, warnings = loaded()
    assert volts(engine) == truth
    assert warning in warnings and bool(warnings) == bool(warning)


@pytest.mark.parametrize(
    ("lines", "warning"),
    [
        ("solve\nshow voltages\nexport currents {here}/c.csv\nplot circuit\nsave circuit dir={here}/s", "`show` is"),
        ("solve\nexp v\nsh p\ndump\nsa circuit\nalignfile master.dss\ncvrtloadshapes\ndistribute kw=1", "`exp` is"),
        ("var @do=export\nsolve\n@do voltages {here}/v.csv", "skipped"),
        ("doscmd touch {here}/ran\nset editor=touch\nfileedit {here}/ran", "`doscmd` is skipped"),
        ("set demandinterval=yes casename=../../up tracecontrol=yes recorder=yes\nreset\nsolve\nclosedi", "skipped"),
        ("set datapath={here}/made", "there is no folder"),
        ("new energymeter.m line.sa 1 save\nloadshape.day.action=dblsave\ngenerator.g.debug=yes", "action=save"),
        ("edit generator.g userm={here}/model.so userdata=(a=1)", "is not loaded"),
        ("select generator.g\n~ shaftmodel={here}/model.so", "is not loaded"),
        ("set mode=daily stepsize=1h number=24 controlmode=time\nsolve", "daily mode is not run"),
        ("solve mode=yearly number=2000000000", "yearly mode is not run"),
        ("set mode=faultstudy\nsolve\nset mode=snap\nsolve", "faultstudy mode is not run"),
        ("set maxiterations=1 tolerance=0.1", "iterations are too low"),
        ("edit pvsystem.pv Mode=7", "a PVSystem has no model 7"),
        ("edit pvsystem.pv pctPmpp=100", "is retired"),
        ("new monitor.m1 _current element=line.sa terminal=1", "read as monitor.m1__current"),
        ("new load.a bus1=a kw=100 kvar=30", "this repeats"),
        ("edit line.gone length=9", "this has no effect"),
        ("buscoords gone.csv", "coordinates are left out"),
        ("edit\xa0load.a kw=100 kvar=30\0\n/* the end", "has no `*/`"),
    ],
)
def test_a_master_only_builds_the_feeder_and_is_repaired_with_a_warning(truth, lines, warning):
    save({"own/master.dss": CLEAN + lines.format(here=Path.cwd())})
    engine, warnings = loaded()
    assert volts(engine) == truth
    assert warning in warnings


def test_a_retired_property_becomes_its_successor():
    curve = "new xycurve.vv npts=2 xarray=[0.9 1.1] yarray=[0.1 -0.1]\n"
    save(
        {"own/master.dss": f"{CLEAN}{curve}new invcontrol.i mode=voltvar vvc_curve1=vv VV_RefReactivePower=VARMAX_VARS"}
    )
    engine, _ = loaded()
    engine.Text.Command("? invcontrol.i.refreactivepower")
    assert engine.Text.Result() == "VARMAX"


def test_a_model_that_needs_its_library_is_mended_by_the_edit_that_the_message_gives(truth):
    message = complaint(f"{CLEAN}edit generator.g model=6 usermodel=engine.dll\nsolve")
    assert "the library 'engine.dll' is not loaded" in message and "`edit generator.NAME model=1`" in message
    assert volts(loaded(edits="edit generator.g model=1")[0]) == truth


def test_a_read_only_folder_in_any_script(truth):
    master = Path("配电 (copy) 'a' \"b\"/master.dss")
    save({master: f"{CLEAN}solve\nshow voltages"})
    master.parent.chmod(0o555)
    try:
        assert volts(loaded(master)[0]) == truth
    finally:
        master.parent.chmod(0o755)


def test_a_feeder_without_bases_converges_although_its_neutrals_are_at_zero():
    text = (
        f"{HEAD}new transformer.t buses=[s lv.1.2.3.4] kvs=[12.47 0.4] kvas=[500 500] conns=[delta wye]\n"
        "new reactor.earth phases=1 bus1=lv.4 r=15 x=0\n"
        "new line.drop bus1=lv bus2=house length=20 units=m linecode=wire\n"
        "new load.house bus1=house kv=0.4 kw=90 conn=delta\n"
    )
    save({"own/master.dss": text, "clean.dss": f"{text}set voltagebases=[12.47 0.4]\ncalcv"})
    found = dsr_agent.inspect("own/master.dss")
    assert found["healthy_voltage_pu"][0] == pytest.approx(min(replay("clean.dss").live_pu), abs=1e-4)
    assert load_site(load_scenario("own/master.dss")).geography().lines["line.drop"].kind == "service"


DATA = {
    "own/Shapes/Day 1.csv": "0.5\r\n0.25\r\n1".encode("utf-16"),
    "own/Shapes/table.csv": "hour;load\n1;0,5\n2;0,25\n3;1\n".encode("utf-8-sig"),
    "own/Shapes/day.sng": struct.pack("3f", 0.5, 0.25, 1),
    "own/XY.csv": "bus;x;y\nÉ;1,5;2\n".encode("cp1252"),
}


@pytest.mark.parametrize(
    "setting",
    [
        r'mult=(file="shapes\day 1.csv")',
        "mult=[file=shapes/TABLE.csv, column=2, header=yes]",
        'memorymapping=yes csv="Shapes/Day 1.csv"',
        "mult=(sngfile=shapes/day.sng)",
        "sngfile=Shapes/day.sng",
    ],
)
def test_data_files(setting):
    save({"own/master.dss": f"{CLEAN}edit loadshape.day {setting}\nbuscoords xy.csv", **DATA})
    engine, _ = loaded()
    engine.LoadShape.Name("day")
    engine.Circuit.SetActiveBus("é")
    assert (list(engine.LoadShape.PMult()), engine.Bus.X(), engine.Bus.Y()) == ([0.5, 0.25, 1], 1.5, 2)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("new load.x bus1=a kvar=1 kw=1,1", "`kw=1,1` is read as two values"),
        ("edit loadshape.day mult=(file=commas.csv)", "only what precedes a comma"),
    ],
)
def test_a_decimal_comma_is_never_misread_in_silence(line, warning):
    save({"own/master.dss": CLEAN + line, "own/commas.csv": "1\n0,5\n0,25\n"})
    assert warning in loaded()[1]


def test_a_portable_copy_gives_the_same_feeder_in_plain_opendss_wherever_it_lies(truth):
    master = f"{HEAD}redirect LOOP.dss\n{BASES}buscoords xy.csv\nshow voltages"
    edits = "edits: |\n  redirect extra.dss\n  edit loadshape.day mult=(sngfile=own/Shapes/day.sng)"
    files = {"own/master.dss": master, "own/loop.dss": LOOP, "extra.dss": MORE + BASES, **DATA}
    save({f"first/{name}": text for name, text in (files | {"s.yaml": f"feeder: own/master.dss\n{edits}"}).items()})
    copy = portable_copy(load_scenario("first/s.yaml"))
    assert {path.name for path in copy.originals} == {"master.dss", "loop.dss", "extra.dss", "XY.csv", "day.sng"}
    shutil.move("first", "second place")
    again = portable_copy(load_scenario("second place/s.yaml"))
    assert (again.files, again.edits) == (copy.files, copy.edits)
    shutil.rmtree("second place")
    save({f"copy/{name}": content for name, content in copy.files.items()})
    save({"copy/both.dss": f"redirect {copy.master}\n{copy.edits}"})
    for engine in (replay("copy/both.dss").engine, loaded(f"copy/{copy.master}", edits=copy.edits)[0]):
        engine.LoadShape.Name("day")
        assert (volts(engine), list(engine.LoadShape.PMult())) == (truth, [0.5, 0.25, 1])


def test_every_rejected_line_is_named_in_the_users_own_file_with_its_remedy():
    lines = [
        "new line.x bus1=a bus2=x lenght=2",
        "new line.y bus1=a bus2=y linecode=wyre",
        "new load.z bus1=a conn=star",
        "new load.a bus1=b kw=1",
        "nwe load.q",
        "new lien.q",
        "set maxiteratons=20",
        "open line.tei 1",
    ]
    save({"own/part.dss": "! a comment\r\n" + "\r\n".join(lines)})
    assert [line.rpartition(". ")[::2] for line in complaint(f"{CLEAN}redirect part.dss").splitlines()] == [
        ("part.dss:2: a Line has no property 'lenght'", "Did you mean 'length'?"),
        ("part.dss:3: there is no LineCode 'wyre' yet", "Did you mean 'wire'?"),
        (
            'part.dss:4: OpenDSS rejects `conn=star`: Could not match enum ("Connection") value "star"',
            "Mend or remove it.",
        ),
        (
            "part.dss:5: load.a is already defined at master.dss:11",
            "Rename one, put quotes around a name with a space, or write Edit in place of New.",
        ),
        ("part.dss:6: OpenDSS has no command 'nwe'", "Did you mean 'new'?"),
        ("part.dss:7: OpenDSS has no class 'lien'", "Did you mean 'line'?"),
        ("part.dss:8: OpenDSS has no option 'maxiteratons'", "Did you mean 'maxiterations'?"),
        ("part.dss:9: the feeder has no line 'tei'", "Did you mean 'tie'?"),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("redirect mister.dss\nredirect b.dss", r"master.dss:1: .*Did you mean 'master.dss'\?\nmaster.dss:2: "),
        ("new loadshape.x npts=2 mult=(file=gone.csv)", "master.dss:1: gone.csv: no such file"),
        (LOOP, "master.dss:2: there is no circuit yet"),
        ("! nothing", "defines no circuit"),
        ("redirect MASTER", "master.dss:1: master.dss redirects to itself"),
        ("new loadshape.x npts=2e9", "master.dss:1: npts=2e9 passes the limit"),
        (b"PK\x03\x04", "zip archive"),
        (CLEAN + "edit load.a kw=NaN", r"(?s)does not converge.*master.dss:24: `kw=NaN` is not a number"),
    ],
    ids=range(8),
)
def test_a_feeder_that_cannot_be_read(text, expected):
    save({"own/master.dss": text})
    with pytest.raises(dsr_agent.InputError) as caught:
        dsr_agent.inspect("own/master.dss")
    assert re.search(expected, str(caught.value).replace(f"{Path('own').resolve()}/", ""))


def test_two_files_that_differ_only_in_case_are_not_chosen_between():
    save({"own/Lines.dss": "", "own/LINES.dss": ""})
    if len(list(Path("own").iterdir())) == 1:
        pytest.skip("this file system ignores letter case")
    assert "master.dss:1: 'lines.dss' could be LINES.dss or Lines.dss" in complaint("redirect lines.dss")


@pytest.mark.parametrize(
    ("depth", "width", "expected"), [(40, 1, "32 redirects within"), (30, 2, "1,000 redirects to")]
)
def test_runaway_redirects_are_refused(depth, width, expected):
    save({f"own/{k}.dss": f"redirect {k + 1}.dss\n" * width * (k < depth) for k in range(depth + 1)})
    assert expected in complaint("redirect 0.dss")


def test_a_feeder_past_the_limits_of_size_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "BUSES", 5)
    assert "has 6 buses, and the limit is 5" in complaint(CLEAN)
    os.truncate("own/master.dss", limits.FEEDER_MB * 10**6 + 1)
    with pytest.raises(dsr_agent.InputError, match="larger than the limit of 500 MB"):
        dsr_agent.inspect("own/master.dss")


@pytest.mark.parametrize(
    "master",
    ["ieee13/13Bus/IEEE13Nodeckt.dss", "european_lv/Master.dss", "epri_ckt5/Master_ckt5.dss"],
)
def test_public_feeders_are_as_in_plain_opendss(reference, master):
    path = reference / "feeders" / master
    assert volts(loaded(path)[0]) == pytest.approx(volts(replay(path).engine), rel=1e-4, abs=1e-3)


def test_ieee_9500_as_published(reference):
    shutil.copytree(reference / "feeders" / "ieee9500", "own", copy_function=shutil.copyfile)
    units = Path("own/Generators.dss")
    units.write_bytes(units.read_bytes().replace(b"Pmpp=1000 !", b"Pmpp=1000 Mode=7 !"))
    master = "Master-unbal-initial-config.dss"
    engine, warnings = loaded(f"own/{master}")
    assert "Generators.dss:7: a PVSystem has no model 7" in warnings
    assert volts(engine) == pytest.approx(volts(replay(reference / "feeders/ieee9500" / master).engine), rel=1e-3)


@pytest.mark.long
def test_a_utilitys_export_from_windows_loads_and_plans(reference):
    plan = dsr_agent.plan(reference / "feeders/user_bdgd_ulau01/Master_ULAU01_DU.dss", ["mt528266"])
    assert plan.verified
    assert plan.total_kw == pytest.approx(1926, abs=0.5)
    assert 0.9 * plan.total_kw < plan.served_kw < plan.total_kw
