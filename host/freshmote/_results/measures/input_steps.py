"""How much the known inputs really changed, to set beside what the scenario says."""

import numpy as np

from freshmote_sim.arrays import Floats

from ..._scenario.model import Model


class InputSteps:
    def __init__(self, model: Model) -> None:
        self._rows = model.public_rows[len(model.sensor_rows) :]
        self._last = np.full((1, len(self._rows)), np.nan)
        self._squares, self._counts = np.zeros((2, len(self._rows)))

    def add(self, readings: Floats) -> None:
        if not len(self._rows):
            return
        values = np.vstack([self._last, readings[:, self._rows]])
        squares, self._last = np.diff(values, axis=0) ** 2, values[-1:]
        self._squares += np.nansum(squares, axis=0)
        self._counts += np.count_nonzero(~np.isnan(squares), axis=0)

    def rms(self) -> Floats:
        """Each input's change from one round to the next, in its units."""
        return np.sqrt(self._squares / np.maximum(self._counts, 1))
