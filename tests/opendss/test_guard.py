"""A master loads no library, writes no file, and cannot take the process down."""

import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from helpers import HEAD, LOOP, cli

import dsr_agent
from dsr_agent.opendss import engine, execution, rehearsal
from dsr_agent.opendss.mending import Mender
from dsr_agent.opendss.program import Command, Program
from dsr_agent.opendss.sources import Sources

FEEDER = f"""{HEAD.replace("circuit.test", "circuit.../../left")}{LOOP}
open line.tie 1
new loadshape.day npts=2 interval=12 mult=[1 0.5]
new generator.g bus1=c kw=50
new storage.b bus1=c
new pvsystem.p bus1=c
new capacitor.c bus1=c
new capcontrol.c capacitor=c element=line.sa
new energymeter.m line.sa
set voltagebases=[12.47]
calcv
solve
"""
LOADING = [
    "edit generator.g kw=20\nset class=line\n~ usermodel={lib}",
    "edit generator.g kw=20\nsetkvbase bus=a.1 kvll=12.47\n~ shaftmodel={lib}",
    'generator.g.kw=(20" usermodel="{lib})',
    "select line.sa\nset class=generator\nnew line.x userm={lib}",
    "select storage.b\n~ =dynadll dynadll={lib}\nm dyna={lib}",
    "select pvsystem.p\nopen =x usermodel={lib}\nkva=600 'usermodel'='{lib}'",
    "edit generator.g d=1 {lib}",
    "var @k=generator.g @l={lib}\nedit @k usermodel=@l\nedit object=capcontrol.c usermodel=@l",
    "batchedit storage..* usermodel={lib}",
]
WRITING = [
    "rephase startline=line.bc phasedesignation=2",
    "edit generator.g kw=20\nset class=line\n~ debugtrace=yes",
    "var @a=dblsave\nedit loadshape.day action=@a\nedit energymeter.m action=z",
    "var @m=harmonic\nset mode=@m\nsolve",
    "set recorder=yes\nsave circuit\nexport voltages\nvdiff",
]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    """It does nothing but make the file `loaded` beside itself."""
    if not (compiler := shutil.which("cc")):
        pytest.skip("no C compiler")
    folder = tmp_path_factory.mktemp("library")
    source = f'#include <stdio.h>\n__attribute__((constructor)) void f() {{ fclose(fopen("{folder}/loaded", "w")); }}'
    subprocess.run([compiler, "-shared", "-fPIC", "-xc", "-", "-o", folder / "m.so"], input=source.encode(), check=True)
    return folder / "m.so"


def unscanned(text):
    """Run lines as if the scan had let every one pass. Returns the files that they leave."""
    commands = [Command(line, "master", 0) for line in text.splitlines() if line]
    dss = engine._new_context()
    dss.Basic.DataPath(tempfile.gettempdir())
    execution._run(dss, Program(commands, [], Sources(Path())), Mender(dss))
    return [path for path in Path().rglob("*") if path.is_file()]


@pytest.fixture(autouse=True)
def _deep_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "a/b/c").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "a/b/c"))


def test_plain_opendss_does_load_the_library(library):
    script = f"from dss import DSS\nDSS.Text.Commands('new circuit.c\\nnew generator.g usermodel={library}')"
    subprocess.run([sys.executable, "-c", script], capture_output=True)
    library.with_name("loaded").unlink()


@pytest.mark.parametrize("lines", LOADING + WRITING)
def test_the_barrier_holds_without_the_scan(library, lines):
    assert unscanned(FEEDER + lines.format(lib=library)) == []
    assert not library.with_name("loaded").exists()


def test_the_barrier_holds_for_shuffled_lines(library):
    lines = "\n".join(LOADING + WRITING).format(lib=library).splitlines()
    for seed in range(30):
        assert unscanned(FEEDER + "\n".join(random.Random(seed).sample(lines, 12))) == []
    assert not library.with_name("loaded").exists()


def test_a_reduction_is_refused_where_a_bus_name_would_become_properties():
    Path("m.dss").write_text(f"{FEEDER}new line.x bus1=c bus2='x kw=1'\nreduce")
    with pytest.raises(dsr_agent.InputError, match="needs plain names of buses"):
        dsr_agent.inspect("m.dss")


@pytest.mark.parametrize("fork", [sys.platform == "linux", pytest.param(False, marks=pytest.mark.long)])
def test_a_crash_of_the_engine_names_its_line(monkeypatch, fork):
    monkeypatch.setattr(rehearsal, "_may_fork", lambda: fork)
    Path("m.dss").write_text(
        "new circuit.c\nnew wiredata.w rac=0.5 gmrac=0.4 diam=1\n"
        "new linespacing.s nconds=2 nphases=1 x=[0 0] h=[10 9]\n"
        "new linegeometry.g nconds=2 nphases=1 spacing=s wires=[w w w] reduce=y\n"
    )
    with pytest.raises(dsr_agent.InputError, match=r"m\.dss:4: OpenDSS crashes on this line"):
        dsr_agent.inspect("m.dss")
    assert not list(Path("a/b/c").iterdir())


def test_a_line_that_spoils_the_engines_memory_does_not_end_the_process():
    Path("m.dss").write_text(f"{HEAD}new load.x bus1=s phases=5\n{LOOP}")
    done = cli("inspect", "m.dss")
    assert done.returncode == 0 or (done.returncode, "m.dss:5: " in done.stderr) == (2, True)
