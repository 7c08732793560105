"""Small feeders, the command line, and an OpenDSS replay that uses none of the product's code."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from opendssdirect import dss

HEAD = """
new circuit.test bus1=s basekv=12.47 pu=1.0 r1=0 x1=1e-4 r0=0 x0=1e-4
new linecode.wire nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=0 c0=0 units=km emergamps=600
new linecode.lateral nphases=1 r1=0.5 x1=0.6 r0=0.5 x0=0.6 c1=0 c0=0 units=km emergamps=300
"""

LOOP = """
new line.sa bus1=s bus2=a linecode=wire
new line.ab bus1=a bus2=b linecode=wire
new line.bc bus1=b bus2=c linecode=wire
new line.sd bus1=s bus2=d linecode=wire
new line.tie bus1=d bus2=c linecode=wire
new load.a bus1=a kw=100 kvar=30
new load.b bus1=b kw=200 kvar=60
new load.c bus1=c kw=400 kvar=120
new load.d bus1=d kw=800 kvar=240
"""
"""Two feeders, s-a-b-c and s-d, with a tie from d to c."""


def scenario(body, edits="", bases="12.47", **keys):
    """Write a feeder and its scenario in the working folder."""
    Path("feeder.dss").write_text(f"{HEAD}{body}\nset voltagebases=[{bases}]\ncalcv\n{edits}\n")
    Path("scenario.yaml").write_text(yaml.safe_dump({"feeder": "feeder.dss", **keys}))
    return Path("scenario.yaml").resolve()


def loop(more="", **keys):
    return scenario(LOOP + more, "open line.tie 1", **{"switches": ["ab", "bc", "tie"], **keys})


def cli(*arguments):
    return subprocess.run([sys.executable, "-m", "dsr_agent", *map(str, arguments)], capture_output=True, text=True)


def refereed(reference, scenario_path, cases, *settings):
    """Plan the cases from the command line, and have the referee judge them."""
    Path("cases.jsonl").write_text("".join(json.dumps(case) + "\n" for case in cases))
    settings = ("--set", "voltage_widening=feeder", *settings)  # the referee's rule
    planned = cli("plan", scenario_path, "--cases", "cases.jsonl", "--json", "--dss-dir", "dss", *settings)
    assert planned.returncode == 0, planned.stderr
    Path("plans.jsonl").write_text(planned.stdout)
    command = [sys.executable, reference / "tools" / "referee.py", scenario_path, "cases.jsonl", "plans.jsonl", "dss"]
    judged = subprocess.run(command, capture_output=True, text=True)
    assert judged.stdout.strip() == f"{len(cases)} of {len(cases)} plans pass", judged.stdout + judged.stderr
    return [json.loads(line) for line in planned.stdout.splitlines()]


@dataclass
class Replay:
    engine: object
    pu: dict

    @property
    def live_pu(self):
        return [value for value in self.pu.values() if value > 0.3]

    def output_kva(self, name):
        assert self.engine.Circuit.SetActiveElement(name) >= 0
        return -complex(*self.engine.CktElement.TotalPowers()[:2])

    def current_a(self, name):
        assert self.engine.Circuit.SetActiveElement(name) >= 0
        return max(self.engine.CktElement.CurrentsMagAng()[::2])


def replay(master="feeder.dss", *commands):
    """Solve a feeder in plain OpenDSS, run some commands, and solve again."""
    dss.Basic.AllowChangeDir(False)  # or else a new context changes the working folder
    engine = dss.NewContext()
    engine(f'redirect "{Path(master).resolve()}"\nset maxiterations=100 maxcontroliter=100 tolerance=1e-6\nsolve')
    for command in commands:
        engine(command)
    engine("solve")
    assert engine.Solution.Converged()
    pu = dict(zip(engine.Circuit.AllNodeNames(), engine.Circuit.AllBusMagPu(), strict=True))
    assert np.isfinite(list(pu.values())).all()
    return Replay(engine, pu)


def replay_plan():
    return replay("feeder.dss", f'redirect "{Path("dss/plan.dss").resolve()}"')
