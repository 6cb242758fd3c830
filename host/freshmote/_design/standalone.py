"""The split and the gains as public functions, for use without a scenario.

Gains are for the predictor x[k + 1] = A x[k] + L (y[k] - C x[k]), whose error follows A - L C.
`A` is (n, n), `C` is (outputs, n) and L is (n, outputs). Wrong arguments raise InputError, and a
pair that has no such gain raises DesignError.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from freshmote_sim.tables import Array

from .._errors import DesignError, InputError
from .._scenario.section import Section
from . import gains, splits, staircase


@dataclass(frozen=True)
class Split:
    """z = W x and x = T z. A = W A T is block lower triangular, with blocks of `sizes`.

    `sizes` has an entry per sensor, 0 for one that adds nothing; `unobserved` words follow them.
    `C` holds each sensor's C T.
    """

    W: NDArray[np.float64]
    T: NDArray[np.float64]
    A: NDArray[np.float64]
    C: list[NDArray[np.float64]]
    sizes: list[int]
    unobserved: int


_ARGUMENTS = Section({}, "", ())


def _matrix(name: str, value: ArrayLike, columns: int | None = None, square: bool = False) -> Array:
    array = np.atleast_2d(_ARGUMENTS.numbers(name, value))
    rows = len(array)
    columns = rows if columns is None else columns
    if array.shape != (columns if square else rows, columns) or not array.size:
        raise InputError(
            f"{name}: has shape {array.shape}; it needs {columns} columns" + square * " and rows"
        )
    return array


def cascade_split(A: ArrayLike, sensors: Sequence[ArrayLike], range: ArrayLike = 1.0) -> Split:
    """The observability staircase of several sensors in turn (the paper's Lemma 1).

    `range` is each state's typical size. Give it if the states have mixed units: what counts as
    observable is decided after scaling by it.
    """
    a = _matrix("A", A)
    cs = [_matrix("sensors", c, len(a)) for c in sensors]
    ranges = Section({"range": range}, "", ("range",)).vector("range", len(a), "state")
    if not (ranges > 0).all():
        raise InputError("range: must be above 0; give each state's typical size")
    layout = splits.cascade(splits.Scaled.of(a, dict(enumerate(cs)), ranges))
    t = ranges[:, None] * layout.t
    sizes = dict(zip(layout.sources, layout.sizes, strict=True))
    return Split(
        W=layout.w / ranges,
        T=t,
        A=layout.a,
        C=[c @ t for c in cs],
        sizes=[sizes.get(at, 0) for at, _ in enumerate(cs)],
        unobserved=layout.unobserved,
    )


def _on_observed_part(
    A: ArrayLike, C: ArrayLike, unseen_limit: float, gain_for: Callable[[Array, Array], Array]
) -> Array:
    a = _matrix("A", A)
    c = _matrix("C", C, len(a))
    seen = staircase.observed_beyond(a, c, a[:0])
    unseen = staircase.complement(seen)
    rest = unseen @ a @ unseen.T
    slowest = gains.radius(rest)
    # A nilpotent matrix's computed eigenvalues are far from zero, so its power is tested instead.
    dies_out = abs(np.linalg.matrix_power(rest, len(rest))).max(initial=0) < 1e-14
    if not (slowest <= unseen_limit if unseen_limit else dies_out):
        raise DesignError(f"C: does not see a mode of A of size {slowest:.6g}; add an output")
    try:
        return seen.T @ gain_for(seen @ a @ seen.T, c @ seen.T) if len(seen) else c.T * 0
    except np.linalg.LinAlgError as error:
        raise DesignError("C: sees some mode too faintly for such a gain; add an output") from error


def deadbeat_gain(A: ArrayLike, C: ArrayLike) -> NDArray[np.float64]:
    """L for which (A - L C)^n = 0, for any number of outputs. It can be very large."""
    return _on_observed_part(A, C, 0.0, gains.deadbeat)


def rate_gain(A: ArrayLike, C: ArrayLike, rate: float) -> NDArray[np.float64]:
    """A small L for which no pole of A - L C is larger than `rate`, which is between 0 and 1."""
    if not 0 < rate < 1:
        raise InputError(f"rate: is {rate}; give a number between 0 and 1")
    return _on_observed_part(A, C, rate, lambda a, c: gains.at_rate(a, c, rate * (1 - 1e-6)))


def kalman_gain(A: ArrayLike, C: ArrayLike, Q: ArrayLike, R: ArrayLike) -> NDArray[np.float64]:
    """The steady-state Kalman L for process covariance Q (n, n) and positive definite R."""
    a = _matrix("A", A)
    c = _matrix("C", C, len(a))
    q, r = _matrix("Q", Q, len(a), square=True), _matrix("R", R, len(c), square=True)
    if np.linalg.eigvalsh(r).min() <= 0:
        raise InputError("R: is not positive definite; give every output some noise")
    try:
        gain = gains.kalman(a, c, q, r)[0]
        if gains.radius(a - gain @ c) < 1:
            return gain
    except np.linalg.LinAlgError:
        pass
    raise DesignError("A: has an undamped mode that C does not see or Q does not stir; change one")
