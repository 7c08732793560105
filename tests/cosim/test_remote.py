"""Simulators in other processes and over TCP, on loopback."""

import os
import queue
import re
import shlex
import socket
import threading
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import yaml
from helpers import loop
from worlds import PATIENCE_S, ROOT, by_cmd, ended, free_port, is_running, launched, same_results

import dsr_agent
from dsr_agent.cosim.serving import await_mosaik

SIMULATORS = ("grid", "faults", "storm", "crews", "profiles", "agent", "recorder")
STORM = {"duration": "40h", "faults": [{"at": "1h", "line": "l19"}]}
COMPOSE_FILES = ("compose.yaml", "compose.cluster.yaml")


@pytest.fixture(scope="module")
def in_process(tmp_path_factory):
    run = dsr_agent.run("hurricane", tmp_path_factory.mktemp("in_process"), overrides=STORM)
    assert {"fault", "plan", "close", "crew_sent", "repair", "conditions"} <= {event["kind"] for event in run.events}
    return run.folder


@pytest.mark.long
def test_every_simulator_starts_by_cmd(in_process, capfd):
    others = set(psutil.Process().children())
    dsr_agent.run("hurricane", "out", overrides=STORM, starters={name: by_cmd(name) for name in SIMULATORS})
    assert same_results(in_process, "out")
    assert not list(filter(is_running, set(psutil.Process().children()) - others))
    assert capfd.readouterr() == ("", "")


def test_every_simulator_starts_by_connect_even_after_a_probe_of_its_port(in_process):
    starters, threads, addresses = {}, [], queue.Queue()
    for name in SIMULATORS:
        threads.append(threading.Thread(target=await_mosaik, args=(name, "0", lambda *at: addresses.put(at))))
        threads[-1].daemon = True
        threads[-1].start()
        host, port = addresses.get(timeout=PATIENCE_S)
        assert host == "127.0.0.1"
        for probe in (b"", b"GET / HTTP/1.0\r\n\r\n"):
            with socket.create_connection((host, port)) as connection:
                connection.sendall(probe)
        starters[name] = {"connect": f"{host}:{port}"}
    dsr_agent.run("hurricane", "out", overrides=STORM, starters=starters)
    assert same_results(in_process, "out")
    for thread in threads:
        thread.join(PATIENCE_S)
        assert not thread.is_alive()


def services(file):
    return yaml.safe_load((ROOT / "docker" / file).read_text())["services"]


def local_commands(file, **variables):
    """Each service's command, with loopback for the containers' network and free ports for the published ones."""
    found = services(file)
    ports = {port.split(":")[-1]: str(free_port()) for service in found.values() for port in service.get("ports", ())}
    commands = {}
    for name, service in found.items():
        text = re.sub(r"\$\{(\w+):-([^}]*)}", lambda given: variables.get(given[1], given[2]), service["command"])
        text = re.sub(rf"0\.0\.0\.0|\b({'|'.join(found)})(?=:\d)", "127.0.0.1", text)
        commands[name] = shlex.split(re.sub(r"\b\d{4}\b", lambda number: ports[number[0]], text))
    return commands


def test_the_commands_of_the_compose_file_for_grid_and_agent():
    with ExitStack() as stack:
        processes = [stack.enter_context(launched(*command)) for command in local_commands("compose.yaml").values()]
        assert [ended(process) for process in processes] == [(0, "")] * 3
    assert same_results(dsr_agent.run("paper37", "alone").folder, "results/paper37")


@pytest.mark.long
def test_the_commands_of_the_compose_file_for_a_cluster(tmp_path):
    loop(random_faults={"count": 1, "repair": "1h"})
    Path("campaign.yaml").write_text("scenario: scenario.yaml\nsamples: 2\n")
    commands = local_commands("compose.cluster.yaml", DSR_CAMPAIGN="campaign.yaml")
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with ExitStack() as stack:
        processes = {name: stack.enter_context(launched(*words, env=environment)) for name, words in commands.items()}
        code, errors = ended(processes["campaign"])
        assert code == 0, errors
    assert [row["status"] for row in dsr_agent.Campaign("results/campaign").runs] == ["ok", "ok"]


@pytest.mark.parametrize("file", COMPOSE_FILES)
def test_compose_publishes_on_loopback_only_and_builds_a_non_root_image_from_files_that_exist(file):
    ports = [port for service in services(file).values() for port in service.get("ports", ())]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    for service in services(file).values():
        context = ROOT / "docker" / service["build"]["context"]
        dockerfile = (context / service["build"]["dockerfile"]).read_text()
        assert int(re.findall(r"^USER (.*)", dockerfile, re.MULTILINE)[-1]) > 0
        copied = [name for line in re.findall(r"^COPY (\w.*) \S+$", dockerfile, re.MULTILINE) for name in line.split()]
        admitted = (ROOT / "docker" / "Dockerfile.dockerignore").read_text().split()
        assert copied and all((context / name).exists() and f"!{name}" in admitted for name in copied)
