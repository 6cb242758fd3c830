"""Simulated time."""

import heapq
from collections.abc import Callable
from itertools import count
from typing import Any


class Events:
    """Those due at one moment happen in the order in which they were planned."""

    def __init__(self) -> None:
        self.now = 0.0  # seconds
        self._queue: list[tuple[float, int, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, when: float, act: Callable[..., None], *arguments: Any) -> None:
        heapq.heappush(self._queue, (max(when, self.now), next(self._order), act, arguments))

    def run_next(self) -> None:
        self.now, _, act, arguments = heapq.heappop(self._queue)
        act(*arguments)

    def run_until(self, end: float) -> None:
        while self._queue and self._queue[0][0] < end:
            self.run_next()
        self.now = end
