"""Tests a log against its model, by the innovations of a Kalman filter that has every reading.

If the model and its noises are right, each innovation over its predicted standard deviation is an
independent standard normal number, whatever the gaps, the links and the motes' gains.
"""

from dataclasses import dataclass, field

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from ..._scenario.model import Model
from ..baselines.central_filter import DIFFUSE, CentralFilter
from ..round_results import RoundResults

SPIKE = 6.0  # standard deviations: chance gives one in 500 million readings
_SEGMENT = 2048  # rounds; segments are filtered side by side, each from a start of its own
_OVERLAP = 128  # rounds before a segment, for that start
_FIRST_READINGS = 200
_BATCH_VALUES = 1 << 20
_LOWER_QUARTILE = 0.3186  # of the size of a standard normal number


@dataclass
class Spike:
    round: int
    reading: float
    predicted: float
    deviation: float


@dataclass
class SensorFit:
    """z is an innovation over its standard deviation."""

    count: int = 0
    total: float = 0.0  # of z
    squares: float = 0.0
    products: float = 0.0  # of each z with the one before
    innovations: float = 0.0  # the sum of innovations, in the sensor's units
    innovation_squares: float = 0.0
    step_squares: float = 0.0  # the errors of repeating the last reading
    variances: float = 0.0
    usual_size: float = 0.0  # of z, whatever the spikes
    spikes: int = 0
    first_spike: Spike | None = None
    first_round: int = 0
    # Even those that were set aside, as all of a log in the wrong unit may be.
    first_readings: list[float] = field(default_factory=list)

    @property
    def median(self) -> float:
        return float(np.median(self.first_readings or np.nan))

    @property
    def spread(self) -> float:
        return float(np.ptp(np.percentile(self.first_readings or np.nan, [10, 90])))


class Innovations:
    def __init__(self, model: Model) -> None:
        self._central = CentralFilter(model)
        self._scale, self._zeros = self._central.reading_scale, model.plant.zeros
        self._sensors, self._states = model.plant.c.shape
        size = self._states + self._sensors
        self._batch = _SEGMENT * max(1, _BATCH_VALUES // max(size**2, _SEGMENT * self._sensors))
        self._waiting: list[Floats] = []
        self._earlier = np.full((_OVERLAP, self._sensors), np.nan)
        self._done = self._seen = 0
        self._waits = model.settings.diagnose  # a failure is found only after it has begun
        self._fits = [SensorFit() for _ in range(self._sensors)]

    def add(self, results: RoundResults) -> None:
        for fit, readings in zip(self._fits, results.world.readings.T, strict=True):
            if room := _FIRST_READINGS - len(fit.first_readings):
                rounds = np.flatnonzero(np.isfinite(readings))[:room]
                if len(rounds) and not fit.first_readings:
                    fit.first_round = self._seen + int(rounds[0])
                fit.first_readings += readings[rounds].tolist()
        self._waiting.append(results.accepted.readings)
        self._seen += len(results.world.readings)
        while not self._waits and self._seen - self._done >= self._batch:
            self._take(self._batch)

    def leave_out(self, distrusted: Mask) -> None:
        """With diagnosis, and before `fits`: a failed sensor's readings do not test the model."""
        self._waiting = [np.where(distrusted, np.nan, np.concatenate(self._waiting))]

    def fits(self) -> list[SensorFit]:
        while self._seen > self._done:
            self._take(min(self._batch, self._seen - self._done))
        return self._fits

    def _take(self, rounds: int) -> None:
        waiting = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting)
        readings, rest = np.split(waiting, [rounds])
        self._waiting = [rest]
        length = min(rounds, _SEGMENT)
        lead = _OVERLAP if self._done or rounds > length else 0
        padding = np.full((-rounds % length, self._sensors), np.nan)
        whole = np.vstack([self._earlier[_OVERLAP - lead :], readings, padding])
        places = np.arange(lead + length)[:, None] + np.arange(0, rounds, length)
        filtered = self._filter((whole[places] - self._zeros) / self._scale)
        innovations, deviations = (
            values[lead:].swapaxes(0, 1).reshape(-1, self._sensors)[:rounds] * self._scale
            for values in filtered
        )
        for fit, *columns in zip(self._fits, readings.T, innovations.T, deviations.T, strict=True):
            _accumulate(fit, self._done, *columns)
        self._earlier = np.vstack([self._earlier, readings])[-_OVERLAP:]
        self._done += rounds

    def _filter(self, readings: Floats) -> tuple[Floats, Floats]:
        """(rounds, segments, sensors) in, and the innovations and their deviations out."""
        central, present = self._central, np.isfinite(readings)
        readings = np.where(present, readings, 0.0)
        central.start(np.zeros((readings.shape[1], self._states)), DIFFUSE * np.eye(self._states))
        innovations, variances = np.empty((2, *readings.shape))
        for k, here in enumerate(present):
            innovations[k] = central.step(readings[k], here)
            variances[k] = central.variances
        return innovations, np.sqrt(variances)


def _accumulate(
    fit: SensorFit, first: int, readings: Floats, innovations: Floats, deviations: Floats
) -> None:
    rounds = np.flatnonzero(np.isfinite(readings))
    steps = np.diff(readings[rounds], prepend=np.nan)
    # Skip the first readings, whose variance is that of the diffuse start.
    is_settled = (
        deviations[rounds] < 30 * np.median(deviations[rounds]) if len(rounds) else rounds > 0
    )
    is_settled &= np.isfinite(steps)
    rounds, steps = rounds[is_settled], steps[is_settled]
    if not len(rounds):
        return
    z = np.nan_to_num(
        innovations[rounds] / deviations[rounds], nan=1e100, posinf=1e100, neginf=-1e100
    )
    usual = float(np.percentile(abs(z), 25)) / _LOWER_QUARTILE
    fit.usual_size += (usual - fit.usual_size) * len(z) / (fit.count + len(z))
    is_spike = abs(z) > SPIKE * max(1.0, usual)
    # A spike echoes in the next innovations, and they are one event.
    starts = np.flatnonzero(is_spike & ~np.r_[False, is_spike[:-1]])
    if len(starts) and fit.first_spike is None:
        k = rounds[starts[0]]
        fit.first_spike = Spike(first + k, readings[k], readings[k] - innovations[k], deviations[k])
    fit.spikes += len(starts)
    fit.count += len(z)
    fit.total += z.sum()
    fit.squares += float(z @ z)
    fit.products += float(z[1:] @ z[:-1])
    fit.innovations += innovations[rounds].sum()
    fit.innovation_squares += float(innovations[rounds] @ innovations[rounds])
    fit.step_squares += float(steps @ steps)
    fit.variances += float(deviations[rounds] @ deviations[rounds])
