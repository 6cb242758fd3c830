"""The model while it is fitted, in a record's scaled units."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats, Mask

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
        sensors, back = len(self.r), np.linalg.inv(change)
        back[:sensors] = change[:sensors]  # exactly, so that a random walk stays one
        a = change @ self.a @ back
        q = change @ self.q @ change.T
        return Model(a, change @ self.b, (q + q.T) / 2, self.r)


def uncorrelated(products: Floats, which: Mask) -> Floats:
    """With zeros between each of those variables and every other."""
    return np.where((which[:, None] | which) & ~np.eye(len(which), dtype=bool), 0, products)


@dataclass(frozen=True)
class Structure:
    """Constraints on the model, for each sensor."""

    walks: Mask  # its state is a random walk
    alone: Mask  # and its steps are independent of the others'
    apart: bool = False  # and no other state depends on a walk that is alone

    def cut_off(self, states: int) -> Mask:
        """Which of that many states have nothing to do with any other."""
        return np.pad(self.alone & self.apart, (0, states - len(self.alone)))

    @classmethod
    def free(cls, sensors: int) -> "Structure":
        return cls(np.zeros(sensors, bool), np.zeros(sensors, bool))
