"""What a time-varying Kalman filter does under each pattern of gaps, from its start on."""

from dataclasses import dataclass, fields
from functools import cache

import numpy as np

from freshmote_sim.arrays import Floats, Indices, Mask

from .gap_patterns import NEVER, Pattern
from .riccati_map import RiccatiMap

# Added to every round, per range squared: it keeps what no live sensor sees from overflowing.
_LEAST_INFORMATION = 1e-6
_DOUBLINGS = 22
_SAMPLES_PER_DOUBLING = 8
# What a held gain may cost, with a slack of 1: this share more variance than the reading removes,
# while no variance falls by more than this factor.
_LOSS = 0.02
_FALL = 1.3


@dataclass(frozen=True)
class Steps:
    """The filter in a round in which all rows are due. Arrays may have leading axes."""

    gains: Floats  # (turns, size): in filter form, for the row whose turn it is
    effects: Floats  # (turns, turns): of each turn's innovation on those of the later turns
    variances: Floats  # (turns,): of the innovations
    after: Floats  # (size, size): the covariance once all rows are used
    before_slow: Floats  # and before the slowest of them; the last, if all are alike

    def __getitem__(self, at: object) -> "Steps":
        return Steps(*(getattr(self, field.name)[at] for field in fields(self)))

    @classmethod
    def stack(cls, steps: list["Steps"]) -> "Steps":
        return cls(*(np.array([getattr(s, field.name) for s in steps]) for field in fields(cls)))

    @property
    def spreads(self) -> Floats:
        return np.einsum("...ii->...i", self.after)


class KalmanTracks:
    """For x[k + 1] = a x + noise(q) and y = c x + noise(r), from a covariance of I.

    `unfiltered` is a further error in each estimate, from noise in y that the gains ignore.
    """

    def __init__(
        self, a: Floats, c: Floats, q: Floats, r: Floats, is_input: Mask, unfiltered: Floats
    ) -> None:
        self._c, self._r, self._is_input, self._unfiltered = c, r, is_input, unfiltered
        self._idle = RiccatiMap(a, _LEAST_INFORMATION * np.eye(len(a)), q)
        self._cycle = cache(self._cycle_of)

    def order(self, pattern: Pattern) -> Indices:
        """A slow row comes last, so that the others' gains do not count on it."""
        return np.lexsort(np.array([~self._is_input, pattern.longest]))

    def _cycle_of(self, gaps: tuple[int, ...]) -> tuple[RiccatiMap, int]:
        """From one round in which all live rows are due to the next, and its rounds with one."""
        cycle, length, count = self._idle, 1, 0
        for gap in sorted(set(gaps) - {NEVER}):
            rows = np.flatnonzero(np.equal(gaps, gap))
            c, r = self._c[rows], self._r[np.ix_(rows, rows)]
            cycle, count = cycle.repeated(gap // length), max(1, count * (gap // length))
            if gap % length:
                cycle = cycle.then(self._idle.repeated(gap % length))
            cycle, length = cycle.informed(c.T @ np.linalg.solve(r, c)), gap
        return cycle, count

    def _steps(self, p: Floats, turns: tuple[Indices, Indices]) -> Steps:
        """Conditions the joint covariance of the state and the readings on one row at a time."""
        orders, first_slow = turns
        c, r = self._c[orders], self._r[orders[:, :, None], orders[:, None, :]]
        size, rows = p.shape[-1], orders.shape[1]
        joint = np.block([[p, p @ c.mT], [c @ p, c @ p @ c.mT + r]])
        columns, variances = np.zeros((len(p), rows, size + rows)), np.zeros((len(p), rows))
        before_slow = np.array(p)
        for turn in range(rows):
            at = size + turn
            before_slow[first_slow == turn] = joint[first_slow == turn, :size, :size]
            variances[:, turn] = variance = np.maximum(joint[:, at, at], 1e-9 * r[:, turn, turn])
            columns[:, turn] = column = joint[:, at] / variance[:, None]
            joint = joint - variance[:, None, None] * column[:, :, None] * column[:, None, :]
        effects = np.triu(columns[:, :, size:], 1)
        more = self._unfiltered
        variances += 2 * (c @ more * c).sum(axis=-1)  # in this reading, and in the one before
        after = joint[:, :size, :size] + more
        return Steps(columns[:, :, :size], effects, variances, after, before_slow + more)

    def _maps(
        self, patterns: list[Pattern]
    ) -> tuple[RiccatiMap, RiccatiMap, tuple[Indices, Indices]]:
        history = RiccatiMap.stack([self._cycle(p.history)[0] for p in patterns])
        last = RiccatiMap.stack([self._cycle(p.gaps)[0] for p in patterns])
        quicker = [sum(gap < max(p.longest) for gap in p.longest) for p in patterns]
        first_slow = np.array([count or len(self._c) - 1 for count in quicker])
        return history, last, (np.array([self.order(p) for p in patterns]), first_slow)

    def settled(self, patterns: list[Pattern]) -> Steps:
        """(patterns, ...)"""
        history, last, turns = self._maps(patterns)
        for _ in range(_DOUBLINGS):
            if abs(history.a).max() < 1e-7:
                break
            history = history.then(history)
        return self._steps(last(history(_start(history))), turns)

    def starts(self, patterns: list[Pattern], settled: Steps, most: int) -> tuple[Indices, Steps]:
        """(samples, patterns, ...): how many rounds have had a reading, and the filter then."""
        history, last, turns = self._maps(patterns)
        per_cycle = np.array([self._cycle(p.history)[1] for p in patterns])
        in_last = np.array([self._cycle(p.gaps)[1] for p in patterns])
        p = _start(history)
        counts, steps = [0 * in_last], [self._steps(p, turns)]
        cycles, stride = 0, 1
        # The more states, the longer the gains swing from one reading to the next.
        per_doubling = max(_SAMPLES_PER_DOUBLING, 2 * p.shape[-1])
        while len(steps) < most and stride < 1 << _DOUBLINGS - 4:
            counts.append(cycles * per_cycle + in_last)
            steps.append(self._steps(last(p), turns))
            if len(steps) % 4 == 0 and serves(settled, steps[-1], 0.5, is_later=True).all():
                break
            p, cycles = history(p), cycles + stride
            if cycles == 2 * per_doubling * stride:
                history, stride = history.then(history), 2 * stride
        return np.array(counts), Steps.stack(steps)


def _start(maps: RiccatiMap) -> Floats:
    return np.broadcast_to(np.eye(maps.a.shape[-1]), maps.a.shape)


def serves(held: Steps, best: Steps, slack: float, is_later: bool = False) -> Mask:
    """Do the gains of `held` cost little where those of `best` are due?

    A gain that is off by d adds d S d' to the covariance. That is weighed against the covariance
    that is left, and against what the right gain k removes, k S k'.
    """
    scale = np.sqrt(np.maximum(best.spreads, 1e-300))[..., None, :]
    correlation = best.after / scale / scale.mT + 1e-9 * np.eye(scale.shape[-1])
    gains = np.concatenate([held.gains - best.gains, best.gains], axis=-2) / scale
    sizes = abs((gains * np.linalg.solve(correlation, gains.mT).mT).sum(axis=-1))
    added, removed = np.split(sizes, 2, axis=-1)
    added, removed = ((one * best.variances).sum(axis=-1) for one in (added, removed))
    early, late = (best, held) if is_later else (held, best)
    has_fallen = (early.spreads > (1 + (_FALL - 1) * slack) * late.spreads).any(axis=-1)
    return (added <= _LOSS * slack**2 * np.minimum(removed, 1)) & ~has_fallen
