"""Other people's simulators, and processes that a test ends again."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import mosaik
import mosaik_api_v3
import psutil

ROOT = Path(__file__).parents[1]
PATIENCE_S = 120


class Script(mosaik_api_v3.Simulator):
    """Sends `script[time]`, a mapping of attributes to values."""

    def __init__(self):
        super().__init__({"type": "event-based", "models": {}})

    def init(self, sid, time_resolution, script):
        self.script = {int(time_s): values for time_s, values in script}
        attrs = sorted({attribute for values in self.script.values() for attribute in values})
        self.meta["models"]["Script"] = {"public": True, "params": [], "attrs": attrs}
        return self.meta

    def create(self, num, model):
        return [{"eid": "script", "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = self.script.get(time, {})
        return min((later for later in self.script if later > time), default=None)

    def get_data(self, outputs):
        return {"script": dict(self.now)}


class Listener(mosaik_api_v3.Simulator):
    """Keeps what it hears, by time, sender's eid and attribute."""

    def __init__(self):
        model = {"public": True, "params": ["heard"], "attrs": [], "any_inputs": True}
        super().__init__({"type": "event-based", "models": {"Listener": model}})

    def create(self, num, model, heard):
        self.heard = heard
        return [{"eid": "listener", "type": model}]

    def step(self, time, inputs, max_advance):
        for attribute, values in inputs["listener"].items():
            for sender, value in values.items():
                self.heard.setdefault(time, {}).setdefault(sender.partition(".")[2], {})[attribute] = value


def new_world(**more):
    simulators = {name: {"python": f"{__name__}:{name}"} for name in ("Script", "Listener")}
    return mosaik.World(simulators | more, {"start_timeout": PATIENCE_S}, skip_greetings=True, configure_logging=False)


def send(world, target, script, starter="Script"):
    """Connect a script, `{time: {attribute: value}}`, to an entity."""
    source = world.start(starter, script=list(script.items())).Script()
    world.set_initial_event(source.sid, 0)
    world.connect(source, target, *{attribute for values in script.values() for attribute in values})


def listen(world, *entities):
    heard = {}
    listener = world.start("Listener").Listener(heard=heard)
    for entity, attributes in entities:
        world.connect(entity, listener, *attributes)
    return heard


def events_of(run, *kinds):
    return [event for event in run.events if event["kind"] in kinds]


def served_at(run, time_s):
    return [row["served_kw"] for row in run.timeseries if row["time_s"] <= time_s][-1]


def same_results(one, other):
    names = ("events.jsonl", "timeseries.csv", "loads.csv", "states.jsonl", "summary.json")
    return [name for name in names if Path(one, name).read_bytes() != Path(other, name).read_bytes()] == []


def by_cmd(name):
    return {"cmd": f"%(python)s -m dsr_agent serve {name} --mosaik %(addr)s"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def until(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return found


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def launched(*command, **options):
    """A command of this environment. If it or its children are left at the end, they are killed."""
    program = Path(sys.executable).with_name(command[0])
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": os.environ} | options
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background job ignores it
    with psutil.Popen([program, *map(str, command[1:])], **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for each in (*process.children(recursive=True), process):
                    with suppress(psutil.NoSuchProcess):
                        each.kill()


def ended(process):
    """Its exit code and standard error."""
    errors = process.communicate(timeout=PATIENCE_S)[1]
    assert "Traceback" not in errors, errors
    return process.returncode, errors
