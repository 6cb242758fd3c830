"""First guesses at the hidden states, from which expectation-maximisation sets out."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from freshmote_sim.arrays import Floats

from .em import Structure, maximise
from .model import Model
from .record import Record
from .smoother import Moments, Smoother


def first_models(smoother: Smoother, hidden: int, structure: Structure) -> list[Model]:
    record = smoother.record
    readings = _interpolated(record.readings)
    guesses = [np.empty((len(record), 0))]
    if hidden:
        guesses = [_slow_averages(readings, hidden), _predictors(readings, record, hidden)]
    models = []
    for guess in guesses:
        states = np.hstack([readings, guess])
        n, sensors = states.shape[1], readings.shape[1]
        certain = Moments(states, np.zeros((2 * n, 2 * n)), np.zeros(sensors), 0.0)
        model = maximise(certain, smoother, structure)
        # A variance that starts near zero stays there, so each state gets noise of its own.
        steps = np.mean(np.diff(states, axis=0) ** 2, axis=0)
        q = model.q + 0.1 * np.diag(np.where(np.arange(n) < sensors, model.q.diagonal(), steps))
        r = np.maximum(model.q.diagonal()[:sensors] / 3, record.least_r)
        models.append(replace(model, q=q, r=r))
    return models


def _interpolated(readings: Floats) -> Floats:
    rounds, result = np.arange(len(readings)), np.zeros_like(readings)
    for column, target in zip(readings.T, result.T, strict=True):
        if (seen := np.isfinite(column)).any():
            target[:] = np.interp(rounds, rounds[seen], column[seen])
    return result


def _average(values: Floats, rounds: float) -> Floats:
    return values[0] + lfilter([1 / rounds], [1, 1 / rounds - 1], values - values[0], axis=0)


def _slow_averages(readings: Floats, hidden: int) -> Floats:
    """Suits lags, such as a wall behind a room: averages of the readings' main components."""
    sensors = readings.shape[1]
    components = readings @ np.linalg.eigh(readings.T @ readings)[1][:, ::-1]
    averages = [
        _average(components[:, i % sensors], 10 * 4 ** (i // sensors)) for i in range(hidden)
    ]
    return np.column_stack(averages)


def _predictors(readings: Floats, record: Record, hidden: int) -> Floats:
    """Suits the rest: what in the past best predicts the future, as in subspace methods."""
    rounds = np.arange(len(record))
    signals = np.hstack([readings, record.drive[:, :-1]])

    def shifted(values: Floats, by: int) -> Floats:
        return values[np.clip(rounds + by, 0, rounds[-1])]

    depth = max(
        int(np.clip(len(record) // (25 * signals.shape[1]), 1, 5)), hidden // signals.shape[1]
    )
    past = np.hstack(
        [shifted(signals, -lag) for lag in range(1, depth + 1)]
        + [shifted(_average(signals, span), -1) for span in (4, 16)]
    )
    reach = max(8, hidden)
    future = np.hstack([shifted(readings, lead) for lead in range(1, reach + 1)])
    present = np.hstack(
        [readings, record.drive] + [shifted(record.drive[:, :-1], lead) for lead in range(1, reach)]
    )
    usable = np.isfinite(record.readings).any(axis=1)

    def ridge(columns: Floats, targets: Floats) -> Floats:
        columns = columns[usable]
        gram = columns.T @ columns + 1e-3 * np.eye(columns.shape[1])
        return np.linalg.solve(gram, columns.T @ targets[usable])

    new_past = past - present @ ridge(present, past)
    new_future = future - present @ ridge(present, future)
    weights = ridge(new_past, new_future / (new_future[usable].std(axis=0) + 1e-9))
    explained = (new_past @ weights)[usable]
    guess = past @ weights @ np.linalg.eigh(explained.T @ explained)[1][:, ::-1][:, :hidden]
    now = np.column_stack([readings, record.drive[:, -1]])
    guess -= now @ ridge(now, guess)
    return guess / (guess[usable].std(axis=0) + 1e-9)
