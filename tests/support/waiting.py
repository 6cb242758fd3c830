"""Waits on conditions. Only a failing test meets a deadline, so it allows for a busy machine."""

import time

PATIENCE_SECONDS = 90


def wait_for(condition):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still waiting after {PATIENCE_SECONDS} s"
        time.sleep(0.01)
    return found
