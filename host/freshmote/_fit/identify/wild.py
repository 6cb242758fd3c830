"""Finds outliers ("wild" values): error codes and glitches. A real pulse or step is kept."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import find_objects, label, median_filter, percentile_filter

from freshmote_sim.arrays import Floats, Mask

from .record import quantum

# A spike is this many usual changes from its neighbours.
SPIKE = 7
# An error code is this far from any other value, in widths of the bulk of the values. The
# threshold is higher for an input, which may be switched on only rarely.
READING_CODE, INPUT_CODE = 5, 8


def wild_readings(readings: Floats) -> Mask:
    return _flagged(readings, lambda values: _codes(values, READING_CODE, 0.1), _spikes)


def wild_inputs(inputs: Floats) -> Mask:
    return _flagged(inputs, lambda values: _codes(values, INPUT_CODE, 0.02))


def _flagged(table: Floats, *rules: Callable[[Floats], Mask]) -> Mask:
    wild = np.isinf(table)
    for column, flags in zip(table.T, wild.T, strict=True):
        for rule in rules:
            rounds = np.flatnonzero(np.isfinite(column) & ~flags)
            if len(rounds) >= 20:
                flags[rounds] = rule(column[rounds])
    return wild


def _codes(values: Floats, widths: float, tail: float) -> Mask:
    """Values that a wide gap separates from the bulk. A run of them must have few levels."""
    low, high = np.quantile(values, [tail, 1 - tail], method="nearest")
    levels = np.unique(values)
    leaps = np.flatnonzero((np.diff(levels) > widths * (high - low)) & (high > low))
    below, above = levels[leaps], levels[leaps + 1]
    floor = above[above <= low].max(initial=-np.inf)
    ceiling = below[below >= high].min(initial=np.inf)
    wild = (values < floor) | (values > ceiling)
    for (run,) in find_objects(label(wild)[0]):
        wild[run] = len(np.unique(values[run])) <= 3
    return _by_leaps(wild, values, np.abs(values - np.median(values)))


def _spikes(values: Floats) -> Mask:
    """Up to three readings in a row that leap from their neighbours, and leap back."""
    changes = np.abs(np.diff(values))
    spread = np.std(values)
    step = quantum(values / spread) * spread if spread else 0.0
    # Both quantiles leave room for one reading in ten to be wild.
    nearby = percentile_filter(np.append(changes, changes[-1]), 60, 21, mode="mirror")
    usual = np.maximum(nearby, max(np.quantile(changes, 0.7), step))
    away = np.abs(values - median_filter(values, 7, mode="mirror"))
    return _by_leaps((away > SPIKE * usual) & (usual > 0), values, away)


def _by_leaps(suspect: Mask, values: Floats, away: Floats) -> Mask:
    """Keeps the runs of suspects that start and end with a jump. A real pulse decays slowly."""
    wild, leaps = suspect.copy(), np.abs(np.diff(values, prepend=np.inf, append=np.inf))
    for (run,) in find_objects(label(suspect)[0]):
        wild[run] = np.all(leaps[[run.start, run.stop]] > 0.7 * away[[run.start, run.stop - 1]])
    return wild
