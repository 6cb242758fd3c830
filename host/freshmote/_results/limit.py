"""The information limit: the error of a Kalman filter given every reading that could have come."""

from typing import Any

import numpy as np

from freshmote_sim.tables import Array

from .._design import gains
from .._design.observer import Noise
from .._scenario.model import Model
from .score import first_scored
from .stretch import Stretch

_WORK = 2e9  # multiply-adds, whatever the length of the run
_MOST_FILTERS = 640
_MOST_NODES = 8  # per sampled round
_OPEN_ENDED_STRIDE = 4


class Limit:
    """Sampled at evenly spread rounds. A sensor not heard of in the history kept counts as dead."""

    def __init__(self, model: Model, edges: Array, max_age: int, rounds: int | None) -> None:
        self._edges = edges
        self._nodes = len(model.nodes)
        self._owners = np.repeat(np.arange(self._nodes), np.diff(model.plant.reading_bounds))
        stated, floored = Noise.stated(model), Noise.floored(model)
        self._is_silent = not (stated.process.any() or stated.readings.any())
        self._a = model.plant.a * model.range / model.range[:, None]
        self._q = np.diag(np.maximum(stated.process, floored.process / 100) ** 2)
        self._c = (
            model.plant.c
            * model.range
            / np.maximum(stated.readings, floored.readings / 100)[:, None]
        )
        n = len(self._a)
        step_cost = 4 * n**3 + len(self._c) * n**2 + 20 * len(edges) + 2e5
        self._memory = int(np.clip(4 * max_age, 64, max(8, min(4096, 4 * _WORK / step_cost))))
        filters = int(np.clip(_WORK / step_cost / min(max_age, self._memory), 4, _MOST_FILTERS))
        self._per_round = min(self._nodes, _MOST_NODES, max(1, filters // 16))
        self._most_samples = filters // self._per_round
        self._next = first_scored(rounds or 0)
        self._stride = _OPEN_ENDED_STRIDE
        if rounds:
            # Odd, so that it does not keep hitting one phase of a schedule or a channel sequence.
            self._stride = -(-(rounds - self._next) // self._most_samples) | 1
        self._delivered = np.zeros((0, len(edges)), bool)
        self._sensed = np.zeros((0, self._nodes), bool)
        self._settled: dict[bytes, Array | None] = {}
        self._turn = 0
        self.samples: list[tuple[int, float]] = []  # a round, and its mean square over range

    def add(self, stretch: Stretch) -> None:
        chunk = stretch.chunk
        if self._is_silent or chunk.truth is None:
            return
        if self._next > chunk.first + len(chunk) + self._memory:
            return  # too early for the next sample to look back on
        delivered = np.vstack([self._delivered, chunk.delivered])
        sensed = np.vstack([self._sensed, stretch.sensed])
        while self._next < chunk.first + len(chunk):
            k = self._next - chunk.first
            end = len(self._delivered) + k
            history = slice(max(0, end - self._memory), end)
            if len(awake := np.flatnonzero(chunk.on[k])) and end:
                self._turn += 1  # other nodes each time, evenly spread
                picks = np.arange(self._per_round) * len(awake) // self._per_round + self._turn
                ages = self._ages(awake[picks % len(awake)], delivered[history], sensed[history])
                self.samples.append((self._next, float(np.mean(list(map(self._variance, ages))))))
            if len(self.samples) > 2 * self._most_samples:
                self.samples, self._stride = self.samples[::2], 2 * self._stride + 1
            self._next += self._stride
        self._delivered, self._sensed = delivered[-self._memory :], sensed[-self._memory :]

    def _ages(self, nodes: Array, delivered: Array, sensed: Array) -> Array:
        """(nodes, readings): how many of each sensor's latest readings cannot have come, or -1."""
        reached = np.arange(self._nodes)[:, None] == nodes
        ages = np.full((len(self._owners), len(nodes)), -1)
        for age in range(len(delivered)):
            ages[(ages < 0) & (reached & sensed[-1 - age, :, None])[self._owners]] = age
            if ages.min() >= 0:
                break
            senders, receivers = self._edges[delivered[-1 - age]].T
            links, columns = np.nonzero(reached[receivers])
            reached[senders[links], columns] = True
        return ages.T

    def _steady(self, alive: Array) -> Array | None:
        if alive.tobytes() not in self._settled:
            c = self._c[alive]
            if len(c) > len(self._a):
                c = np.linalg.qr(c, "r")  # the same information, in fewer rows
            try:
                settled = gains.riccati(self._a, c, self._q, np.eye(len(c)))
            except np.linalg.LinAlgError:
                settled = None
            self._settled[alive.tobytes()] = settled
        return self._settled[alive.tobytes()]

    def _variance(self, ages: Array) -> float:
        steps = ages.max()
        p = self._steady(ages >= 0) if len(self._settled) < 32 else None
        if p is None:  # without the dead sensors the error has no steady state
            steps = self._memory if ages.min() < 0 else steps
            p = self._steady(np.ones(len(ages), bool))
        if p is None:
            return np.nan
        for back in range(steps, 0, -1):
            c = self._c[(ages >= 0) & (ages < back)]
            try:
                p = (
                    self._a @ np.linalg.solve(np.eye(len(p)) + p @ (c.T @ c), p) @ self._a.T
                    + self._q
                )
            except np.linalg.LinAlgError:
                return np.nan
        return float(np.trace(p) / len(p))

    def summary(self, rounds: int) -> dict[str, Any]:
        scored = [value for k, value in self.samples if k >= first_scored(rounds)]
        if not scored:
            return dict.fromkeys(
                ("information_limit", "centralised_limit"), 0.0 if self._is_silent else None
            )
        return {
            "information_limit": np.sqrt(np.mean(scored)),
            "centralised_limit": np.sqrt(self._variance(np.zeros(len(self._c), int))),
        }
