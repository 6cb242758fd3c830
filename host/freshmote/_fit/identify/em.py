"""Expectation-maximisation, accelerated by squared extrapolation (Varadhan and Roland, 2008)."""

import numpy as np

from freshmote_sim.arrays import Floats

from .maximise import log_prior, maximise
from .model import Model, Structure
from .smoother import Smoother

# Both are in log-probability. The iteration ends when a cycle gains less than CONVERGED.
CONVERGED = 0.05
# An extrapolation is accepted if it loses less than this, since the prior on Q is not counted.
SLACK = 1.0


def improve(model: Model, smoother: Smoother, structure: Structure, passes: int) -> Model:
    """A more probable model, after at most about `passes` of the smoother."""

    def step(model: Model) -> tuple[Model, float]:
        """The next model, and this one's log-probability."""
        moments = smoother(model)
        probability = moments.log_likelihood + log_prior(model, structure)
        return maximise(moments, smoother, structure), probability

    model, reached = step(model)
    longest = 4.0
    for _ in range(passes // 3):
        once, _ = step(model)
        twice, plain = step(once)
        start, middle, end = _packed(model), _packed(once), _packed(twice)
        slope, bend = middle - start, end - 2 * middle + start
        stride = np.clip(np.linalg.norm(slope) / (np.linalg.norm(bend) + 1e-100), 1, longest)
        try:
            with np.errstate(over="raise", invalid="raise"):
                leap = _unpacked(start + 2 * stride * slope + stride**2 * bend, model)
                model, gained = step(leap)
        except (np.linalg.LinAlgError, FloatingPointError):
            gained = -np.inf
        if gained > plain - SLACK:
            longest = max(longest, 2 * stride)
        else:
            model, longest = twice, max(stride / 4, 2.0)
        if abs(plain - reached) < CONVERGED:
            break
        reached = plain
    return model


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
