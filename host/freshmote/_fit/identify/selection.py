"""Choosing the number of hidden states, and the random walks, on rounds that were held out."""

from collections.abc import Callable

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from .model import Structure
from .trials import Candidate, Trials

# More hidden states must lower the error by this share.
WORTH_A_STATE = 0.01
# Dynamics must lower a random walk's error by this share, and by this many standard errors.
WORTH_DYNAMICS, STANDARD_ERRORS = 0.02, 2.0


def select(
    trials: Trials, progress: Callable[[str, float], None], hidden: int | None
) -> tuple[Candidate, dict[int, float]]:
    """The chosen candidate, and the score of each number of hidden states that was tried."""
    sensors = trials.record.readings.shape[1]
    orders = _orders(sensors) if hidden is None else [hidden]
    tried: dict[int, Candidate] = {}
    for done, order in enumerate(orders):
        progress(f"Trying {order} hidden state{'s' * (order != 1)}", 0.6 * done / len(orders))
        tried[order] = trials.candidate(order, Structure.free(sensors))
        best = min(each.score for each in tried.values())
        if order >= max(sensors, 2) and tried[order].score > best:
            break
    chosen = next(each for each in tried.values() if each.score <= best * (1 + WORTH_A_STATE))
    progress("Comparing with random walks", 0.6)
    return _with_walks(trials, chosen), {order: each.score for order, each in tried.items()}


def _orders(sensors: int) -> list[int]:
    if sensors > 4:
        return [0, 1, 2, (sensors + 2) // 2, sensors]
    return [0, 1, 2, 3, 4] if sensors == 1 else [0, 1, 2, 3, 4, 6]


def _with_walks(trials: Trials, chosen: Candidate) -> Candidate:
    """Makes a random walk of each sensor whose dynamics do not clearly predict better."""
    everyone = np.ones(len(chosen.structure.walks), bool)
    apart = trials.candidate(0, Structure(everyone, everyone))
    alone = None
    while True:
        gains = chosen.losses - apart.losses
        beats = _clearly_negative(gains.mean(axis=0)) | _clearly_negative(gains[0])
        beats &= chosen.losses.mean(axis=(0, 1)) < 0
        walks = chosen.structure.walks | ~beats
        if np.array_equal(walks, chosen.structure.walks):
            return chosen
        if alone is None:
            together = trials.candidate(0, Structure(everyone, ~everyone))
            alone = ~_clearly_negative(together.losses[2] - apart.losses[2])
        hidden = 0 if walks.all() else chosen.model.hidden
        chosen = trials.candidate(hidden, Structure(walks, walks & alone))


def _clearly_negative(losses: Floats) -> Mask:
    """For each sensor, from its blocks' losses."""
    error = losses.std(axis=0, ddof=1) / np.sqrt(len(losses))
    return losses.mean(axis=0) < -np.maximum(WORTH_DYNAMICS, STANDARD_ERRORS * error)
