"""The fitted model in the user's units, and how it did on rounds that it never saw."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from freshmote_sim.arrays import Floats, Mask

from .forecast import Forecast, forecast
from .model import Model, Structure, uncorrelated
from .record import Scale, prepare
from .selection import select
from .smoother import Moments
from .trials import Trials
from .wild import wild_inputs, wild_readings

# A state's range over its largest distance from its offset in the log.
SENSOR_ROOM, HIDDEN_ROOM = 8, 16


@dataclass(frozen=True)
class Predictions:
    """Of the held-out readings, from the readings some rounds before and the logged inputs."""

    predicted: Floats  # (rounds, sensors)
    deviation: Floats  # (rounds, sensors): the standard deviation of reading minus prediction
    last_reading: Floats  # (rounds, sensors): the baseline
    # For each sensor, leaving out wild readings; NaN where it has no held-out reading.
    error: Floats  # root mean square
    last_reading_error: Floats
    ratio: Floats  # the first over the second; NaN also where the reading never changed
    coverage: Floats  # the share of readings within two standard deviations


@dataclass(frozen=True)
class HeldOut:
    """The rounds from `first_round` on, predicted by a model fitted to those before."""

    first_round: int
    horizon: int
    one_round: Predictions
    ahead: Predictions  # `horizon` rounds ahead


@dataclass(frozen=True)
class Identified:
    """x[k+1] - offset = a (x[k] - offset) + b (u[k] - input_offset) + constant + noise.

    The first states are the sensors' true values. The hidden ones have no unit, and over the
    log a mean of zero and a variance of one.
    """

    a: Floats
    b: Floats
    constant: Floats
    q: Floats
    r: Floats  # each sensor's variance
    offset: Floats
    input_offset: Floats
    range: Floats  # how far each state may be from its offset
    is_random_walk: Mask  # for each sensor
    wild: Mask  # (rounds, sensors): the readings set aside
    wild_inputs: Mask  # (rounds, inputs): the values replaced by the one before
    # For each number of hidden states tried: the held-out error over the last reading's.
    orders: dict[int, float]
    held_out: HeldOut
    early: "Identified | None" = None  # the model that was fitted without the rounds held out

    @property
    def hidden(self) -> int:
        return len(self.a) - len(self.r)


def identify(
    readings: Floats,
    inputs: Floats,
    progress: Callable[[float], None],
    hidden: int | None = None,
    keeps_early: bool = False,
) -> Identified:
    """Fit a model to `readings` (rounds, sensors) and `inputs` (rounds, inputs), NaN for gaps.

    `progress` is called with the share of the work that is done. `hidden` fixes the
    number of hidden states, unless every sensor turns out to be a random walk.
    """
    wild, wild_input = wild_readings(readings), wild_inputs(inputs)
    inputs = np.where(wild_input, np.nan, inputs)
    record, sensor_scale, input_scale = prepare(np.where(wild, np.nan, readings), inputs)
    # Threads only slow matrices this small.
    with threadpool_limits(1, "blas"):
        trials = Trials(record)
        chosen, orders = select(trials, progress, hidden)
        progress(0.75)
        early = trials.before_last_quarter(chosen)
        predicted = forecast(early, record, trials.last_quarter, trials.horizon)
        held_out = _held_out(trials, predicted, sensor_scale)
        progress(0.85)

        def in_own_units(scaled: Model, before: Identified | None) -> Identified:
            model, states = _standardised(scaled, trials.whole(scaled), chosen.structure)
            spread = np.concatenate([sensor_scale.spread, np.ones(model.hidden)])
            room = np.where(np.arange(len(spread)) < len(model.r), SENSOR_ROOM, HIDDEN_ROOM)
            return Identified(
                a=model.a * (spread[:, None] / spread),
                b=model.b[:, :-1] * spread[:, None] / input_scale.spread,
                constant=model.b[:, -1] * spread,
                q=model.q * np.outer(spread, spread),
                r=model.r * sensor_scale.spread**2,
                offset=np.concatenate([sensor_scale.centre, np.zeros(model.hidden)]),
                input_offset=input_scale.centre,
                range=room * np.maximum(np.abs(states).max(axis=0), 1) * spread,
                is_random_walk=chosen.structure.walks,
                wild=wild,
                wild_inputs=wild_input,
                orders=orders,
                held_out=held_out,
                early=before,
            )

        whole = trials.on_whole_log(early, chosen.structure)
        identified = in_own_units(whole, in_own_units(early, None) if keeps_early else None)
    progress(1.0)
    return identified


def _standardised(model: Model, moments: Moments, structure: Structure) -> tuple[Model, Floats]:
    """The model and its states, with the hidden ones uncorrelated with all others."""
    n, sensors = len(model.a), len(model.r)
    mean = np.where(np.arange(n) < sensors, 0, moments.states.mean(axis=0))
    states = moments.states - mean
    b = model.b.copy()
    b[:, -1] += model.a @ mean - mean
    covariance = (states.T @ states + moments.pair_covariance[:n, :n]) / len(states)
    covariance = uncorrelated(covariance, structure.cut_off(n))
    # The addition keeps sensors that nearly agree from having their difference magnified.
    covariance += np.diag(np.where(np.arange(n) < sensors, 1e-3, 1e-9))
    change = np.eye(n)
    change[sensors:] = np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))[sensors:]
    return Model(model.a, b, model.q, model.r).in_basis(change), states @ change.T


def _held_out(trials: Trials, made: Forecast, scale: Scale) -> HeldOut:
    rounds = trials.last_quarter
    readings = scale.undo(trials.record.readings[rounds])

    def predictions(kind: int) -> Predictions:
        predicted = scale.undo(made.predicted[kind])
        deviation = scale.spread * made.deviation[kind]
        last = scale.undo(trials.baselines[kind, rounds])
        scored = np.isfinite(readings - last)

        def mean(values: np.ndarray) -> Floats:
            return _quotient(np.where(scored, values, 0).sum(axis=0), scored.sum(axis=0))

        error, last_error = (np.sqrt(mean((each - readings) ** 2)) for each in (predicted, last))
        coverage = mean(np.abs(predicted - readings) <= 2 * deviation)
        ratio = _quotient(error, last_error)
        return Predictions(predicted, deviation, last, error, last_error, ratio, coverage)

    return HeldOut(rounds.start, trials.horizon, predictions(0), predictions(1))


def _quotient(above: np.ndarray, below: np.ndarray) -> Floats:
    return np.divide(above, below, out=np.full(len(above), np.nan), where=below > 0)
