"""A log made ready for fitting: inputs held, and everything scaled."""

from dataclasses import dataclass, replace

import numpy as np

from freshmote_sim.arrays import Floats, Indices

# In scaled units. A smaller variance would need more digits than a mote's integers have.
LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Record:
    readings: Floats  # (rounds, sensors), NaN for none
    drive: Floats  # (rounds, inputs + 1): the inputs, then ones
    least_r: Floats  # the variance of each sensor's quantisation

    def __len__(self) -> int:
        return len(self.readings)

    def __getitem__(self, rounds: slice) -> "Record":
        return Record(self.readings[rounds], self.drive[rounds], self.least_r)

    def without(self, stretches: list[slice]) -> "Record":
        """With no readings in those rounds, and no empty rounds at either end."""
        readings = self.readings.copy()
        for rounds in stretches:
            readings[rounds] = np.nan
        read = np.flatnonzero(np.isfinite(readings).any(axis=1))
        return replace(self, readings=readings)[read[0] : read[-1] + 1]


@dataclass(frozen=True)
class Scale:
    """value = centre + spread * scaled value, for each column."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, values: Floats) -> "Scale":
        spread = np.nanstd(values, axis=0)
        return cls(np.nanmean(values, axis=0), np.where(spread > 0, spread, 1.0))

    def apply(self, values: Floats) -> Floats:
        return (values - self.centre) / self.spread

    def undo(self, scaled: Floats) -> Floats:
        return self.centre + scaled * self.spread


def prepare(readings: Floats, inputs: Floats) -> tuple[Record, Scale, Scale]:
    """The record, and the scales of the readings and of the inputs."""
    sensor_scale, input_scale = Scale.of(readings), Scale.of(inputs)
    scaled = sensor_scale.apply(readings)
    steps = np.array([quantum(column[np.isfinite(column)]) for column in scaled.T])
    drive = np.column_stack([filled(input_scale.apply(inputs)), np.ones(len(readings))])
    record = Record(scaled, drive, np.maximum(steps**2 / 12, LEAST_VARIANCE))
    return record, sensor_scale, input_scale


def latest_rounds(values: Floats) -> Indices:
    """The round of each column's latest value, or 0 before its first."""
    rounds = np.where(np.isfinite(values), np.arange(len(values))[:, None], 0)
    return np.maximum.accumulate(rounds, axis=0)


def held(values: Floats) -> Floats:
    """Each column's latest value: NaN before its first."""
    return np.take_along_axis(values, latest_rounds(values), axis=0)


def filled(values: Floats) -> Floats:
    """As `held`, with the first value standing for the rounds before it."""
    return np.nan_to_num(held(held(values)[::-1])[::-1])


def quantum(values: Floats) -> float:
    """The step between a sensor's levels; next to nothing where it has no levels."""
    levels = np.unique(values.round(9))
    # A few levels are more likely the process's (on and off) than the converter's.
    if len(levels) < 3:
        return 0.0
    gaps = np.diff(levels)
    if 2 * len(levels) < len(values):
        return float(np.quantile(gaps, 0.25, method="lower"))
    # Where levels seldom recur, their spacing may be only the process's speed.
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.all(np.abs(steps - steps.round()) < 0.05) else 0.0
