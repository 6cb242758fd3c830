"""The fused split's weights: the least-variance mix of the sources' overlapping estimates."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from freshmote_sim.arrays import Floats, Indices

from .splits import Layout

_RIDGE = 1e-4  # of the diagonal: nearly equal errors would otherwise get huge, opposed weights
_DISTRUST = 1e8  # how much larger a silent source's variance is taken to be


def _weights(w: Floats, covariance: Floats) -> Floats:
    """T with T w = I and the least T covariance T'. The unseen words are passed through."""
    scale = np.ones(len(w))
    seen = len(covariance)
    scale[:seen] = np.sqrt(np.diag(covariance))
    scale[seen:] = np.median(scale[:seen])
    correlation = np.eye(len(w))
    correlation[:seen, :seen] *= _RIDGE
    correlation[:seen, :seen] += covariance / scale[:seen] / scale[:seen, None]
    root = np.linalg.cholesky(correlation)
    whitened = scipy.linalg.solve_triangular(
        root, w / scale[:, None], lower=True, check_finite=False
    )
    basis, triangle = np.linalg.qr(whitened)
    dual = scipy.linalg.solve_triangular(root.T, basis, check_finite=False)
    t = np.linalg.solve(triangle, dual.T / scale)
    return t + (np.eye(len(t)) - t @ w) @ np.linalg.pinv(w)  # T w = I to the last digits


def with_residual_precision(w: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The weights, and the precision of what they leave unexplained in the copies."""
    t = _weights(w, covariance)
    precision = np.linalg.inv(covariance + _RIDGE * np.diag(np.diag(covariance)))
    unexplained = np.eye(len(w)) - w @ t
    return t, unexplained.T @ precision @ unexplained


def _from_words(layout: Layout, covariance: Floats, words: Indices) -> Floats:
    sourced = words[words < len(covariance)]
    t = np.zeros_like(layout.t)
    t[:, words] = _weights(layout.w[words], covariance[np.ix_(sourced, sourced)])
    return t


def best(layout: Layout, covariance: Floats) -> Floats:
    """From all the words that travel."""
    return _from_words(layout, covariance, np.flatnonzero(layout.is_shared))


def _words_of_others(layout: Layout, sources: tuple[int, ...]) -> tuple[Indices, Indices]:
    """Those of the other sources that travel, and those of these."""
    dropped = np.r_[tuple(layout.blocks[j] for j in sources)]
    return np.setdiff1d(np.flatnonzero(layout.is_shared), dropped), dropped


def is_covered(layout: Layout, sources: tuple[int, ...]) -> bool:
    """Do the others' words hold every state?"""
    kept = _words_of_others(layout, sources)[0]
    return len(kept) > 0 and np.linalg.matrix_rank(layout.w[kept], 1e-5) == len(layout.t)


def without(layout: Layout, covariance: Floats, sources: tuple[int, ...]) -> Floats:
    """The weights that use these sources only for what no other covers."""
    kept, dropped = _words_of_others(layout, sources)
    if is_covered(layout, sources):
        return _from_words(layout, covariance, kept)
    inflated = covariance.copy()
    inflated[dropped, dropped] += _DISTRUST * np.diag(covariance).max()
    t = best(layout, inflated)
    # A silent copy may grow without bound, so a state that others cover keeps no trace of it.
    inverse = np.linalg.pinv(layout.w[kept], 1e-5)
    covered = np.flatnonzero(abs(inverse @ layout.w[kept] - np.eye(len(t))).max(axis=1) < 1e-12)
    t[np.ix_(covered, dropped)] = 0
    t[np.ix_(covered, kept)] += (np.eye(len(t)) - t @ layout.w)[covered] @ inverse
    return t


def with_usual_weights(layout: Layout, covariance: Floats, plant_a: Floats) -> Layout:
    t = best(layout, covariance)
    a = layout.a.copy()
    a[layout.unseen] = layout.w[layout.unseen] @ plant_a @ t
    return replace(layout, t=t, a=a)
