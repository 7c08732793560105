"""A trial of a feeder in a process of its own, since some mistakes crash the engine and its host with it."""

import faulthandler
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dsr_agent.errors import DsrError, InputError

Trial = Callable[[], object]

_SHARING = ("dsr_", "dss", "opendssdirect", "importlib")
_UNFINISHED, _REFUSED = "unfinished", "refused"


def crashes(trial: Trial) -> bool:
    """Whether the trial's process dies. Its InputError is raised here, and any other exception is ignored."""
    with tempfile.TemporaryDirectory(prefix="dsr-agent-") as scratch:
        (_forked if _may_fork() else _spawned)(trial, Path(scratch))
        if (message := Path(scratch, _REFUSED)).exists():
            raise InputError(pickle.loads(message.read_bytes()))
        return Path(scratch, _UNFINISHED).exists()


def _may_fork() -> bool:
    """That is many times quicker, but is unsafe on macOS, or while another thread may hold a lock of the engine's."""
    others = (frame for thread, frame in sys._current_frames().items() if thread != threading.get_ident())
    modules = (frame.f_globals.get("__name__") or "" for top in others for frame, _ in traceback.walk_stack(top))
    return sys.platform == "linux" and not any(name.startswith(_SHARING) for name in modules)


def _forked(trial: Trial, scratch: Path) -> None:
    with warnings.catch_warnings(
        action="ignore", category=DeprecationWarning
    ):  # about threads that have no part in this
        child = os.fork()
    if not child:
        try:
            for stream in (1, 2):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
            _perform(trial, scratch)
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


def _spawned(trial: Trial, scratch: Path) -> None:
    if getattr(sys, "frozen", False):  # there is no Python to start
        return
    command = [sys.executable, "-P", "-m", __name__, str(scratch)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        subprocess.run(command, input=pickle.dumps(trial), env=environment, capture_output=True)
    except OSError as error:
        raise DsrError(f"No process could be started to try the feeder: {error}") from None


def _perform(trial: Trial, scratch: Path) -> None:
    faulthandler.disable()
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    tempfile.tempdir = str(scratch)  # so that a crash leaves nothing behind
    (scratch / _UNFINISHED).touch()
    with suppress(Exception):
        try:
            trial()
        except InputError as error:  # a rejected line can leave the engine unsound, so the caller does not run it
            (scratch / _REFUSED).write_bytes(pickle.dumps(str(error)))
    (scratch / _UNFINISHED).unlink()


if __name__ == "__main__":
    _perform(pickle.load(sys.stdin.buffer), Path(sys.argv[1]))
