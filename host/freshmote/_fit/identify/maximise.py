"""The maximisation step: a regression on the smoothed states, with priors for short logs."""

import numpy as np

from freshmote_sim.arrays import Floats

from .model import Model, Structure, uncorrelated
from .record import LEAST_VARIANCE
from .smoother import Moments, Smoother

# The pull of A towards the identity and of B towards zero, in rounds' worth of evidence.
RIDGE = 0.001
# The prior on A is det(I - A) to this power, which keeps poles away from 1: a ramp in the log is
# fitted as the start of a slow lag, unless the data clearly show an integrator.
POLE_PRIOR = 4.0
# Q is raised by this times each state's mean squared change, over the number of rounds. A short
# log can be fitted with almost no process noise, and its filter would then ignore the readings.
EXTRA_NOISE = 2.0
# Short of one, so that a mode which no sensor sees still dies away.
LARGEST_POLE = 0.99999


def maximise(moments: Moments, smoother: Smoother, structure: Structure) -> Model:
    """The most probable stable model of this structure, given the moments of its states."""
    states, record = moments.states, smoother.record
    n, known = states.shape[1], states.shape[1] + record.drive.shape[1]
    # Regressing the change of state, not the next state, keeps a slow process's digits.
    columns = np.hstack([states[:-1], record.drive[:-1], np.diff(states, axis=0)])
    from_pair = np.zeros((known + n, 2 * n))
    from_pair[:n, :n] = from_pair[known:, n:] = np.eye(n)
    from_pair[known:, :n] = -np.eye(n)
    products = columns.T @ columns + from_pair @ moments.pair_covariance @ from_pair.T
    products = uncorrelated(products, structure.cut_off(len(products)))
    gram = products[:known, :known] + RIDGE * np.eye(known)
    extra_noise = np.diag(
        EXTRA_NOISE * products.diagonal()[known:] / len(columns) ** 2 + LEAST_VARIANCE
    )

    def noise(rates: Floats) -> Floats:
        residual = np.hstack([-rates, np.eye(n)])
        q = residual @ products @ residual.T / len(columns)
        return (q + q.T) / 2 + extra_noise

    rates = np.linalg.solve(gram, products[:known, known:]).T.astype(float)
    walks, alone = (np.pad(mask, (0, n - len(mask))) for mask in (structure.walks, structure.alone))
    q = noise(rates)
    if (shared := walks & ~alone).any():
        # A walk's coefficients are fixed at zero. Its noise is correlated with the other states',
        # so their best coefficients change too.
        rates -= q[:, shared] @ np.linalg.solve(q[np.ix_(shared, shared)], rates[shared])
    rates[walks] = 0
    if not walks.all():
        free = np.flatnonzero(~walks)
        block, uncertainty = np.ix_(free, free), np.linalg.inv(gram).astype(float)
        # How the other coefficients best make up for a change in the free block of A.
        make_up = np.linalg.solve(uncertainty[block], uncertainty[free])
        rates[free] += _pole_prior_change(rates[block], q[block], uncertainty[block]) @ make_up
        rates[free] -= _unstable_part(np.eye(len(free)) + rates[block]) @ make_up
    q = uncorrelated(noise(rates), alone)
    r = moments.reading_error / np.maximum(smoother.seen.sum(axis=0), 1)
    return Model(np.eye(n) + rates[:, :n], rates[:, n:], q, np.maximum(r, record.least_r))


def log_prior(model: Model, structure: Structure) -> float:
    free = np.flatnonzero(~np.pad(structure.walks, (0, model.hidden)))
    return POLE_PRIOR * float(np.linalg.slogdet(np.eye(len(free)) - model.a[np.ix_(free, free)])[1])


def _pole_prior_change(rates: Floats, q: Floats, uncertainty: Floats) -> Floats:
    """The prior's change to A - I. Whitened on both sides, it only moves singular values."""
    left, right = np.linalg.cholesky(q), np.linalg.cholesky(uncertainty)
    whitened = -np.linalg.solve(left, np.linalg.solve(right, rates.T).T)
    u, sizes, vt = np.linalg.svd(whitened)
    if np.linalg.slogdet(whitened)[0] < 0:  # a pole is beyond one, and must come back through it
        sizes[-1], u[:, -1] = -sizes[-1], -u[:, -1]
    return -left @ (u * (np.sqrt(sizes**2 + 4 * POLE_PRIOR) - sizes) / 2) @ vt @ right.T


def _unstable_part(a: Floats) -> Floats:
    """What to take from `a` to bring its poles within the largest allowed."""
    poles, modes = np.linalg.eig(a)
    sizes = np.abs(poles)
    if sizes.max() <= LARGEST_POLE:
        return np.zeros_like(a)
    excess = poles * (1 - LARGEST_POLE / np.maximum(sizes, LARGEST_POLE))
    return np.real(modes * excess @ np.linalg.inv(modes))
