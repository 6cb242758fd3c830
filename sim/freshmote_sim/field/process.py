"""The plant between the rounds of a network whose clocks are not perfect."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import scipy.linalg

from ..arrays import Floats, Mask
from ..world import Plant, RoundInputs

_SMALL_TURN = 0.02  # below this, two terms of the exponential are exact to 1e-6 of the state


@dataclass(frozen=True)
class Draw:
    """One round's random numbers."""

    kick: Floats  # (states,): added over the round, the constant included
    inputs: Floats  # (inputs,): as the simulation varies them
    errors: Floats  # (readings,): NaN where there is no reading. In a replay, the readings
    delivered: Mask  # (passes, edges)
    chances: Floats | None  # (edges,): of each frame after a pass's first
    on: Mask  # (nodes,)


def without_motion(plant: Plant) -> Plant:
    """Its states are the last round's kicks, drawn as they are for the plant itself."""
    a = plant.a.copy()
    a[: len(a) - plant.inputs] = 0
    return replace(plant, a=a)


def draws(plant: Plant, batches: Iterator[tuple[RoundInputs, Floats | None]]) -> Iterator[Draw]:
    """`batches` are of the plant without motion, each with its links' chances."""
    states = len(plant.a) - plant.inputs

    def rows() -> Iterator[tuple[Floats, Draw]]:
        for world, chances in batches:
            truth, errors = world.truth, world.readings
            if truth is None:
                truth = np.tile(plant.offset, (len(world), 1))
            else:
                errors = errors - truth @ plant.c.T - plant.intercept
            for k, x in enumerate(truth - plant.offset):
                chance = None if chances is None else chances[k]
                yield x, Draw(x, x[states:], errors[k], world.delivered[k], chance, world.on[k])
        while True:  # a replay has ended, and the last rounds are yet to be closed
            yield (
                x,
                Draw(x, x[states:], np.nan * errors[k], world.delivered[k], None, world.on[k]),
            )

    for (_, draw), (following, _) in pairwise(rows()):
        yield replace(draw, kick=np.r_[following[:states], np.zeros(plant.inputs)])


def _logarithm(a: Floats) -> Floats | None:
    """None if no motion in continuous time passes through the plant's rounds."""
    if not abs(np.linalg.eigvals(a)).min() > 1e-12:
        return None
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        log = np.real(scipy.linalg.logm(a))
        is_right = np.allclose(scipy.linalg.expm(log), a, rtol=1e-6, atol=1e-9 * abs(a).max())
    return log if is_right else None


class Process:
    """x is the state less its offset, at the start of the network's latest round."""

    def __init__(self, plant: Plant, scale: Floats) -> None:
        self.x = plant.x0 - plant.offset
        self._plant = plant
        self._log = _logarithm(plant.a * scale / scale[:, None])
        self._speed = 0.0
        if self._log is not None:
            self._speed = float(np.linalg.norm(self._log, np.inf))
            self._log = self._log * scale[:, None] / scale

    def hold(self, inputs: Floats) -> None:
        if len(inputs):
            self.x = np.r_[self.x[: -len(inputs)], inputs]

    def _moved(self, rounds: float) -> Floats:
        """Without noise. Where there is no logarithm, it goes straight from round to round."""
        a, whole = self._plant.a, int(rounds) if self._log is None else round(rounds)
        x, rest = self.x, rounds - whole
        for _ in range(whole):
            x = a @ x
        if self._log is None:
            return x + rest * (a @ x - x)
        if abs(rest) * self._speed < _SMALL_TURN:
            step = rest * (self._log @ x)
            return x + step + rest / 2 * (self._log @ step)
        return scipy.linalg.expm(self._log * rounds) @ self.x

    def reading(self, row: int, rounds: float, draw: Draw) -> float:
        """A sensor's true value, so many rounds after the latest began."""
        plant = self._plant
        x = self._moved(rounds) + min(rounds, 1) * draw.kick
        return float(plant.c[row] @ (x + plant.offset) + plant.intercept[row])

    def advance(self, rounds: float, draw: Draw) -> None:
        constant = self._plant.constant
        self.x = self._moved(rounds) + rounds * constant + np.sqrt(rounds) * (draw.kick - constant)
