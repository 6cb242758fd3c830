"""The thresholds of the tests by which motes judge their sensors, for a stated false-alarm rate.

The firmware's diagnosis/checks.py has the tests. Sizes here are in each reading's own units.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.special

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_sim.ages import OLDEST
from freshmote_sim.arrays import Floats, Indices

from ..._scenario.model import Model
from . import gains
from .covariance import Lyapunov, variances
from .observer import Noise, Observer

_tests = stock_firmware().diagnosis.checks
FALSE_ALARMS = 1e-6  # the chance, for each test and reading, that it blames a sound sensor
PLAIN_GATE = 4.0  # deviations: the gates that a schedule holds for the diagnosis alone
FAULT_SIZE = 8  # deviations of its noise: the bias by which `design` says what can be noticed
NEVER = 1 << 25  # as a number of repeats
_SIGMAS = float(-scipy.special.ndtri(FALSE_ALARMS / 2))
_SAME_THING = 1e-6  # by which two rows of C may differ in direction
# Real plants have quiet hours, and stated noises are often generous. Repeats are judged as if the
# plant's noise and the sensor's were this many times smaller.
_QUIET_PLANT, _QUIET_SENSOR = 4.0, 2.5
_LEAST_RUN = 4
_LONGEST_LAG = 1 << 16
_TELLING_SHARE = 0.25  # of the smoothed innovations' variance, that the plant's noise should cause
_SMOOTHINGS = 6
_WAITS = (1, 4, 16, 64)  # rounds without a sensor, for which fusion weights are tried
_ANYWHERE = 1e2  # a variance, in ranges squared
_RATIO_SPREAD = 2 ** (-_tests.RATIO_SHIFT / 2)  # the deviation of the averaged squares, over one
_SCALED_FROM = 1 + 3 * _RATIO_SPREAD  # below this ratio, the error bars are left as they are


@dataclass(frozen=True)
class InnovationTest:
    """A slow filter shows a wrong model only in its innovations' mean, so those are smoothed."""

    smoothing: int  # over 2**this readings
    plant_share: float  # of the smoothed innovations' variance
    bias_ratio: float  # what a lasting bias of FAULT_SIZE makes of that variance

    @property
    def rescaling(self) -> float:
        return float(np.sqrt(2 ** (self.smoothing + 1) - 1))

    def ratios_for(self, scales: Floats) -> Floats:
        """The ratios that the plant's noise would give, with these times its stated variance."""
        return np.maximum(1 + (scales - 1) * self.plant_share, _SCALED_FROM)


def suspect_ratio() -> float:
    """Of the averaged squares to their expected value. They are nearly chi-squared."""
    freedom = 2 / _RATIO_SPREAD**2
    return float(scipy.special.chdtri(freedom, FALSE_ALARMS) / freedom)


def peers_of(model: Model) -> list[Indices]:
    """Per reading, the other sensors that measure the same thing, in any units."""
    c = model.plant.c * model.range
    sizes = np.linalg.norm(c, axis=1)
    is_sensor = np.isin(np.arange(len(c)), model.sensor_rows) & (sizes > 0)
    directions = c / np.where(is_sensor, sizes, np.inf)[:, None]
    is_same = 1 - abs(directions @ directions.T) < _SAME_THING**2 + 1e-14
    np.fill_diagonal(is_same, False)
    return [np.flatnonzero(row) for row in is_same]


def tolerance(noise: float, peer_noise: float) -> float:
    """On the mean difference of two sensors. One deviation more allows for their calibration."""
    weight = 2.0**-_tests.VOTE_SHIFT
    spread = np.hypot(noise, peer_noise) * np.sqrt(weight / (2 - weight))
    return float(_SIGMAS * spread + max(noise, peer_noise))


class Repeats:
    """How long a sound sensor can give one value."""

    def __init__(self, model: Model) -> None:
        plant, self._model = model.plant, model
        kicks = Noise.stated(model).kicks(np.eye(len(plant.a)))
        kicks[model.state_count :] = 0  # an input may well stay as it is
        a = plant.a * model.range / model.range[:, None]
        rounds, gathered = Lyapunov(a, a, kicks @ kicks.T), np.zeros_like(a)
        self._lags = 1 << np.arange(_LONGEST_LAG.bit_length())
        spreads = []
        for wait in np.diff(self._lags, prepend=0).tolist():
            gathered = rounds(gathered, wait)
            spreads.append(variances(plant.c * model.range, gathered).clip(0, 1e200))
        self._spreads = np.array(spreads).T  # (readings, lags): what no earlier state foretells

    def longest_runs(self, row: int, steps: Floats) -> Indices:
        """For each resolution. Whatever came before, the chance that the reading L rounds on is in
        one given step is at most erf(step / (sqrt(8) deviation)); the best L is taken."""
        plant = self._model.plant
        analogue = (plant.reading_noise[row] ** 2 - steps**2 / 12).clip(0) / _QUIET_SENSOR**2
        deviations = np.sqrt(analogue[:, None] + self._spreads[row] / _QUIET_PLANT**2)
        with np.errstate(divide="ignore", invalid="ignore"):
            stays = scipy.special.erf(steps[:, None] / (np.sqrt(8) * deviations))
            tries = np.ceil(np.log(FALSE_ALARMS) / np.minimum(np.log(stays), -1e-12))
        runs = np.nan_to_num(tries, nan=NEVER) * np.ceil(self._lags / plant.every[row])
        return runs.min(axis=1).clip(_LEAST_RUN, NEVER).astype(np.int64)

    def jump(self, row: int) -> float:
        """A change from one reading to the next that neither noise explains."""
        plant = self._model.plant
        lag = min(int(np.ceil(np.log2(1 / max(plant.shares[row], 1e-9)))), len(self._lags) - 1)
        return _SIGMAS * float(np.sqrt(2 * plant.reading_noise[row] ** 2 + self._spreads[row, lag]))


def innovation_tests(model: Model, observer: Observer) -> dict[int, InnovationTest]:
    """By reading. Only a source has innovations. Each is taken as read at its mean spacing."""
    tests, noise = {}, Noise.floored(model)
    for j, (block, rows) in enumerate(zip(observer.layout.blocks, observer.readings, strict=True)):
        step, c = observer.layout.a[block, block], observer.layout.c[j][:, block]
        q, r = observer.noises[j]
        for at, row in enumerate(range(rows.start, rows.stop)):
            if model.plant.is_input[row]:
                continue
            spacing = round(1 / observer.shares[row])
            a = np.linalg.matrix_power(step, spacing)
            gathered = Lyapunov(step, step, q)(np.zeros_like(q), spacing)
            weights = np.sqrt(np.minimum(observer.shares[rows] * spacing, 1))
            try:
                with np.errstate(all="ignore"):
                    filtered = a, c, gathered, r / weights / weights[:, None]
                    tests[row] = _innovation_test(*filtered, at, noise.readings[row])
            except np.linalg.LinAlgError:
                tests[row] = InnovationTest(0, 1.0, 1.0)
    return tests


def _innovation_test(
    a: Floats, c: Floats, q: Floats, r: Floats, row: int, noise: float
) -> InnovationTest:
    gain, p = gains.kalman(a, c, q, r)
    closed, variance = a - gain @ c, (c @ p @ c.T + r)[row, row]
    lasting = 1 - c[row] @ np.linalg.solve(np.eye(len(a)) - closed, gain[:, row])
    found = []
    for smoothing in range(_SMOOTHINGS):
        weight = 2.0**-smoothing
        # The filter's error from the plant's noise alone, and after it the smoothed innovation.
        step = np.block([[closed, np.zeros((len(a), 1))], [weight * c[row], 1 - weight]])
        whole = variance * weight / (2 - weight)
        share = float(gains.settled_covariance(step, np.pad(q, (0, 1)))[-1, -1] / whole)
        bias_ratio = 1 + float((FAULT_SIZE * noise * lasting) ** 2 / whole)
        found.append(
            InnovationTest(smoothing, float(np.clip(np.nan_to_num(share), 0.05, 1)), bias_ratio)
        )
        if share >= _TELLING_SHARE:
            break
    return max(found, key=lambda test: test.plant_share)


def watched_sensors(model: Model, observer: Observer) -> dict[int, list[int]]:
    """By silence that the fusion weights go by: the sensors whose last sound reading sets it.

    A source is as good as silent once all its sensors have failed. Where it has several readings,
    the others are still of use without one, so each sensor also has a silence of its own.
    """
    watched, number = {}, len(observer.readings)
    for j, span in enumerate(observer.readings if model.settings.diagnose else []):
        rows = list(range(span.start, span.stop))
        sensors = [row for row in rows if not model.plant.is_input[row]]
        if sensors == rows:
            watched[j] = rows
        for row in sensors if len(rows) > 1 else []:
            watched[number], number = [row], number + 1
    return watched


def excesses_without(observer: Observer, j: int, row: int) -> Iterator[tuple[int, Floats]]:
    """At some ages of a sensor's last sound reading: what its loss has added to the covariance of
    its source. The last is for a bad reading that was believed, which may have left the substate
    anywhere that the other readings do not rule out."""
    layout, span = observer.layout, observer.readings[j]
    block, others = layout.blocks[j], np.r_[span] != row
    a, c, (q, r) = layout.a[block, block], layout.c[j][others][:, block], observer.noises[j]
    roots = np.sqrt(observer.shares[span][others])
    r, fresh = r[np.ix_(others, others)] / roots / roots[:, None], observer.covariances[j]

    def excess_after(covariance: Floats, rounds: int) -> Floats:
        for _ in range(rounds):
            covariance = gains.corrected(a @ covariance @ a.T + q, c, r)[1]
            covariance /= max(1, covariance.max() / _ANYWHERE)
        values, vectors = np.linalg.eigh(covariance - fresh)
        return vectors * values.clip(0) @ vectors.T

    # Its stated gaps are the usual weights' concern.
    usual_gap = int(np.ceil(1 / observer.shares[row]))
    ages = [min(usual_gap + wait, OLDEST // 8 + wait) for wait in _WAITS]
    for age, wait in zip(ages, _WAITS, strict=True):
        yield age, excess_after(fresh, min(age, 2 * wait))
    anywhere = excess_after(_ANYWHERE * np.eye(len(a)), len(a))
    yield 4 * ages[-1], anywhere + excess_after(fresh, 4 * _WAITS[-1])
