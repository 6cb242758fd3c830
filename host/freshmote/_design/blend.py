"""The fused split's read-outs: the least-variance blends of the sources' overlapping estimates."""

from dataclasses import replace

import numpy as np

from freshmote_sim.tables import Array

from .observer import Noise, Observer
from .rehearsal import Weather

_RIDGE = 1e-4  # of the diagonal: nearly equal errors would otherwise get huge, opposed weights
_DISTRUST = 1e8  # how much larger a silent source's variance is taken to be
_AGES_TOLD_APART = 12


def aged_covariance(observer: Observer, weather: Weather, noise: Noise) -> Array:
    """The joint covariance of a node's copies of the sourced substates, over the sampled ages.

    For copies aged a <= b: both observers were settled b rounds ago; then one ran on while the
    other coasted, for b - a rounds; then both coasted, for a.
    """
    layout = observer.layout
    seen = slice(0, layout.unseen.start)
    coast, correct = layout.a[seen, seen], observer.closed_loop[seen, seen]
    kicks = (layout.w * noise.process)[seen]
    q = kicks @ kicks.T
    ages = weather.ages[len(weather.ages) // 5 :].reshape(-1, len(layout.sizes))
    ages = np.minimum(ages[:: 1 + ages.size * len(layout.sizes) // 4_000_000], _AGES_TOLD_APART)
    ages = ages + (not weather.is_real)
    oldest = int(ages.max())
    having = (ages[:, :, None] == np.arange(oldest + 1)).reshape(len(ages), -1).astype(float)
    chances = (having.T @ having / len(ages)).reshape(2 * [len(layout.sizes), oldest + 1])
    substate = np.repeat(np.arange(len(layout.sizes)), layout.sizes)

    def spread(per_pair: Array) -> Array:
        return per_pair[np.ix_(substate, substate)]

    apart = [observer.fresh_covariance(noise)[seen, seen]]
    for _ in range(oldest):
        apart.append(correct @ apart[-1] @ coast.T + q)
    half = np.zeros_like(q)  # the pairs in which the row's copy is the younger; ties count half
    weight = np.zeros(chances.shape[::2])
    for age in range(oldest, -1, -1):
        half = coast @ half @ coast.T + spread(weight) * q
        for lag in range(oldest + 1 - age):
            chance = chances[:, age, :, age + lag] / (1 if lag else 2)
            if chance.any():
                half += spread(chance) * apart[lag]
                weight = weight + chance
    return half + half.T


def _blend(w: Array, covariance: Array) -> Array:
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


def without(observer: Observer, covariance: Array, j: int) -> tuple[Array, bool]:
    """The blend that uses source j only for what no other covers, and whether that is nothing."""
    layout = observer.layout
    block = layout.blocks[j]
    kept = np.r_[: block.start, block.stop : len(layout.w)]
    sourced = kept[kept < len(covariance)]
    if np.linalg.matrix_rank(layout.w[kept], 1e-5) == len(layout.t):
        t = np.zeros_like(layout.t)
        t[:, kept] = _blend(layout.w[kept], covariance[np.ix_(sourced, sourced)])
        return t, True
    doubted = covariance.copy()
    doubted[block, block] += _DISTRUST * np.diag(covariance).max() * np.eye(layout.sizes[j])
    return _blend(layout.w, doubted), False


def variance(t: Array, covariance: Array) -> float:
    sourced = t[:, : len(covariance)]
    return float(((sourced @ covariance) * sourced).sum())


def blended(observer: Observer, covariance: Array, plant_a: Array) -> Observer:
    """With the best read-out, and a spare for each source, the most relied on first."""
    layout = observer.layout
    t = _blend(layout.w, covariance)
    a = layout.a.copy()
    a[layout.unseen] = layout.w[layout.unseen] @ plant_a @ t
    reliance = [np.linalg.norm(t[:, block]) for block in layout.blocks]
    spares = []
    for j in np.argsort(np.negative(reliance).round(9), kind="stable").tolist():
        if len(layout.w) > len(t):
            spare, _ = without(observer, covariance, j)
            if abs(spare - t).max() > 1e-6:
                spares.append((j, spare))
    return Observer(replace(layout, t=t, a=a), observer.gains, observer.readings, spares)
