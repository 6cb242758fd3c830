"""Lays a gain schedule out as the firmware's gain_schedule.py reads it."""

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats
from freshmote_sim.ages import OMEGA
from freshmote_sim.arrays import Floats, Words

from ..maths.schedule import SETTLED, Entry, Schedule, Track

_layout = stock_firmware().rule.gain_schedule


class TooLargeError(ArithmeticError):
    """A row's coefficients are too large for any shift."""


def entry_bytes(size: int, rows: int) -> int:
    return 4 * (_layout.ENTRY + rows * (_layout.COLUMN + size + rows))


def ever_yields(words: Words) -> bool:
    """Does this schedule leave any round to the steady correction?"""
    return bool(words[_layout.STEADY_FROM] <= SETTLED)


def lay_out(schedule: Schedule, gates: Floats, units: tuple[Floats, Floats] | None) -> Words:
    """`gates` has each row's, in standard deviations, or 0. `units` are those of the substate's
    words and of the innovations; without them the table is of floats."""
    rows = len(gates)
    header = np.zeros(_layout.HEADER)
    header[_layout.PATTERNS] = len(schedule.tracks)
    header[_layout.FIRST_COUNT] = 0 if schedule.is_quick else SETTLED
    header[_layout.STEADY_FROM] = schedule.steady_from
    end = _layout.HEADER + len(schedule.tracks) * (_layout.PATTERN + 2 * rows)
    patterns, entries = [], []
    for track in schedule.tracks:
        head = np.zeros(_layout.PATTERN)
        head[_layout.FIRST_ENTRY] = end
        head[_layout.IS_USUAL] = track.pattern.is_usual
        head[_layout.SET_BACK] = track.set_back
        silences = np.minimum(np.subtract(track.pattern.longest, 1), OMEGA)
        patterns += [head, silences, track.order]
        for entry in track.entries:
            entries.append(_entry(track, entry, gates, units))
            end += len(entries[-1])
    words = np.concatenate([header, *patterns, *entries])
    return words.astype(np.int64) if units else words


def _entry(
    track: Track, entry: Entry, gates: Floats, units: tuple[Floats, Floats] | None
) -> Floats:
    head = np.zeros(_layout.ENTRY)
    head[_layout.UNTIL] = entry.until
    head[_layout.UNCERTAINTY], head[_layout.UNCERTAINTY_WITHOUT_LAST] = entry.indices
    columns = np.zeros((len(gates), _layout.COLUMN))
    gains, widths = np.hstack([entry.gains, entry.effects]), gates[track.order] * entry.deviations
    if units:
        in_use = units[1][track.order]
        gains = gains * in_use[:, None] / np.concatenate(units)
        room = formats.ROW_SUM_LIMIT - (2 << formats.MIN_SHIFT)
        shifts = np.floor(np.log2(room / (1 + abs(gains).max(axis=1))))
        if shifts.min() < _layout.LEAST_SHIFT:
            raise TooLargeError
        columns[:, _layout.SHIFT] = shifts
        gains = np.rint(gains * np.exp2(shifts)[:, None])
        widths = np.ceil(widths / in_use).clip(0, formats.FULL_SCALE)
    columns[:, _layout.GATE] = widths
    return np.concatenate([head, np.hstack([columns, gains]).ravel()])
