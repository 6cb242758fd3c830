"""The fused split's read-outs: the least-variance blends of the sources' overlapping estimates."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations

import numpy as np

from freshmote_sim.arrays import Ages, Floats, Indices

from .observer import Noise, Observer
from .splits import Layout

_RIDGE = 1e-4  # of the diagonal: nearly equal errors would otherwise get huge, opposed weights
_DISTRUST = 1e8  # how much larger a silent source's variance is taken to be
_AGES_TOLD_APART = 12  # older copies count as this old
_MOST_AGE_PAIRS = 4_000_000
# What the fallbacks for several sources at once may take, in all.
_SETS_COEFFICIENTS = 1 << 14
_SETS_WORK = 1e9  # words cubed, summed over the blends
_MOST_SETS = 128


def _age_pair_chances(ages: Ages) -> Floats:
    """[i, a, j, b]: the chance that a node's copy i is aged a while its copy j is aged b."""
    sources = ages.shape[1]
    thinned = ages[:: 1 + ages.size * sources // _MOST_AGE_PAIRS]
    capped = np.minimum(thinned, _AGES_TOLD_APART)
    classes = int(capped.max()) + 1
    has_age = (capped[:, :, None] == np.arange(classes)).reshape(len(capped), -1).astype(float)
    return (has_age.T @ has_age / len(capped)).reshape(sources, classes, sources, classes)


def aged_covariance(observer: Observer, ages: Ages, noise: Noise, unit: int = 1) -> Floats:
    """The joint covariance of a node's copies, averaged over `ages`, which is (cases, sources).

    Take copies aged a and a + d. Both observers were settled a + d rounds ago, with the joint
    covariance P. With F = A - L C, the younger then corrected for d rounds while the older coasted,

        X[0] = P,  X[d] = F X[d - 1] A' + Q,

    and then both coasted for a rounds:

        covariance = A^a X[d] A^a' + sum over t < a of A^t Q A^t'.

    The average over a is taken by Horner's rule, from the oldest down. Ages are rounded to
    multiples of `unit`, so that long waits for the radios are told apart at no more cost.
    """
    layout = observer.layout
    seen = slice(0, layout.unseen.start)
    coast, correct = layout.a[seen, seen], observer.closed_loop[seen, seen]
    kicks = noise.kicks(layout.w[seen])
    q = kicks @ kicks.T
    chances = _age_pair_chances((ages + unit // 2) // unit)
    oldest = chances.shape[1] - 1
    substate_of_word = np.repeat(np.arange(len(layout.sizes)), layout.sizes)

    def per_word(per_substate: Floats) -> Floats:
        return per_substate[np.ix_(substate_of_word, substate_of_word)]

    # The younger copy's correction removes a part of the noise that both took in.
    shared_noise = q
    if observer.is_current:
        shared_noise = q - (observer.injection @ np.vstack(layout.c))[seen, seen] @ q
    by_lag = [observer.fresh_covariance(noise)[seen, seen]]  # X[d]
    for _ in range(oldest):
        lagged = by_lag[-1]
        for _ in range(unit):
            lagged = correct @ lagged @ coast.T + shared_noise
        by_lag.append(lagged)
    one_round, one_q = coast, q
    for _ in range(unit - 1):
        coast, q = one_round @ coast, one_round @ q @ one_round.T + one_q
    # Only pairs whose row is the younger copy are summed; the transpose adds the others.
    younger_first = np.zeros_like(q)
    chance_so_far = np.zeros((len(layout.sizes), len(layout.sizes)))
    for age in range(oldest, -1, -1):
        younger_first = coast @ younger_first @ coast.T + per_word(chance_so_far) * q
        for lag in range(oldest + 1 - age):
            chance = chances[:, age, :, age + lag]
            if lag == 0:
                chance = chance / 2  # a tie is in both halves
            if chance.any():
                younger_first += per_word(chance) * by_lag[lag]
                chance_so_far = chance_so_far + chance
    return younger_first + younger_first.T


def _blend(w: Floats, covariance: Floats) -> Floats:
    """T with T w = I and the least T covariance T'. The unseen words are passed through."""
    scale = np.ones(len(w))
    seen = len(covariance)
    scale[:seen] = np.sqrt(np.diag(covariance))
    scale[seen:] = np.median(scale[:seen])
    correlation = np.eye(len(w))
    correlation[:seen, :seen] *= _RIDGE
    correlation[:seen, :seen] += covariance / scale[:seen] / scale[:seen, None]
    whiten = np.linalg.inv(np.linalg.cholesky(correlation)) / scale
    basis, triangle = np.linalg.qr(whiten @ w)
    t = np.linalg.solve(triangle, basis.T @ whiten)
    return t + (np.eye(len(t)) - t @ w) @ np.linalg.pinv(w)  # T w = I to the last digits


def with_residual_precision(w: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The blend, and the precision of what it leaves unexplained in the copies."""
    t = _blend(w, covariance)
    precision = np.linalg.inv(covariance + _RIDGE * np.diag(np.diag(covariance)))
    unexplained = np.eye(len(w)) - w @ t
    return t, unexplained.T @ precision @ unexplained


def _blend_of(layout: Layout, covariance: Floats, words: Indices) -> Floats:
    """From these words alone."""
    sourced = words[words < len(covariance)]
    t = np.zeros_like(layout.t)
    t[:, words] = _blend(layout.w[words], covariance[np.ix_(sourced, sourced)])
    return t


def best(layout: Layout, covariance: Floats) -> Floats:
    """From all the words that travel."""
    return _blend_of(layout, covariance, np.flatnonzero(layout.is_shared))


def without(observer: Observer, covariance: Floats, aside: tuple[int, ...]) -> tuple[Floats, bool]:
    """The blend that uses these sources only for what no other covers, and whether that is
    nothing."""
    layout = observer.layout
    dropped = np.r_[tuple(layout.blocks[j] for j in aside)]
    shared = np.flatnonzero(layout.is_shared)
    kept = np.setdiff1d(shared, dropped)
    if np.linalg.matrix_rank(layout.w[kept], 1e-5) == len(layout.t):
        return _blend_of(layout, covariance, kept), True
    doubted = covariance.copy()
    doubted[dropped, dropped] += _DISTRUST * np.diag(covariance).max()
    t = _blend_of(layout, doubted, shared)
    # A silent copy may grow without bound, so a state that others cover keeps no trace of it.
    inverse = np.linalg.pinv(layout.w[kept], 1e-5)
    covered = np.flatnonzero(abs(inverse @ layout.w[kept] - np.eye(len(t))).max(axis=1) < 1e-12)
    t[np.ix_(covered, dropped)] = 0
    t[np.ix_(covered, kept)] += (np.eye(len(t)) - t @ layout.w)[covered] @ inverse
    return t, False


def _sets(order: list[int]) -> Iterator[tuple[int, ...]]:
    """All but one source, which is what a mote with no radio needs; then pairs, triples, ..."""
    if len(order) > 2:
        lone = ([j for j in order if j != kept] for kept in order)
        several = (combinations(order, count) for count in range(2, len(order) - 1))
        yield from (tuple(sorted(aside)) for aside in chain(lone, *several))


def blended(observer: Observer, covariance: Floats, plant_a: Floats) -> Observer:
    """With the best read-out, and fallbacks for silent sources, the most useful first."""
    layout = observer.layout
    t = best(layout, covariance)
    a = layout.a.copy()
    a[layout.unseen] = layout.w[layout.unseen] @ plant_a @ t
    reliance = [np.linalg.norm(t[:, block]) for block in layout.blocks]
    order = np.argsort(np.negative(reliance).round(9), kind="stable").tolist()
    fallbacks: list[tuple[tuple[int, ...], Floats]] = []
    if layout.is_shared.sum() > len(t):
        fallbacks = [((j,), without(observer, covariance, (j,))[0]) for j in order]
        coefficients, work = 0, 0
        for count, aside in enumerate(_sets(order)):
            fallback, is_covered = without(observer, covariance, aside)
            coefficients += int(np.count_nonzero(fallback))
            work += (len(layout.w) - is_covered * sum(layout.sizes[j] for j in aside)) ** 3
            if count == _MOST_SETS or coefficients > _SETS_COEFFICIENTS or work > _SETS_WORK:
                break
            fallbacks.append((aside, fallback))
    fallbacks = [(aside, other) for aside, other in fallbacks if abs(other - t).max() > 1e-6]
    return replace(observer, layout=replace(layout, t=t, a=a), fallbacks=fallbacks)
