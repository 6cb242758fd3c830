"""Counts over a run that arrives in blocks of rounds."""

from typing import NamedTuple

import numpy as np

from freshmote_sim.arrays import Indices, Mask

Tally = dict[str, int]  # count, first_round and last_round


def tally(earlier: Tally | None, rounds: Indices) -> Tally:
    """`earlier`, with the further rounds in which the same thing happened."""
    earlier = earlier or {"count": 0, "first_round": int(rounds[0])}
    return earlier | {"count": earlier["count"] + len(rounds), "last_round": int(rounds[-1])}


class Streak(NamedTuple):
    length: int
    last_round: int
    total: int  # of all the column's streaks


class Streaks:
    """For each column, the longest unbroken run of something."""

    def __init__(self, columns: int) -> None:
        self._open, self._longest, self._last_rounds, self._totals = np.zeros((4, columns), int)

    def add(self, first: int, extends: Mask, ends: Mask) -> None:
        """Both are (rounds, columns), from round `first`. Where neither holds, a streak pauses."""
        if not (extends.any() or self._open.any()):
            return
        counts = self._open + np.cumsum(extends, axis=0)
        lengths = counts - np.maximum.accumulate(counts * ends, axis=0)
        self._totals += counts[-1] - self._open
        self._open = lengths[-1]
        longer = np.flatnonzero(lengths.max(axis=0) > self._longest)
        peaks = lengths[:, longer].argmax(axis=0)
        self._longest[longer], self._last_rounds[longer] = lengths[peaks, longer], first + peaks

    def longest(self, column: int) -> Streak:
        figures = self._longest, self._last_rounds, self._totals
        return Streak(*(int(figure[column]) for figure in figures))
