"""The model while it is fitted, in a record's scaled units."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats

# Of every state before the first reading. Scaled states have a variance of about one.
START_VARIANCE = 10.0


@dataclass(frozen=True)
class Model:
    """x[k+1] = a x[k] + b drive[k] + noise of covariance q; the sensors read the first states.

    The last column of the drive is all ones, so the last column of `b` is the constant.
    """

    a: Floats
    b: Floats
    q: Floats
    r: Floats

    @property
    def hidden(self) -> int:
        return len(self.a) - len(self.r)

    def in_basis(self, change: Floats) -> "Model":
        """The same model for the states `change @ x`, which must keep the sensors' own."""
        a = np.linalg.solve(change.T, (change @ self.a).T).T
        a[: len(self.r)] = self.a[: len(self.r)] @ np.linalg.inv(change)
        q = change @ self.q @ change.T
        return Model(a, change @ self.b, (q + q.T) / 2, self.r)
