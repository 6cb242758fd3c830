"""Many rounds of a Kalman filter as one map of its covariance, so that long spans cost little."""

from typing import NamedTuple

import numpy as np

from freshmote_sim.arrays import Floats


class RiccatiMap(NamedTuple):
    """P -> q + a P (I + g P)^-1 a'. The matrices may be stacks, for several maps at once.

    One round has the plant's a and q, and g = C' R^-1 C. Two maps in turn have the same form.
    """

    a: Floats
    g: Floats
    q: Floats

    def __call__(self, p: Floats) -> Floats:
        corrected = np.linalg.solve(np.eye(p.shape[-1]) + p @ self.g, p)
        return _symmetric(self.q + self.a @ corrected @ self.a.mT)

    def then(self, later: "RiccatiMap") -> "RiccatiMap":
        size = self.a.shape[-1]
        solved = np.linalg.solve(
            np.eye(size) + self.q @ later.g, np.concatenate([self.a, self.q], axis=-1)
        )
        a, q = solved[..., :size], solved[..., size:]
        return RiccatiMap(
            later.a @ a,
            _symmetric(self.g + self.a.mT @ later.g @ a),
            _symmetric(later.q + later.a @ q @ later.a.mT),
        )

    def informed(self, g: Floats) -> "RiccatiMap":
        """With more readings in its first round."""
        return RiccatiMap(self.a, self.g + g, self.q)

    def repeated(self, times: int) -> "RiccatiMap":
        if times == 1:
            return self
        half = self.repeated(times // 2)
        twice = half.then(half)
        return twice.then(self) if times % 2 else twice

    @classmethod
    def stack(cls, maps: list["RiccatiMap"]) -> "RiccatiMap":
        return cls(*map(np.array, zip(*maps, strict=True)))


def _symmetric(p: Floats) -> Floats:
    return (p + p.mT) / 2
