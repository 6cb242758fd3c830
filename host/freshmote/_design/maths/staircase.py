"""Observable subspaces by orthogonal staircase. No power of A is ever formed.

All bases are orthonormal rows, in coordinates scaled by each state's range.
"""

import numpy as np
import scipy.linalg

from freshmote_sim.arrays import Floats

FAINT = 1e-8  # a coupling below this share of range is taken for round-off
_INVISIBLE_MODE = 1e-11


def unit_rows(c: Floats) -> Floats:
    norms = np.linalg.norm(c, axis=1, keepdims=True)
    return c / np.where(norms > 0, norms, 1)


def coupling_floor(a: Floats) -> float:
    """A plant sampled fast is nearly the identity, so couplings are judged beside the rest."""
    spread = float(np.linalg.norm(a - np.trace(a) / len(a) * np.eye(len(a)), np.inf))
    return max(FAINT * min(spread, 1.0), 1e-14 * float(np.linalg.norm(a, np.inf)))


def strongest_first(candidates: Floats, known: Floats, floor: float) -> tuple[Floats, list[int]]:
    """What the candidate rows add to `known`, and which candidate gave each new direction.

    This is Gram-Schmidt with pivoting: unlike an SVD, it keeps exact zeros exact.
    """
    rest = candidates - candidates @ known.T @ known
    basis = known
    givers: list[int] = []
    while len(rest) and len(basis) < known.shape[1]:
        norms = np.linalg.norm(rest, axis=1)
        best = int(np.argmax(norms >= norms.max() * (1 - 1e-9)))  # round-off must not break ties
        if norms[best] <= floor:
            break
        direction = rest[best] - rest[best] @ basis.T @ basis
        direction /= np.linalg.norm(direction)
        rest = rest - np.outer(rest @ direction, direction)
        basis = np.vstack([basis, direction])
        givers.append(best)
    return basis[len(known) :], givers


def complement(basis: Floats) -> Floats:
    return strongest_first(np.eye(basis.shape[1]), basis, 1e-3)[0]


def observed_beyond(a: Floats, c: Floats, known: Floats) -> Floats:
    """What (a, c) observes that `known` does not span. In it, a is block lower Hessenberg."""
    c = unit_rows(c)
    basis = _climb(a, c, known)
    while len(basis) > 1 and len(hidden := _invisible_modes(basis @ a @ basis.T, c @ basis.T)):
        known = np.vstack([known, hidden @ basis])
        basis = _climb(a, c, known)
    return basis


def _climb(a: Floats, c: Floats, known: Floats) -> Floats:
    step, _ = strongest_first(c, known, FAINT)
    basis = np.vstack([known, step])
    floor = coupling_floor(a) if len(step) else 0.0
    while len(step):
        step, _ = strongest_first(step @ a, basis, floor)
        basis = np.vstack([basis, step])
    return basis[len(known) :]


def _invisible_modes(a: Floats, c: Floats) -> Floats:
    """Each step of a staircase magnifies round-off, so a long one can run on into modes that the
    sensors do not see. The eigenvector (Hautus) test finds those."""
    values, vectors = np.linalg.eig(a)
    invisible = np.linalg.norm(c @ vectors, axis=0) < _INVISIBLE_MODE
    if not invisible.any():
        return a[:0]
    try:
        _, schur, count = scipy.linalg.schur(
            a, sort=lambda re, im: invisible[np.argmin(abs(values - complex(re, im)))]
        )
    except np.linalg.LinAlgError:  # too close to a visible mode to be told from it
        return a[:0]
    hidden = schur[:, :count].T
    while len(hidden) and not _is_unobservable(a, c, hidden):
        hidden = hidden[:-1]
    return hidden


def _is_unobservable(a: Floats, c: Floats, basis: Floats) -> bool:
    moved = basis @ a.T
    leak = max(abs(moved - moved @ basis.T @ basis).max(), abs(c @ basis.T).max())
    return bool(leak < FAINT / 10)
