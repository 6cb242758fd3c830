"""Output-injection gains L for one pair (a, c): the error then follows a - L c."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from freshmote_sim.arrays import Floats

_RANK_CUTS = (1e-9, 1e-4, 1e-2, 0.3)


def radius(a: Floats) -> float:
    return float(abs(np.linalg.eigvals(a)).max(initial=0)) if np.isfinite(a).all() else np.inf


def settled_covariance(a: Floats, q: Floats) -> Floats:
    """P = a P a' + q for a stable a, by doubling: unlike a solve, it cannot turn indefinite."""
    with np.errstate(all="ignore"):
        for _ in range(50):
            if not abs(a).max(initial=0) > 1e-9:
                break
            q, a = q + a @ q @ a.T, a @ a
    return q


def riccati(a: Floats, c: Floats, q: Floats, r: Floats) -> Floats:
    """The steady-state covariance of a Kalman filter's prediction, by structured doubling.

    SciPy's QZ solver gives up on the weakly observed, badly scaled pairs that real plants have,
    and is some thirty times slower at 256 states. Raises LinAlgError if there is no solution.
    """
    a, g, p = a.T, c.T @ np.linalg.solve(r, c), q
    with np.errstate(all="ignore"):
        for _ in range(60):
            solved = np.linalg.solve(np.eye(len(a)) + g @ p, np.hstack([a, g]))
            shrunk, spread = np.hsplit(solved, 2)
            step = a.T @ p @ shrunk
            a, g, p = a @ shrunk, g + a @ spread @ a.T, p + (step + step.T) / 2
            g = (g + g.T) / 2
            if not np.isfinite(p).all():
                break
            if (abs(np.diag(step)) <= 1e-14 * abs(np.diag(p))).all():
                return p
    raise np.linalg.LinAlgError("the Riccati equation has no stabilising solution")


def kalman(a: Floats, c: Floats, q: Floats, r: Floats) -> tuple[Floats, Floats]:
    """The gain, and the covariance of the error that it leaves."""
    scale = np.sqrt(np.diag(r))
    c, r = c / scale[:, None], r / scale / scale[:, None]
    p = riccati(a, c, q, r)
    return np.linalg.solve(c @ p @ c.T + r, c @ p @ a.T).T / scale, p


def corrected(p: Floats, c: Floats, r: Floats) -> tuple[Floats, Floats]:
    """The gain that corrects a prediction of covariance p, and the covariance that it leaves."""
    scale = np.sqrt(np.diag(r))
    c, r = c / scale[:, None], r / scale / scale[:, None]
    gain = np.linalg.solve(c @ p @ c.T + r, c @ p).T
    kept = np.eye(len(p)) - gain @ c
    return gain / scale, kept @ p @ kept.T + gain @ r @ gain.T  # Joseph's form stays definite


def _place(a: Floats, c: Floats, poles: Floats, rank_cut: float) -> Floats:
    """Real poles, repeated or not, by orthogonal deflation (Van Dooren, 1984).

    Each step fixes as many directions as c has rank, with the least gain that does so, and goes
    on in the rest. Outputs weaker than `rank_cut` wait for a later step.
    """
    gain = np.zeros(c.T.shape)
    rest = np.eye(len(a))
    while len(rest):
        shifted = a - poles[len(rest) - 1] * np.eye(len(a))
        left, strengths, right = np.linalg.svd(c)
        rank = max(1, int((strengths > rank_cut * strengths[0]).sum()))
        directions = np.linalg.qr(shifted @ right[rank:].T, "complete")[0].T
        kept, fixed = directions[: len(a) - rank], directions[len(a) - rank :]
        inverse = right[:rank].T / strengths[:rank] @ left[:, :rank].T
        step = fixed @ shifted @ inverse
        gain += rest.T @ fixed.T @ step
        a, c, rest = kept @ a @ kept.T, c @ kept.T, kept @ rest
    return gain


def _placements(a: Floats, c: Floats, poles: Floats) -> Iterator[Floats]:
    scale = np.linalg.norm(c, axis=1)
    scale[scale == 0] = 1
    for rank_cut in _RANK_CUTS if len(c) > 1 else _RANK_CUTS[:1]:
        with np.errstate(all="ignore"):
            gain = _place(a, c / scale[:, None], poles, rank_cut) / scale
        if np.isfinite(gain).all():
            yield gain


def _smallest(gains: list[Floats], c: Floats) -> Floats:
    if not gains:
        raise np.linalg.LinAlgError("no finite gain places these poles")
    sizes = [np.linalg.norm(gain * np.linalg.norm(c, axis=1)) for gain in gains]
    return gains[next(at for at, size in enumerate(sizes) if size <= 1.5 * min(sizes))]


def deadbeat(a: Floats, c: Floats) -> Floats:
    """Every pole at zero: in the fewest steps, unless more steps need far less gain."""
    return _smallest(list(_placements(a, c, np.zeros(len(a)))), c)


def at_rate(a: Floats, c: Floats, rate: float, above: float = -1.0) -> Floats:
    """A small gain for which above < radius(a - L c) <= rate."""
    gains = [np.zeros(c.T.shape), *_discounted(a, c, rate)]
    if not any(radius(a - gain @ c) <= rate for gain in gains) or len(a) <= 32:
        # Where a Riccati equation is too ill-conditioned; Chebyshev points are the least touchy.
        spread = np.cos(np.pi * (np.arange(len(a)) + 0.5) / len(a))
        gains += [*_placements(a, c, rate * (0.75 + spread / 4)), *_placements(a, c, rate * spread)]
    gain = _smallest([gain for gain in gains if radius(a - gain @ c) <= rate], c)
    if radius(a - gain @ c) <= above:
        gain = gain + _slowing(a - gain @ c, c, (above + rate) / 2)
    return gain


def _discounted(a: Floats, c: Floats, rate: float) -> Iterator[Floats]:
    """The Kalman gain of a / s has its poles inside s. Bisect for the largest s that will do."""
    noise = np.diag(np.where(c.any(axis=1), (c * c).sum(axis=1), 1))
    low, high = rate, max(2.0, radius(a))
    trial = low
    for _ in range(14):
        try:
            gain = trial * kalman(a / trial, c, 1e-4 * np.eye(len(a)), noise)[0]
        except np.linalg.LinAlgError:
            return
        if radius(a - gain @ c) <= rate:
            low = trial
            yield gain
        else:
            high = trial
        trial = np.sqrt(low * high)


def _slowing(closed: Floats, c: Floats, target: float) -> Floats:
    """More gain, which moves one pole (or pair) out to `target` and leaves the others be."""
    form, vectors = scipy.linalg.schur(closed)
    size = 2 if len(form) > 1 and form[1, 0] != 0 else 1
    mode, seen = form[:size, :size], c @ vectors[:, :size]
    poles = np.full(size, target if mode[0, 0] >= 0 else -target)
    return vectors[:, :size] @ _smallest(list(_placements(mode, seen, poles)), seen)
