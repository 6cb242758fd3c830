"""The joint covariance of a node's copies under the fused split, at the ages that they may have.

Take copies aged a and a + d. Both observers were settled a + d rounds ago, with the joint
covariance P. With F the closed loop, the younger then corrected for d rounds as the older coasted,

    X[0] = P,  X[d] = F X[d - 1] A' + Q,

and then both coasted for a rounds:

    covariance = A^a X[d] A^a' + sum over t < a of A^t Q A^t'.

A and F are block diagonal, so one matrix holds this for every pair of sources at once.
"""

from functools import cached_property

import numpy as np
import scipy.linalg

from freshmote_sim.arrays import Ages, Floats

from . import gains
from .covariance import Lyapunov
from .observer import Noise, Observer

_AGES_TOLD_APART = 12  # older copies count as this old, in the usual covariance
_MOST_AGE_PAIRS = 4_000_000


def _age_pair_chances(ages: Ages) -> Floats:
    """[i, a, j, b]: the chance that a node's copy i is aged a while its copy j is aged b."""
    sources = ages.shape[1]
    thinned = ages[:: 1 + ages.size * sources // _MOST_AGE_PAIRS]
    capped = np.minimum(thinned, _AGES_TOLD_APART)
    classes = int(capped.max()) + 1
    has_age = (capped[:, :, None] == np.arange(classes)).reshape(len(capped), -1).astype(float)
    return (has_age.T @ has_age / len(capped)).reshape(sources, classes, sources, classes)


class Copies:
    """`ages` is (cases, sources), as the links give them. They are rounded to multiples of `unit`,
    so that long waits for the radios are told apart at no more cost."""

    def __init__(self, observer: Observer, ages: Ages, noise: Noise, unit: int) -> None:
        layout = observer.layout
        seen = slice(0, layout.unseen.start)
        self.ages, self._observer, self._noise, self._unit = ages, observer, noise, unit
        self.source_of_word = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
        self._a, correct = layout.a[seen, seen], observer.closed_loop[seen, seen]
        kicks = noise.kicks(layout.w[seen])
        self.kicks = shared = kicks @ kicks.T
        if observer.is_current:  # the younger's correction removes some of what both took in
            shared = shared - (observer.injection @ np.vstack(layout.c))[seen, seen] @ shared
        self._coast = Lyapunov(self._a, self._a, self.kicks, layout.blocks)
        self._fade = Lyapunov(self._a, self._a, 0 * self.kicks, layout.blocks)
        self._lag = Lyapunov(correct, self._a, shared, layout.blocks)
        self._fresh = observer.fresh_covariance(noise)[seen, seen]
        self._chances = _age_pair_chances((ages + unit // 2) // unit)
        # Not functools.cache, which cannot be pickled: a sweep sends designs between workers.
        self._by_age: dict[int, tuple[Floats, Floats]] = {}

    @cached_property
    def usual(self) -> Floats:
        """Averaged over the links' ages, by Horner's rule, from the oldest down."""
        chances, of_word = self._chances, np.ix_(self.source_of_word, self.source_of_word)
        classes = chances.shape[1]
        by_lag = [self._fresh]
        for _ in range(classes - 1):
            by_lag.append(self._lag(by_lag[-1], self._unit))
        zero = np.zeros_like(self._fresh)
        gathered = self._coast(zero, self._unit)
        # Only pairs whose row is the younger copy are summed; the transpose adds the others.
        younger_first, chance_so_far = zero, zero
        for age in range(classes - 1, -1, -1):
            younger_first = self._coast(younger_first, self._unit) + (chance_so_far - 1) * gathered
            for lag in range(classes - age):
                # A tie is in both halves.
                chance = chances[:, age, :, age + lag] / (1 if lag else 2)
                if chance.any():
                    younger_first += chance[of_word] * by_lag[lag]
                    chance_so_far = chance_so_far + chance[of_word]
        return younger_first + younger_first.T

    def with_old(self, sources: tuple[int, ...], age: int) -> Floats:
        """While these sources' copies all have this age, and the others their usual ones."""
        is_old = np.isin(self.source_of_word, sources)
        both, across = self._at_age(age)
        rows_usual = np.where(is_old, across, self.usual)
        return np.where(is_old[:, None], np.where(is_old, both, across.T), rows_usual)

    def spreads(self, age: int) -> Floats:
        """Each word's variance at this age."""
        return np.diag(self._at_age(age)[0])

    def aged(self, excess: Floats) -> Floats:
        """What a block diagonal excess over the fresh covariance comes to at the usual ages."""
        total, now = np.zeros_like(excess), 0
        for age, chance in self._usual_ages:
            excess, now = self._fade(excess, age - now), age
            total += chance * excess
        return total

    @cached_property
    def _usual_ages(self) -> list[tuple[int, Floats]]:
        """Each age that occurs, and its chance for each word, as a column."""
        chances = np.einsum("iaia->ai", self._chances)[:, self.source_of_word, None]
        return [(at * self._unit, chance) for at, chance in enumerate(chances) if chance.any()]

    def _at_age(self, age: int) -> tuple[Floats, Floats]:
        if age not in self._by_age:
            self._by_age[age] = self._with_old_copies(age)
        return self._by_age[age]

    def _with_old_copies(self, age: int) -> tuple[Floats, Floats]:
        """The covariance of two copies of this age; and of a usual copy (rows) with one such."""
        kept, noise = self._just_read
        across = np.zeros_like(self._fresh)
        lagged, lag = self._fresh @ kept.T, 0
        for usual, chance in reversed(self._usual_ages):
            if usual <= age:
                lagged, lag = self._lag(lagged, age - usual - lag), age - usual
                pair = self._coast(lagged, usual)
            else:
                pair = self._coast(self._lag(self._fresh, usual - age).T @ kept.T, age)
            across += chance * pair
        return self._coast(kept @ self._fresh @ kept.T + noise, age), across

    @cached_property
    def _just_read(self) -> tuple[Floats, Floats]:
        """A sensor with stated gaps stands as a noisier one that is read in every round. Its copy's
        age counts from a real reading, which this step and its noise make up for."""
        observer, layout = self._observer, self._observer.layout
        steps, noises = [], []
        for block, c, rows in zip(layout.blocks, layout.c, observer.readings, strict=True):
            shares, c = observer.shares[rows], c[:, block]
            lacking = (shares / (1 - np.prod(1 - shares)) - shares).clip(0)
            c, read = c[lacking > 1e-9], lacking > 1e-9
            r = np.diag(self._noise.readings[rows][read] ** 2 / lacking[read])
            if not observer.is_current:  # the reading is of the round before
                r = r + c @ self.kicks[block, block] @ c.T
            gain = gains.corrected(self._fresh[block, block], c, r)[0]
            steps.append(np.eye(len(gain)) - gain @ c)
            noises.append(gain @ r @ gain.T)
        return scipy.linalg.block_diag(*steps), scipy.linalg.block_diag(*noises)
