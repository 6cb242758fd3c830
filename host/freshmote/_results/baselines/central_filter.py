"""One time-varying Kalman filter that has every reading at once."""

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from ..._design.maths.observer import Noise
from ..._scenario.model import Model

DIFFUSE = 1e4  # a variance in ranges squared, so large that the start does not matter


class CentralFilter:
    """States are in ranges from the operating point, and readings in units of their noise.

    It filters several segments of a run side by side, each from a start of its own.
    """

    def __init__(self, model: Model) -> None:
        plant, noise = model.plant, Noise.floored(model)
        self._a = plant.a * model.range / model.range[:, None]
        kicks = noise.kicks(np.eye(len(plant.a)))
        self._q = kicks @ kicks.T
        self._constant = (plant.constant / model.range)[:, None]
        self._correlation = noise.reading_correlation
        self._inputs = np.flatnonzero(plant.is_input)
        self.reading_scale = noise.readings
        self._c = plant.c * model.range / self.reading_scale[:, None]
        self.start(np.zeros((1, len(self._a))), np.eye(len(self._a)))

    def start(self, states: Floats, covariance: Floats) -> None:
        """From a prediction for each segment: (segments, states)."""
        self.prediction = self.estimate = states[:, :, None].copy()
        self._p = np.tile(covariance, (len(states), 1, 1))
        self._settled_for: bytes | None = None

    def step(self, readings: Floats, present: Mask) -> Floats:
        """One round's (segments, readings), with 0 where none is present. Returns the innovations.

        It leaves their `variances`, the `estimate` x[k|k] and the `prediction` x[k + 1|k].
        """
        if present.tobytes() != self._settled_for:
            self._step_covariance(present)
        innovations = readings[:, :, None] - self._c @ self.prediction
        self.estimate = self.prediction + self._gain @ innovations
        self.prediction = self._a @ self.estimate + self._constant
        if len(self._inputs):
            innovations -= self._explained @ innovations[:, self._inputs]
        return innovations[:, :, 0]

    def _step_covariance(self, present: Mask) -> None:
        a, p, identity, inputs = self._a, self._p, np.eye(len(self._a)), self._inputs
        seen = self._c * present[:, :, None]
        r = np.eye(len(self._c))
        if self._correlation is not None:
            r = np.where(present[:, :, None] & present[:, None], self._correlation, r)
        s = seen @ p @ seen.mT + r
        # The part of a reading that this round's inputs explain, through D, is no innovation.
        self._explained = explained = s[:, :, inputs] / np.einsum("sii->si", s)[:, None, inputs]
        self.variances = (np.einsum("sii->si", s) - (explained * s[:, :, inputs]).sum(axis=2)).clip(
            1
        )
        try:
            gain = np.linalg.solve(s, seen @ p).mT
        except np.linalg.LinAlgError:
            gain = (np.linalg.pinv(s, hermitian=True) @ seen @ p).mT
        kept = identity - gain @ seen  # Joseph's form survives a diffuse start
        following = a @ (kept @ p @ kept.mT + gain @ r @ gain.mT) @ a.T + self._q
        # An unstable plant outgrows any number in a long gap.
        is_lost = ~(np.einsum("sii->s", following) < 1e6 * DIFFUSE * len(a))
        following[is_lost], self.prediction[is_lost] = DIFFUSE * identity, 0
        before, after = np.einsum("sii->si", p), np.einsum("sii->si", following)
        is_settled = (abs(after - before) < 1e-6 * before).all()
        self._settled_for = present.tobytes() if is_settled else None
        self._gain, self._p = gain, following
