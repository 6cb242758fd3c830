"""The scenario keys that describe a log's readings: every, missing, valid, gate and change."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from .toml_text import rounded

_GATE = 6  # standard deviations; a replay's verdict also calls a reading past this a spike


@dataclass(frozen=True)
class WildReadings:
    valid: Floats  # (sensors, 2); infinite where no limit is called for
    gate: float | None


def gaps(column: Floats) -> tuple[int, float]:
    """A sensor's `every` and `missing`."""
    rounds = np.flatnonzero(~np.isnan(column))
    every = max(1, int(np.gcd.reduce(rounds)))
    missing = float(np.isnan(column[::every]).mean())
    return every, round(missing, 3) if missing < 0.999 else 0.999


def wild_readings(readings: Floats, is_wild: Mask, limits: Floats) -> WildReadings:
    """Outliers beyond a state's range (`limits`) call for `valid`; those within it, for a gate."""
    is_outside = (readings < limits[:, 0]) | (readings > limits[:, 1])
    needs_limits = np.any(is_wild & is_outside, axis=0, keepdims=True).T
    valid = np.where(needs_limits, rounded(limits, 12), [-np.inf, np.inf])
    return WildReadings(valid, _GATE if (is_wild & ~is_outside).any() else None)


def without_wild(inputs: Floats, is_wild: Mask) -> Floats:
    """Blanks the inputs' outliers, unless that would leave an input constant."""
    tame = np.where(is_wild, np.nan, inputs)
    return np.where(np.nanmax(tame, axis=0) > np.nanmin(tame, axis=0), tame, inputs)


def change(column: Floats) -> float:
    """An input's RMS change per round, taking it for a random walk across gaps."""
    rounds = np.flatnonzero(~np.isnan(column))
    return float(np.sqrt((np.diff(column[rounds]) ** 2).sum() / np.ptp(rounds)))
