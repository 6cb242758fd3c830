"""Bounds that hold for every link sequence with bounded ages. docs/guarantees.md has the proof."""

from bisect import bisect_left
from graphlib import CycleError, TopologicalSorter

import numpy as np

from freshmote_sim.tables import OLDEST, Array

from .gains import radius

_WORK = 4e8  # multiply-adds spent on exact powers, before the cheaper bound takes over
_FOR_EVER = 1 << 60
_LONGEST_GAP = 256


def _envelope(a: Array, start: Array, drive: Array, steps: int) -> Array:
    """At least max over m <= steps of |a^m| start + sum over t < m of |a^t drive|."""
    size, width = drive.shape
    powers = np.eye(size)[None]
    while len(powers) <= min(steps, 512, (1 << 17) // (size * max(size, width))):
        powers = np.concatenate([powers, powers @ (powers[-1] @ a)])
    leap, power = powers[-1] @ a, np.eye(size)
    peak, total, done = start, np.zeros(drive.shape), 0
    while done <= steps and done * size * size * (size + width) < _WORK:
        batch = (powers @ power)[: steps + 1 - done]
        terms = abs(batch @ drive)
        reached = total + terms.cumsum(axis=0) - terms
        peak = np.maximum(
            peak, (reached + abs(batch) @ start if start.any() else reached).max(axis=0)
        )
        total, done, power = total + terms.sum(axis=0), done + len(batch), leap @ power
        if not 1e-4 < abs(power).sum(axis=1).max() < np.inf:
            break
    # The next `done` steps are the first ones seen through a^done, so each pass doubles the reach.
    while done <= steps and power.any() and np.isfinite(peak).all():
        peak = np.maximum(peak, total + abs(power) @ peak)
        total, done, power = total + abs(power) @ total, 2 * done, power @ power
    return peak if steps < _FOR_EVER or not power.any() else np.full(peak.shape, np.inf)


class Propagation:
    """How far disturbances spread. `coast` is A; `correct` has A - L C in the sourced rows.

    Disturbances are bounds per word and round, while coasting and while correcting.
    """

    def __init__(
        self,
        coast: Array,
        correct: Array,
        blocks: list[slice],
        unseen: slice,
        disturbances: tuple[Array, Array] | None = None,
    ) -> None:
        self._coast = coast
        self._blocks = blocks
        self._words = len(coast)
        self._unseen = unseen
        self._disturbances = disturbances
        with np.errstate(all="ignore"):
            self._at_sources = [self._settled(correct, block, 1) for block in blocks]

    def _drive(self, matrix: Array, block: slice, phase: int) -> Array:
        """Block row of [matrix, diag(disturbance)], with the diagonal block zeroed."""
        rows = matrix[block].copy()
        rows[:, block] = 0
        if self._disturbances is None:
            return rows
        return np.hstack([rows, np.diag(self._disturbances[phase][block])])

    @staticmethod
    def _bound(a: Array, start: Array, drive: Array, steps: int) -> Array:
        used = start.any(axis=0) | drive.any(axis=0)
        result = np.zeros(drive.shape)
        if used.any():
            result[:, used] = _envelope(a, start[:, used], drive[:, used], steps)
        return np.nan_to_num(result, nan=np.inf, posinf=np.inf)

    def _settled(self, matrix: Array, block: slice, phase: int) -> Array:
        drive = self._drive(matrix, block, phase)
        return self._bound(matrix[block, block], np.zeros(drive.shape), drive, _FOR_EVER)

    def _rows(self, age: int) -> list[Array]:
        """Block rows of [G(age), what the disturbances add]."""
        with np.errstate(all="ignore"):
            return [
                self._bound(self._coast[block, block], g, self._drive(self._coast, block, 0), age)
                for block, g in zip(self._blocks, self._at_sources, strict=True)
            ]

    def _is_stable(self, age: int) -> bool:
        seen = self._unseen.start
        return radius(np.vstack([rows[:, :seen] for rows in self._rows(age)])) < 1 - 1e-9

    def certified_age(self) -> int | None:
        """The largest age that is safe: -1 if none is, and None if any bounded age is."""
        if self._is_triangular():
            return None
        if self._is_stable(OLDEST):
            return OLDEST
        high = 1
        while high < OLDEST and self._is_stable(high):
            high *= 2
        ages = range(high // 2, min(high, OLDEST) + 1)
        return ages.start + bisect_left(ages, True, key=lambda age: not self._is_stable(age)) - 1

    def _is_triangular(self) -> bool:
        substate = np.repeat(range(len(self._blocks)), [b.stop - b.start for b in self._blocks])
        needs = {}
        for j, (block, g) in enumerate(zip(self._blocks, self._at_sources, strict=True)):
            pulls = abs(self._coast[block]).sum(axis=0) + g[:, : self._words].sum(axis=0) > 0
            needs[j] = set(substate[pulls[: len(substate)]].tolist()) - {j}
        try:
            TopologicalSorter(needs).prepare()
        except CycleError:
            return False
        return True

    def error_bound(self, age: int) -> Array:
        """The most that the disturbances can move each word, at any node, in any round."""
        rows = self._rows(age)
        with np.errstate(all="ignore"):
            if self._unseen.start < self._words:
                rows.append(self._settled(self._coast, self._unseen, 0))
            g = np.vstack([row[:, : self._words] for row in rows])
            bound = np.concatenate([row[:, self._words :].sum(axis=1) for row in rows])
            # The sum of G^k by doubling: all terms are positive, so no digits cancel.
            for _ in range(40):
                if g.max() < 1e-20:
                    return np.nan_to_num(bound, nan=np.inf, posinf=np.inf)
                bound, g = bound + g @ bound, g @ g
        return np.full(self._words, np.inf)


def safe_gap(coast: Array, correct: Array) -> int | None:
    """The longest run of missed readings that a source can have after every single reading.

    None if no gap makes it unstable. The search stops at _LONGEST_GAP, or sooner on large plants.
    """
    longest = min(_LONGEST_GAP, max(8, int(_WORK / 10 / len(coast) ** 3)))
    if np.linalg.norm(coast, 2) <= 1 and np.linalg.norm(correct, 2) < 1:
        return None
    cycle = correct
    with np.errstate(all="ignore"):
        for gap in range(1, longest + 1):
            cycle = coast @ cycle
            if not np.linalg.norm(cycle) < 1 and radius(cycle) >= 1:
                return gap - 1
    if radius(coast) < 1:
        zero = np.zeros(coast.shape)
        with np.errstate(all="ignore"):
            later = _envelope(coast, abs(cycle), zero, _FOR_EVER)
        if radius(later) < 1:
            return None
    return longest
