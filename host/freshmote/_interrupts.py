"""Holds off Ctrl-C while something must not be left half done."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LOOK_SECONDS = 0.05


class StopRequest:
    """Like an Event, but with no lock: a signal's handler would wait for one that wait() holds."""

    def __init__(self) -> None:
        self._is_set = False

    def set(self) -> None:
        self._is_set = True

    def is_set(self) -> bool:
        return self._is_set

    def wait(self, seconds: float) -> bool:
        end = time.monotonic() + seconds
        while not self._is_set and (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _LOOK_SECONDS))
        return self._is_set


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    """Inside, Ctrl-C and SIGTERM only set the request."""
    requested = StopRequest()
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            previous[number] = signal.signal(number, lambda *_: requested.set())
    try:
        yield requested
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    with stop_requests() as requested:
        yield
    if requested.is_set():
        raise KeyboardInterrupt
