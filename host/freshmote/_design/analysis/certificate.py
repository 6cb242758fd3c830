"""Bounds that hold for every link sequence with bounded ages.

For substate j, let M be its diagonal block of A - L C, which is stable. Let H and F be block row j
of A and of A - L C, with the diagonal block zeroed. Under timing = "current", M and F are taken
from (I - K C) A instead. With |.| and max taken entry by entry, let g = sum over t of |M^t F|, and
let block row j of G(D) be

    max over m <= D of  |A_jj^m| g + sum over t < m of |A_jj^t H|.

Claim. If G(D) has spectral radius under 1, the error of the sourced substates tends to zero on
every link sequence whose ages are at most D from some round on.

Proof. Write e_i[k] for node i's error. The source's own part obeys

    e_j(j)[k+1] = M e_j(j)[k] + F e_j[k].

A copy of age m left the source m rounds ago, and in each round since it was updated by whichever
node p(t) then held it:

    e_i(j)[k] = A_jj^m e_j(j)[k-m] + sum over t < m of A_jj^t H e_p(t)[k-1-t].

Let b[K] be the largest |e| of each word over all nodes and rounds up to K. Unrolling the first
equation bounds the source's part by g b[K], plus a decaying term from the start. The second then
gives b[K] <= G b[K] + c, where the constant c covers that term and the rounds before the ages were
bounded. G is nonnegative with radius under 1, so (I - G)^-1 is nonnegative, and
b[K] <= (I - G)^-1 c for all K. The error is therefore bounded, and has a finite limit superior s.
The same two steps give s <= G s, so s = 0. The unseen substate is stable and feeds nothing back,
so it follows.

The certified age is the largest D that passes, for both the exact and the rounded tables. If the
substates depend on each other without a cycle, G is nilpotent and any bounded age is safe.

The rounding bound is the same argument, with c replaced by each row's worst rounding error: half a
count, plus that of its coefficients and readings at full scale. It gives every error the worst
sign, so it is loosest on large, lightly damped plants.
"""

from bisect import bisect_left
from graphlib import CycleError, TopologicalSorter

import numpy as np

from freshmote_sim.ages import OLDEST
from freshmote_sim.arrays import Floats

from ..maths.gains import radius

_WORK = 4e8  # multiply-adds spent on exact powers, before the cheaper bound takes over
_FOR_EVER = 1 << 60
_LONGEST_GAP = 256
_LONGEST_BATCH = 512
_BATCH_VALUES = 1 << 17  # so that a batch stays in the cache
_DIED_OUT = 1e-4  # past this norm of a^n, the cheaper bound is as good as exact


def _first_powers(a: Floats, steps: int, width: int) -> Floats:
    """I, a, a^2, ...: as many as are worth keeping, to be applied as one batch."""
    size = len(a)
    most = min(steps, _LONGEST_BATCH, _BATCH_VALUES // (size * max(size, width)))
    powers = np.eye(size)[None]
    while len(powers) <= most:
        powers = np.concatenate([powers, powers @ (powers[-1] @ a)])
    return powers


def _envelope(a: Floats, start: Floats, drive: Floats, steps: int) -> Floats:
    """An upper bound, entry by entry, on the largest E[m] for m <= steps, where

        E[m] = |a^m| start + S[m],  S[m] = sum over t < m of |a^t drive|.

    The first terms are summed exactly. After n of them, E[n + m] <= S[n] + |a^n| E[m], so each
    further pass doubles the steps that the bound covers.
    """
    size, width = drive.shape
    powers = _first_powers(a, steps, width)
    leap = powers[-1] @ a
    done, power, total, peak = 0, np.eye(size), np.zeros(drive.shape), start  # n, a^n, S[n], bound
    while done <= steps and done * size * size * (size + width) < _WORK:
        batch = (powers @ power)[: steps + 1 - done]
        reached = abs(batch) @ start if start.any() else start[None]
        if drive.any():
            terms = abs(batch @ drive)
            reached = total + terms.cumsum(axis=0) - terms + reached
            total = total + terms.sum(axis=0)
        peak = np.maximum(peak, reached.max(axis=0))
        done += len(batch)
        power = leap @ power
        if not _DIED_OUT < abs(power).sum(axis=1).max() < np.inf:
            break
    while done <= steps and power.any() and np.isfinite(peak).all():
        peak = np.maximum(peak, total + abs(power) @ peak)
        total = total + abs(power) @ total
        done *= 2
        power = power @ power
    never_dies_out = steps >= _FOR_EVER and power.any()
    return np.full(peak.shape, np.inf) if never_dies_out else peak


class Propagation:
    """How far disturbances spread. `coast` is A; `correct` has A - L C in the sourced rows.

    Disturbances are bounds per word and round, while coasting and while correcting.
    """

    def __init__(
        self,
        coast: Floats,
        correct: Floats,
        blocks: list[slice],
        unseen: slice,
        disturbances: tuple[Floats, Floats] | None = None,
    ) -> None:
        self._coast = coast
        self._blocks = blocks
        self._words = len(coast)
        self._unseen = unseen
        self._disturbances = disturbances
        with np.errstate(all="ignore"):
            self._at_sources = [self._settled(correct, block, 1) for block in blocks]

    def _drive(self, matrix: Floats, block: slice, phase: int) -> Floats:
        """Block row of [matrix, diag(disturbance)], with the diagonal block zeroed."""
        rows = matrix[block].copy()
        rows[:, block] = 0
        if self._disturbances is None:
            return rows
        return np.hstack([rows, np.diag(self._disturbances[phase][block])])

    @staticmethod
    def _bound(a: Floats, start: Floats, drive: Floats, steps: int) -> Floats:
        used = start.any(axis=0) | drive.any(axis=0)
        result = np.zeros(drive.shape)
        if used.any():
            result[:, used] = _envelope(a, start[:, used], drive[:, used], steps)
        return np.nan_to_num(result, nan=np.inf, posinf=np.inf)

    def _settled(self, matrix: Floats, block: slice, phase: int) -> Floats:
        drive = self._drive(matrix, block, phase)
        return self._bound(matrix[block, block], np.zeros(drive.shape), drive, _FOR_EVER)

    def _rows(self, age: int) -> list[Floats]:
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

    def error_bound(self, age: int) -> Floats:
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


def _dies_out(step: Floats) -> bool:
    """A power with a norm under 1 shows it, and costs far less than the eigenvalues."""
    power = step
    for _ in range(12):
        if np.linalg.norm(power) < 1:
            return True
        power = power @ power
    return radius(step) < 1


def safe_gap(coast: Floats, corrects: list[tuple[int, Floats]]) -> int | None:
    """The longest run of missed readings that a source can have after every single reading.

    `corrects` has the longest run that each gain serves, ascending, and its A - L C. None if no gap
    makes it unstable. The search stops at _LONGEST_GAP, or sooner on large plants.
    """
    longest = min(_LONGEST_GAP, max(8, int(_WORK / 10 / len(coast) ** 3)))
    if np.linalg.norm(coast, 2) <= 1 and all(np.linalg.norm(f, 2) < 1 for _, f in corrects):
        return None
    coasted = np.eye(len(coast))
    with np.errstate(all="ignore"):
        for gap in range(1, longest + 1):
            coasted = coast @ coasted
            cycle = coasted @ next(correct for most, correct in corrects if gap <= most)
            if not _dies_out(cycle):
                return gap - 1
        if radius(coast) < 1:
            cycles = [abs(coasted @ correct) for most, correct in corrects if most >= longest]
            later = _envelope(coast, np.max(cycles, axis=0), np.zeros(coast.shape), _FOR_EVER)
            if radius(later) < 1:
                return None
    return longest
