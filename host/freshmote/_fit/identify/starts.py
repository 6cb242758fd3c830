"""A first guess at the hidden states, from which expectation-maximisation sets out."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from freshmote_sim.arrays import Floats

from .maximise import maximise
from .model import Model, Structure
from .record import Record
from .smoother import Moments, Smoother


def first_model(smoother: Smoother, hidden: int, structure: Structure) -> Model:
    record = smoother.record
    states = _interpolated(record.readings)
    sensors = states.shape[1]
    if hidden:
        states = np.hstack([states, _predictors(states, record, hidden)])
    n = sensors + hidden
    certain = Moments(states, np.zeros((2 * n, 2 * n)), np.zeros(sensors), 0.0)
    model = maximise(certain, smoother, structure)
    # A variance that starts near zero stays there, so each state gets noise of its own.
    own = np.mean(np.diff(states, axis=0) ** 2, axis=0)
    own[:sensors] = model.q.diagonal()[:sensors]
    r = np.maximum(own[:sensors] / 3, record.least_r)
    return replace(model, q=model.q + 0.1 * np.diag(own), r=r)


def _interpolated(readings: Floats) -> Floats:
    rounds, result = np.arange(len(readings)), np.zeros_like(readings)
    for column, target in zip(readings.T, result.T, strict=True):
        if (seen := np.isfinite(column)).any():
            target[:] = np.interp(rounds, rounds[seen], column[seen])
    return result


def _average(values: Floats, rounds: float) -> Floats:
    return values[0] + lfilter([1 / rounds], [1, 1 / rounds - 1], values - values[0], axis=0)


def _predictors(readings: Floats, record: Record, hidden: int) -> Floats:
    """As in subspace methods: what in past signals predicts the future, given the present."""
    rounds = np.arange(len(record))
    signals = np.hstack([readings, record.drive[:, :-1]])

    def shifted(values: Floats, by: int) -> Floats:
        return values[np.clip(rounds + by, 0, rounds[-1])]

    width = signals.shape[1]
    depth = max(int(np.clip(len(record) // (25 * width), 1, 5)), hidden // width)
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
        return np.linalg.solve(gram, columns.T @ targets[usable]).astype(float)

    new_past = past - present @ ridge(present, past)
    new_future = future - present @ ridge(present, future)
    weights = ridge(new_past, new_future / (new_future[usable].std(axis=0) + 1e-9))
    explained = (new_past @ weights)[usable]
    guess = past @ weights @ np.linalg.eigh(explained.T @ explained)[1][:, ::-1][:, :hidden]
    now = np.column_stack([readings, record.drive[:, -1]])
    guess -= now @ ridge(now, guess)
    return guess / (guess[usable].std(axis=0) + 1e-9)
