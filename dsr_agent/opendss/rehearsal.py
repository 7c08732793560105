"""A trial of a feeder in a process of its own, since some mistakes crash the engine and its host with it."""

import faulthandler
import mmap
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dsr_agent.errors import DsrError

Trial = Callable[[Callable[[int], None]], object]
"""It calls its argument with the number of each step that it begins, from 1."""

_SIZE = 8
_FINISHED = 2**63


def crashing_step(trial: Trial) -> int | None:
    """The step in which the trial's process dies, if it does. The trial's exceptions are ignored."""
    with tempfile.TemporaryDirectory(prefix="dsr-agent-") as scratch:
        progress = Path(scratch, "progress")
        progress.write_bytes(bytes(_SIZE))
        (_forked if _may_fork() else _spawned)(trial, progress)
        step = int.from_bytes(progress.read_bytes())
    # Where no process can start, as inside a frozen program, the feeder still loads.
    return None if step in (0, _FINISHED) else step


def _may_fork() -> bool:
    """That is many times quicker, but is unsafe on macOS, or while another thread may hold a lock."""
    return sys.platform == "linux" and threading.active_count() == 1


def _forked(trial: Trial, progress: Path) -> None:
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about the solvers' idle threads
        child = os.fork()
    if not child:
        try:
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            _perform(trial, progress)
        finally:
            os._exit(0)
    try:
        os.waitpid(child, 0)
    except ChildProcessError:  # the host program reaps its children itself
        pass
    except BaseException:
        os.kill(child, 9)
        os.waitpid(child, 0)
        raise


def _spawned(trial: Trial, progress: Path) -> None:
    command = [sys.executable, "-P", "-m", __name__, str(progress)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        subprocess.run(command, input=pickle.dumps(trial), env=environment, capture_output=True)
    except OSError as error:
        raise DsrError(f"No process could be started to try the feeder: {error}") from None


def _perform(trial: Trial, progress: Path) -> None:
    faulthandler.disable()
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    tempfile.tempdir = str(progress.parent)  # so that a crash leaves nothing behind
    with progress.open("r+b") as file, mmap.mmap(file.fileno(), _SIZE) as shared:

        def begin(step: int) -> None:
            shared[:] = step.to_bytes(_SIZE)

        with suppress(Exception):
            trial(begin)
        begin(_FINISHED)


if __name__ == "__main__":
    _perform(pickle.load(sys.stdin.buffer), Path(sys.argv[1]))
