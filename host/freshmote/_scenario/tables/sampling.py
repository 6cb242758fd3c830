"""A continuous plant over one round, exactly."""

import numpy as np
import scipy.linalg

from freshmote_sim.arrays import Floats


def _scales(ranges: Floats) -> Floats:
    return np.exp2(np.round(np.log2(ranges)))  # powers of two, so that undoing them is exact


def _reaches(a: Floats) -> Floats:
    """1 where the column's state acts on the row's, however indirectly."""
    reaches = (a != 0) | np.eye(len(a), dtype=bool)
    for _ in range(len(a).bit_length()):
        reaches = reaches.astype(np.float32) @ reaches > 0
    return reaches.astype(float)


def transition(a: Floats, ranges: Floats, period: float) -> Floats:
    scale = _scales(ranges)
    with np.errstate(all="ignore"):
        scaled = a * scale / scale[:, None] * period
        if not abs(scaled).max() < 1e30:
            return scaled
        sampled = scipy.linalg.expm(scaled) * scale[:, None] / scale
    # expm leaves round-off where one state cannot reach another, and a sensor would "see" it.
    return np.where(_reaches(a), sampled, 0.0)


def held(a: Floats, b: Floats, ranges: Floats, period: float) -> Floats:
    """What each column of b adds to the state, if it acts for a whole round."""
    n, m = b.shape
    if not b.any():
        return b
    whole = np.vstack([np.hstack([a, b]), np.zeros((m, n + m))])
    with np.errstate(all="ignore"):
        sizes = (abs(b) / ranges[:, None]).max(axis=0).clip(1e-100, 1e100) * period
    return transition(whole, np.r_[ranges, 1 / sizes], period)[:n, n:]


def accumulated(a: Floats, intensity: Floats, ranges: Floats, period: float) -> Floats:
    """The covariance that white noise builds up in a round, by Van Loan's method.

    It needs exp(-a t), which overflows for a fast mode, so a short time is doubled up to the round.
    """
    if not intensity.any():
        return intensity
    n, scale, reaches = len(a), _scales(ranges), _reaches(a)
    a, q = a * scale / scale[:, None] * period, intensity / scale / scale[:, None] * period
    doublings = int(np.ceil(np.log2(max(1.0, 2 * np.linalg.norm(a, 1)))))
    a, size = a / 2.0**doublings, abs(q).max()
    blocks = scipy.linalg.expm(np.block([[-a, q / size], [np.zeros((n, n)), a.T]]))
    step = blocks[n:, n:].T
    q = step @ blocks[:n, n:] * size / 2.0**doublings
    for _ in range(doublings):
        q, step = q + step @ q @ step.T, step @ step
    return np.where(reaches @ (intensity != 0) @ reaches.T, q * scale * scale[:, None], 0.0)
