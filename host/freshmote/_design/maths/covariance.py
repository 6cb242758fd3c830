"""How a covariance moves through many rounds, and the variances that it gives."""

from collections.abc import Sequence

import numpy as np

from freshmote_sim.arrays import Floats

_LARGEST = 1e60  # what diverges is kept finite, so that a read-out's zeros still cancel it


def variances(views: Floats, covariance: Floats) -> Floats:
    """Of each combination of the words that is a row of `views`."""
    return np.einsum("ij,ij->i", views @ covariance, views)


class Lyapunov:
    """Repeats X -> left X right' + noise for any number of rounds, by doubling.

    `blocks` are those of left and right, if both are block diagonal.
    """

    def __init__(
        self, left: Floats, right: Floats, noise: Floats, blocks: Sequence[slice] = (slice(None),)
    ) -> None:
        self._blocks = blocks
        self._doublings = [(left, right, noise)]

    def __call__(self, x: Floats, rounds: int) -> Floats:
        for bit in range(rounds.bit_length()):
            if bit == len(self._doublings):
                left, right, noise = self._doublings[-1]
                square = _tamed(self._times(left, left))
                other = square if right is left else _tamed(self._times(right, right))
                self._doublings.append((square, other, self._once(noise, bit - 1)))
            if rounds >> bit & 1:
                x = self._once(x, bit)
        return x

    def _once(self, x: Floats, bit: int) -> Floats:
        left, right, noise = self._doublings[bit]
        return _tamed(self._times(left, self._times(right, x.T).T) + noise)

    def _times(self, diagonal: Floats, x: Floats) -> Floats:
        product = np.empty(x.shape)
        for block in self._blocks:
            np.matmul(diagonal[block, block], x[block], out=product[block])
        return product


def _tamed(x: Floats) -> Floats:
    x[abs(x) < 1 / _LARGEST] = 0  # subnormal numbers are slow
    return x.clip(-_LARGEST, _LARGEST, out=x)
