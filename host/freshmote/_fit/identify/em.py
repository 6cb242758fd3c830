"""Expectation-maximisation, accelerated by squared extrapolation (Varadhan and Roland, 2008)."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from .model import Model
from .record import LEAST_VARIANCE
from .smoother import Moments, Smoother

# The pull of A towards the identity and of B towards zero, in rounds' worth of evidence.
RIDGE = 0.001
# Short of one, so that a mode which no sensor sees still dies away.
LARGEST_POLE = 0.9999
# A cycle that adds less log-likelihood than this has found nothing that the data can tell.
CONVERGED = 0.05


@dataclass(frozen=True)
class Structure:
    """What each sensor is denied."""

    walks: Mask  # its state is a random walk
    alone: Mask  # and its steps are independent of the others'

    @classmethod
    def free(cls, sensors: int) -> "Structure":
        return cls(np.zeros(sensors, bool), np.zeros(sensors, bool))


def improve(
    model: Model, smoother: Smoother, structure: Structure, passes: int
) -> tuple[Model, float]:
    """A likelier model after about `passes` of the smoother, and its log-likelihood or less."""

    def step(model: Model) -> tuple[Model, float]:
        moments = smoother(model)
        return maximise(moments, smoother, structure), moments.log_likelihood

    reached, longest = -np.inf, 4.0
    model, _ = step(model)
    for _ in range(passes // 3):
        once, _ = step(model)
        twice, likelihood = step(once)
        start, middle, end = _packed(model), _packed(once), _packed(twice)
        slope, bend = middle - start, end - 2 * middle + start
        stride = np.clip(np.linalg.norm(slope) / (np.linalg.norm(bend) + 1e-300), 1, longest)
        try:
            with np.errstate(over="raise", invalid="raise"):
                leapt, gained = step(
                    _unpacked(start + 2 * stride * slope + stride**2 * bend, model)
                )
        except (np.linalg.LinAlgError, FloatingPointError):
            leapt, gained = twice, -np.inf
        if gained < likelihood:
            model, longest = twice, max(stride / 4, 2.0)
            continue
        model, longest = leapt, max(longest, 2 * stride)
        before, reached = reached, gained
        if abs(reached - before) < CONVERGED:
            break
    return model, reached


def maximise(moments: Moments, smoother: Smoother, structure: Structure) -> Model:
    """The likeliest stable model of this structure, given the moments of its states."""
    states, record = moments.states, smoother.record
    n, known = states.shape[1], states.shape[1] + record.drive.shape[1]
    # Regressing the change of state, not the next state, keeps a slow process's digits.
    columns = np.hstack([states[:-1], record.drive[:-1], np.diff(states, axis=0)])
    from_pair = np.zeros((known + n, 2 * n))
    from_pair[:n, :n] = from_pair[known:, n:] = np.eye(n)
    from_pair[known:, :n] = -np.eye(n)
    products = columns.T @ columns + from_pair @ moments.pair_covariance @ from_pair.T
    gram = products[:known, :known] + RIDGE * np.eye(known)
    cross = products[known:, :known]

    def noise(rates: Floats) -> Floats:
        residual = np.hstack([-rates, np.eye(n)])
        q = residual @ products @ residual.T / len(columns)
        return (q + q.T) / 2 + LEAST_VARIANCE * np.eye(n)

    rates = np.linalg.solve(gram, cross.T).T
    walks, alone = (np.pad(mask, (0, n - len(mask))) for mask in (structure.walks, structure.alone))
    if (shared := walks & ~alone).any():
        # What the walks are denied counts as noise, which the other rows share.
        q = noise(rates)
        rates -= q[:, shared] @ np.linalg.solve(q[np.ix_(shared, shared)], rates[shared])
    rates[walks] = 0
    free = np.ix_(~walks, ~walks)
    excess = np.zeros((n, n))
    excess[free] = _unstable_part(np.eye(n)[free] + rates[:, :n][free])
    if excess.any():
        rates[:, :n] -= excess
        rates[:, n:] += excess @ np.linalg.solve(gram[n:, n:], gram[n:, :n]).T
    q = noise(rates)
    q[(alone[:, None] | alone) & ~np.eye(n, dtype=bool)] = 0
    r = moments.reading_error / np.maximum(smoother.seen.sum(axis=0), 1)
    return Model(np.eye(n) + rates[:, :n], rates[:, n:], q, np.maximum(r, record.least_r))


def _unstable_part(a: Floats) -> Floats:
    """What to take from `a` to bring its poles within the largest allowed."""
    poles, modes = np.linalg.eig(a)
    sizes = np.abs(poles)
    if sizes.max(initial=0) <= LARGEST_POLE:
        return np.zeros_like(a)
    excess = poles * (1 - LARGEST_POLE / np.maximum(sizes, LARGEST_POLE))
    return np.real(modes * excess @ np.linalg.inv(modes))


def _packed(model: Model) -> Floats:
    """Coordinates in which any point has positive variances."""
    root = np.linalg.cholesky(model.q)
    parts = model.a, model.b, root / root.diagonal(), np.log(root.diagonal()), np.log(model.r) / 2
    return np.concatenate([part.ravel() for part in parts])


def _unpacked(vector: Floats, like: Model) -> Model:
    n = len(like.a)
    a, b, shape, sizes, r = np.split(vector, np.cumsum([n * n, like.b.size, n * n, n]))
    root = shape.reshape(n, n) * np.exp(sizes)
    return Model(a.reshape(n, n), b.reshape(like.b.shape), root @ root.T, np.exp(2 * r))
