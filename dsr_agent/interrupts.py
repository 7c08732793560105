"""Ctrl-C in code that swallows exceptions, or that cannot bear one at any moment."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any


@contextmanager
def interruptions_kept(at_once: Callable[[FrameType | None], bool] = lambda _: True) -> Iterator[None]:
    """Raise a signal's exception at the end, and where it strikes too if `at_once` says so of that place."""
    raised: list[BaseException] = []
    handlers: dict[int, Any] = {}

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            if at_once(frame):
                raise

    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, handle)
        yield
    finally:
        for taken, original in handlers.items():
            signal.signal(taken, original)
        if raised:
            raise raised[0]
