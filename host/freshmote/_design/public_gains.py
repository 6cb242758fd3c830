"""The split and the gains as public functions, for use without a scenario."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from freshmote_sim.arrays import Floats

from .._errors import DesignError, InputError
from .._scenario.section import Section
from .maths import gains, splits, staircase


@dataclass(frozen=True)
class Split:
    """A plant of n states in the coordinates that `cascade_split` finds.

    Attributes
    ----------
    W, T : ndarray, shape (n, n)
        z = W x and x = T z.
    A : ndarray, shape (n, n)
        W A T, which is block lower triangular.
    C : list of ndarray, shapes (outputs, n)
        Each sensor's C T.
    sizes : list of int
        The size of each sensor's block; 0 for a sensor that adds nothing to those before it.
    unobserved : int
        The size of the last block, which no sensor observes.

    Examples
    --------
    >>> from freshmote import cascade_split
    >>> split = cascade_split([[0.9, 0], [0.1, 0.8]], [[1, 0]])
    >>> split.sizes, split.unobserved
    ([1], 1)
    """

    W: NDArray[np.float64]
    T: NDArray[np.float64]
    A: NDArray[np.float64]
    C: list[NDArray[np.float64]]
    sizes: list[int]
    unobserved: int


_ARGUMENTS = Section({}, "", ())


def _matrix(
    name: str, value: ArrayLike, columns: int | None = None, square: bool = False
) -> Floats:
    array = np.atleast_2d(_ARGUMENTS.numbers(name, value))
    rows = len(array)
    columns = rows if columns is None else columns
    if array.shape != (columns if square else rows, columns) or not array.size:
        sides = "columns and rows" if square else "columns"
        raise InputError(f"{name}: has shape {array.shape}; it needs {columns} {sides}")
    return array


def cascade_split(A: ArrayLike, sensors: Sequence[ArrayLike], range: ArrayLike = 1.0) -> Split:
    """Split the state by the observability staircase of several sensors in turn.

    This is Lemma 1 of the paper. In z = W x, substate j holds what sensor j observes beyond the
    sensors before it, so W A T is block lower triangular.

    Parameters
    ----------
    A : array_like, shape (n, n)
        The plant, x[k + 1] = A x[k].
    sensors : sequence of array_like, shapes (outputs, n)
        Each sensor's C, in y = C x.
    range : float or array_like, shape (n,)
        Each state's typical size, in its own units. Give it if the units are mixed: what counts
        as observable is decided after scaling by it.

    Returns
    -------
    Split

    Raises
    ------
    InputError
        If a shape is wrong, or an entry is not finite.

    Examples
    --------
    >>> from freshmote import cascade_split
    >>> cascade_split([[0.9, 0], [0.1, 0.8]], [[1, 0], [0, 1]]).sizes
    [1, 1]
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
    A: ArrayLike, C: ArrayLike, unseen_limit: float, gain_for: Callable[[Floats, Floats], Floats]
) -> Floats:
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
    """The observer gain that ends any error within n rounds: (A - L C)^n = 0.

    The observer is x[k + 1] = A x[k] + L (y[k] - C x[k]). L can be very large, and so can the
    noise that it lets in.

    Parameters
    ----------
    A : array_like, shape (n, n)
        The plant, x[k + 1] = A x[k].
    C : array_like, shape (outputs, n)
        The sensors, y = C x.

    Returns
    -------
    ndarray, shape (n, outputs)
        L, in units of state per unit of output.

    Raises
    ------
    InputError
        If a shape or a value is wrong.
    DesignError
        If C does not see a mode that does not die out by itself.

    Examples
    --------
    >>> from freshmote import deadbeat_gain
    >>> deadbeat_gain([[1, 1], [0, 1]], [1, 0]).round(6).tolist()
    [[2.0], [1.0]]
    """
    return _on_observed_part(A, C, 0.0, gains.deadbeat)


def rate_gain(A: ArrayLike, C: ArrayLike, rate: float) -> NDArray[np.float64]:
    """A small observer gain for which no pole of A - L C is larger than `rate`.

    The observer is x[k + 1] = A x[k] + L (y[k] - C x[k]), so its error shrinks at least as rate^k.

    Parameters
    ----------
    A : array_like, shape (n, n)
        The plant, x[k + 1] = A x[k].
    C : array_like, shape (outputs, n)
        The sensors, y = C x.
    rate : float
        Per round, between 0 and 1.

    Returns
    -------
    ndarray, shape (n, outputs)
        L, in units of state per unit of output.

    Raises
    ------
    InputError
        If a shape or a value is wrong.
    DesignError
        If C does not see a mode that is slower than `rate`.

    Examples
    --------
    >>> from freshmote import rate_gain
    >>> bool(abs(2 - rate_gain([[2]], [[1]], 0.5)[0, 0]) <= 0.5)
    True
    """
    if not 0 < rate < 1:
        raise InputError(f"rate: is {rate}; give a number between 0 and 1")
    return _on_observed_part(A, C, rate, lambda a, c: gains.at_rate(a, c, rate * (1 - 1e-6)))


def kalman_gain(A: ArrayLike, C: ArrayLike, Q: ArrayLike, R: ArrayLike) -> NDArray[np.float64]:
    """The steady-state Kalman gain, in predictor form.

    For x[k + 1] = A x[k] + w and y = C x + v, with white noises of covariances Q and R, the filter
    is x[k + 1] = A x[k] + L (y[k] - C x[k]). With P the stabilising solution of the Riccati
    equation, L = A P C' (C P C' + R)^-1.

    Parameters
    ----------
    A : array_like, shape (n, n)
        The plant, x[k + 1] = A x[k].
    C : array_like, shape (outputs, n)
        The sensors, y = C x.
    Q : array_like, shape (n, n)
        Of one round, in the states' units squared.
    R : array_like, shape (outputs, outputs)
        In the outputs' units squared; positive definite.

    Returns
    -------
    ndarray, shape (n, outputs)
        L, in units of state per unit of output.

    Raises
    ------
    InputError
        If a shape or a value is wrong.
    DesignError
        If an undamped mode is not seen by C, or not stirred by Q.

    Examples
    --------
    >>> from freshmote import kalman_gain
    >>> kalman_gain([[1]], [[1]], [[1]], [[2]]).round(6).tolist()
    [[0.5]]
    """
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
