"""How the package and its command behave towards their host."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import pytest
from helpers import LOOP, cli, loop, scenario
from worlds import launched

HEAVY = {"numpy", "pandas", "mosaik", "pyomo", "dss", "scipy", "plotly", "networkx"}
IMPORT_ALL = """
import importlib, json, logging, os, pkgutil, signal, sys, warnings
from loguru import logger

heard = []
logger.remove()
logger.add(heard.append)

def host():
    root, ours = logging.getLogger(), logging.getLogger("dsr_agent")
    return repr([
        os.getcwd(), root.level, root.handlers, root.manager.disable, ours.level, ours.handlers, warnings.showwarning,
        logger, signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM),
    ])

before = host()
import dsr_agent, dsr_sims
for package in (dsr_agent, dsr_sims):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
imported = host()
os.chdir("elsewhere")
dsr_agent.run("../scenario.yaml", "out")
assert os.path.basename(os.getcwd()) == "elsewhere"
os.chdir("..")
logger.info("still mine")
assert before == imported == host(), (before, imported, host())
assert [message.record["message"] for message in heard] == ["still mine"]
"""


def test_importing_and_running_print_nothing_and_change_neither_logging_nor_the_working_folder():
    loop(faults=[{"at": 100, "line": "sa"}])
    Path("elsewhere").mkdir()
    result = subprocess.run([sys.executable, "-c", IMPORT_ALL], capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["--version"]])
def test_help_and_version_load_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "dsr_agent", *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0 and "typer" in loaded and not loaded & HEAVY


def test_version():
    assert cli("--version").stdout == f"dsr-agent {version('dsr-agent')}\n"


def test_a_result_that_rests_on_an_overload_says_so():
    faults = [{"at": 60, "line": "ab", "repair": "2h"}]
    path = scenario(LOOP + "edit line.sd emergamps=55", switches=["tie"], faults=faults)
    assert "Limits were broken for 2:00:00." in cli("run", path, "--set", "agent.enabled=false").stdout
    assert "Limits were broken" not in cli("run", path).stdout


def on_a_terminal(*arguments):
    """Standard output, which is a pipe, and what standard error showed."""
    screen, device = pty.openpty()
    with launched("dsr-agent", *arguments, stderr=device, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(device)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        return process.communicate()[0], shown.decode()


@pytest.mark.long
def test_a_run_shows_progress_on_a_terminal():
    output, shown = on_a_terminal("run", loop(duration="2h"))
    assert "of 2:00:00" in shown
    assert "Energy not served" in output and "\x1b" not in output


@pytest.mark.long
def test_cases_are_counted_on_a_terminal_and_the_output_stays_json():
    Path("cases.jsonl").write_text('{"id": "a", "outages": ["sa"]}\n{"id": "b", "outages": ["sd"]}\n')
    output, shown = on_a_terminal("plan", loop(), "--cases", "cases.jsonl", "--json")
    assert "2 cases planned" in shown
    assert [json.loads(line)["id"] for line in output.splitlines()] == ["a", "b"]
