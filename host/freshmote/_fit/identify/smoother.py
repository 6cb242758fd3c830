"""The Kalman smoother's moments and the likelihood, by cyclic reduction.

The states' joint precision is block tridiagonal. Each level joins neighbouring stretches of
rounds in pairs and eliminates the state between them, so there is no loop over rounds.
Stretches with the same pattern of gaps are of one kind, and share all their matrices.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from freshmote_sim.arrays import Floats, Indices

from .model import START_VARIANCE, Model
from .record import Record


@dataclass(frozen=True)
class Moments:
    states: Floats  # (rounds, n), given all the readings
    pair_covariance: Floats  # of (x[k], x[k+1]), summed over k
    reading_error: Floats  # each sensor's expected squared noise, summed over its readings
    log_likelihood: float  # but for a constant


@dataclass(frozen=True)
class _Level:
    # For each pair of stretches: the rounds at its ends and middle, and its kind.
    first: Indices
    middle: Indices
    last: Indices
    kind: Indices
    # For each kind of pair: how many, its halves' kinds, and who reads in the middle round.
    count: Indices
    left: Indices
    right: Indices
    seen: Floats
    spare: Indices  # the kind of the stretch without a partner, if there is one
    to_halves: csr_array  # sums over left halves, right halves and the spare, by their kind


class Smoother:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.seen = np.isfinite(record.readings).astype(float)
        self._readings = np.nan_to_num(record.readings)
        patterns, pattern = np.unique(self.seen, axis=0, return_inverse=True)
        self._levels: list[_Level] = []
        ends, kinds = np.arange(len(record)), np.zeros(len(record) - 1, np.intp)
        while len(kinds) > 1:
            paired = len(kinds) // 2 * 2
            first, middle, last = ends[0:paired:2], ends[1:paired:2], ends[2 : paired + 1 : 2]
            keys = np.column_stack([kinds[0:paired:2], kinds[1:paired:2], pattern.ravel()[middle]])
            unique, kind, count = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
            left, right, read = unique.T
            kind, spare = kind.ravel(), kinds[paired:]
            halves = np.concatenate([left, right, spare])
            sums = csr_array((np.ones(len(halves)), (halves, np.arange(len(halves)))))
            self._levels.append(
                _Level(first, middle, last, kind, count, left, right, patterns[read], spare, sums)
            )
            ends = np.concatenate([ends[: paired + 1 : 2], ends[paired + 1 :]])
            kinds = np.concatenate([kind, np.full(len(spare), len(unique))])

    @property
    def work(self) -> float:
        """One pass's cost, in that of a round which shares its matrices."""
        return len(self.record) + 20 * sum(len(level.count) for level in self._levels)

    def __call__(self, model: Model) -> Moments:
        n, sensors = len(model.a), len(model.r)
        own = np.arange(sensors)
        whiten = np.linalg.inv(np.linalg.cholesky(model.q))
        step = whiten @ np.hstack([-model.a, np.eye(n)])
        pushed = self.record.drive[:-1] @ (whiten @ model.b).T
        information = np.zeros((len(self.record), n))
        information[:, :sensors] = self._readings / model.r
        information[:-1] += pushed @ step[:, :n]
        information[1:] += pushed @ step[:, n:]

        precision, log_det, eliminated = (step.T @ step)[None], 0.0, []
        for level in self._levels:
            left, right = level.left, level.right
            middle = precision[left, n:, n:] + precision[right, :n, :n]
            middle[:, own, own] += level.seen / model.r
            log_det += float(level.count @ _log_det(middle))
            variance = np.linalg.inv(middle)
            coupling = np.concatenate([precision[left, n:, :n], precision[right, :n, n:]], axis=2)
            gain = -np.linalg.solve(middle, coupling) if len(left) < 64 else -variance @ coupling
            joined = coupling.mT @ gain
            joined[:, :n, :n] += precision[left, :n, :n]
            joined[:, n:, n:] += precision[right, n:, n:]
            precision = np.concatenate([joined, precision[level.spare]])
            passed = _each(gain.mT, level.kind, information[level.middle])
            information[level.first] += passed[:, :n]
            information[level.last] += passed[:, n:]
            eliminated.append((level, variance, gain))

        outer, ends = precision[0], [0, -1]
        read = np.concatenate([own, n + own])
        outer[read, read] += (self.seen[ends] / model.r).ravel()
        outer[:n, :n] += np.eye(n) / START_VARIANCE
        log_det += float(_log_det(outer))
        covariance = np.linalg.inv(outer)[None]
        states = np.empty_like(information)
        states[ends] = np.linalg.solve(outer, information[ends].ravel()).reshape(2, n)
        posterior_variance = (covariance[0, read, read].reshape(2, -1) * self.seen[ends]).sum(
            axis=0
        )

        for level, variance, gain in reversed(eliminated):
            around = np.hstack([states[level.first], states[level.last]])
            states[level.middle] = _each(gain, level.kind, around)
            states[level.middle] += _each(variance, level.kind, information[level.middle])
            kinds = len(level.count)
            cross = gain @ covariance[:kinds]
            middle = level.count[:, None, None] * variance + cross @ gain.mT
            posterior_variance += (middle[:, own, own] * level.seen).sum(axis=0)
            halves = np.concatenate([covariance[:kinds], covariance])
            before, after = halves[:kinds], halves[kinds : 2 * kinds]
            before[:, n:, n:] = after[:, :n, :n] = middle
            before[:, n:, :n], after[:, :n, n:] = cross[:, :, :n], cross[:, :, n:]
            before[:, :n, n:], after[:, n:, :n] = cross[:, :, :n].mT, cross[:, :, n:].mT
            covariance = (level.to_halves @ halves.reshape(len(halves), -1)).reshape(
                -1, 2 * n, 2 * n
            )

        squared_residuals = ((self._readings - states[:, :sensors]) ** 2 * self.seen).sum(axis=0)
        noise = states[:-1] @ step[:, :n].T + states[1:] @ step[:, n:].T - pushed
        deviance = (
            log_det
            + len(noise) * _log_det(model.q)
            + self.seen.sum(axis=0) @ np.log(model.r)
            + np.sum(noise**2)
            + np.sum(squared_residuals / model.r)
            + states[0] @ states[0] / START_VARIANCE
        )
        return Moments(
            states, covariance[0], squared_residuals + posterior_variance, -float(deviance) / 2
        )


def _log_det(matrices: Floats) -> Floats:
    return 2 * np.log(np.linalg.cholesky(matrices).diagonal(0, -2, -1)).sum(axis=-1)


def _each(matrices: Floats, kind: Indices, vectors: Floats) -> Floats:
    """Each vector times the matrix of its kind."""
    if len(matrices) == 1:
        return vectors @ matrices[0].T
    return np.einsum("kij,kj->ki", matrices[kind], vectors)
