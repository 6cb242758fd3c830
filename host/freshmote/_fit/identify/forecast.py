"""A Kalman filter's predictions of a stretch of the log, beside the last reading's."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats

from .model import START_VARIANCE, Model
from .record import Record, held

# The filter starts this many rounds before the stretch, to forget its start.
RUN_UP = 400


@dataclass(frozen=True)
class Forecast:
    """Each (3, rounds, sensors): one round ahead, a horizon ahead, and with the sensor blanked."""

    predicted: Floats
    deviation: Floats  # of the reading from its prediction, one round and a horizon ahead only


def forecast(model: Model, record: Record, rounds: slice, horizon: int) -> Forecast:
    """Predictions use the inputs as logged, and only earlier rounds' readings."""
    start = max(rounds.start - RUN_UP, 0)
    part = record[start : rounds.stop]
    n, sensors = len(model.a), len(model.r)
    own = np.arange(sensors)
    # Side by side: a filter with every reading, then one for each sensor in each half of the time.
    second_half = _in_second_half(start, rounds.stop, horizon)
    seen = np.repeat(np.isfinite(part.readings)[:, None], 1 + 2 * sensors, axis=1)
    seen[:, 1 + own, own] &= second_half[:, None]
    seen[:, 1 + sensors + own, own] &= ~second_half[:, None]
    readings, pushed = np.nan_to_num(part.readings), part.drive @ model.b.T
    state = np.zeros((seen.shape[1], n, 1))
    covariance = np.tile(START_VARIANCE * np.eye(n), (seen.shape[1], 1, 1))
    states, covariances = np.empty((len(part), *state.shape[:2])), np.empty((len(part), n, n))
    noise = np.diag(model.r)
    for k, mask in enumerate(seen):
        states[k], covariances[k] = state[:, :, 0], covariance[0]
        cross = covariance[:, :sensors] * mask[:, :, None]
        gain = np.linalg.solve(cross[:, :, :sensors] * mask[:, None] + noise, cross).mT
        state = state + gain @ (readings[k, :, None] - state[:, :sensors])
        state = model.a @ state + pushed[k, :, None]
        covariance = model.a @ (covariance - gain @ cross) @ model.a.T + model.q
        covariance = (covariance + covariance.mT) / 2

    ahead, power, added = states[:, 0], np.eye(n), np.zeros((n, n))
    for _ in range(horizon - 1):
        ahead = _delayed(ahead @ model.a.T + pushed, 1)
        power, added = model.a @ power, model.a @ added @ model.a.T + model.q
    carried = np.sum(power[:sensors] @ covariances * power[:sensors], axis=2)
    variances = [covariances[:, own, own], _delayed(carried, horizon - 1) + added[own, own]]
    blanked = np.where(
        second_half[:, None], states[:, 1 + sensors + own, own], states[:, 1 + own, own]
    )
    predicted = np.stack([states[:, 0, :sensors], ahead[:, :sensors], blanked])
    kept = slice(rounds.start - start, None)
    return Forecast(predicted[:, kept], np.sqrt(np.stack(variances) + model.r)[:, kept])


def last_readings(record: Record, horizon: int) -> Floats:
    """The baseline for each of a forecast's predictions, over the whole record."""
    latest = _delayed(held(record.readings), 1)
    blanked_since = np.arange(len(record)) // horizon * horizon
    return np.stack([latest, _delayed(latest, horizon - 1), latest[blanked_since]])


def _in_second_half(start: int, stop: int, horizon: int) -> np.ndarray:
    return np.arange(start, stop) // horizon % 2 == 1


def _delayed(values: Floats, rounds: int) -> Floats:
    return np.concatenate([np.full_like(values[:rounds], np.nan), values[: len(values) - rounds]])
