"""Choosing the number of hidden states, and the random walks, on rounds that were held out."""

from collections.abc import Callable

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from .model import Structure
from .trials import Candidate, Trials

# More hidden states must lower the error by this share.
WORTH_A_STATE = 0.01
# Dynamics must lower a random walk's error by this share, and by this many standard errors.
WORTH_DYNAMICS, STANDARD_ERRORS = 0.02, 1.5
# By chance, a finite random walk seems to drift or to return to its mean. A model of that lowers
# the error by up to CHANCE * (rounds predicted ahead) / (number of readings).
CHANCE = 8.0


def select(
    trials: Trials, progress: Callable[[float], None], hidden: int | None
) -> tuple[Candidate, dict[int, float]]:
    """The chosen candidate, and the score of each number of hidden states that was tried."""
    sensors = trials.record.readings.shape[1]
    orders = _orders(sensors) if hidden is None else [hidden]
    tried: dict[int, Candidate] = {}
    for done, order in enumerate(orders):
        progress(0.6 * done / len(orders))
        tried[order] = trials.candidate(order, Structure.free(sensors))
        best = min(each.score for each in tried.values())
        if order >= max(sensors, 2) and tried[order].score > best:
            break
    chosen = next(each for each in tried.values() if each.score <= best * (1 + WORTH_A_STATE))
    progress(0.6)
    chosen = _with_walks_apart(trials, _with_walks(trials, chosen))
    return chosen, {order: each.score for order, each in tried.items()}


def _orders(sensors: int) -> list[int]:
    if sensors > 4:
        return [0, 1, 2, (sensors + 2) // 2, sensors]
    return [0, 1, 2, 3, 4] if sensors == 1 else [0, 1, 2, 3, 4, 6]


def _with_walks(trials: Trials, chosen: Candidate) -> Candidate:
    """Makes a random walk of each sensor whose dynamics do not clearly predict better."""
    everyone = np.ones(len(chosen.structure.walks), bool)
    lone = trials.candidate(0, Structure(everyone, everyone)).losses
    walking, alone = lone, everyone
    if len(everyone) > 1:
        together = trials.candidate(0, Structure(everyone, ~everyone)).losses
        # Correlated noise helps only while a sensor is blanked, so it is judged on those forecasts.
        # If it helps on average, every sensor that it does not harm gets it.
        gains = (lone - together)[2]
        helps = _clear(gains, WORTH_DYNAMICS) | _clear(gains.mean(axis=1), WORTH_DYNAMICS)
        alone = ~helps | (gains.mean(axis=0) < -WORTH_DYNAMICS)
        walking = np.where(alone, lone, together)
    leads = np.array([1, trials.horizon, trials.horizon / 2])
    counts = np.isfinite(trials.record.readings).sum(axis=0)
    margins = np.clip(CHANCE * leads[:, None] / counts, WORTH_DYNAMICS, None)
    gains = walking - chosen.losses
    dynamic = np.any([_clear(*kind) for kind in zip(gains, margins, strict=True)], axis=0)
    if dynamic.any() and chosen.score < 1 - WORTH_DYNAMICS:
        # Motes can estimate a blanked sensor through the dynamics, but not through correlated
        # noise. So where the plant has dynamics, they are compared with independent walks.
        walking = lone
        dynamic |= _clear((lone - chosen.losses)[2], margins[2])
    # A new walk changes the other sensors' predictions, so they must be looked at again.
    while True:
        dynamic &= chosen.losses.mean(axis=(0, 1)) < np.minimum(walking.mean(axis=(0, 1)), 0)
        if np.array_equal(~dynamic, chosen.structure.walks):
            return chosen
        hidden = chosen.model.hidden if dynamic.any() else 0
        chosen = trials.candidate(hidden, Structure(~dynamic, ~dynamic & alone))


def _with_walks_apart(trials: Trials, chosen: Candidate) -> Candidate:
    """Cuts the walks off from the rest, if that costs next to nothing.

    A walk that drives other states, however slightly, is estimated by their motes too. While its
    sensor is silent, their poor guess would replace its last reading.
    """
    walks = chosen.structure.walks
    if walks.all() or not walks.any():
        return chosen
    apart = trials.candidate(chosen.model.hidden, Structure(walks, walks, apart=True))
    return apart if apart.score < chosen.score * (1 + WORTH_DYNAMICS) else chosen


def _clear(gains: Floats, margin: Floats | float) -> Mask:
    """Whether the blocks' mean gain is beyond both the margin and their own scatter."""
    error = gains.std(axis=0, ddof=1) / np.sqrt(len(gains))
    return gains.mean(axis=0) > np.maximum(margin, STANDARD_ERRORS * error)
