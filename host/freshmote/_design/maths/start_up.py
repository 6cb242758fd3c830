"""The start in phases, each with the covariance that it adds to a node's copies.

A phase lasts until the rounds since the start have doubled. Phase 0 is the time after the last, and
the earliest has the highest number. A mote tells the phase from its copies' uncertainty indices.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from freshmote_sim.arrays import Floats, Indices

from .copies import Copies
from .observer import Observer
from .schedule import Schedule

_FIRST_PHASE = 8  # rounds; before it, news has hardly spread
_TYPICAL_ROUND = 1.2  # of a phase, over its first


@dataclass(frozen=True)
class StartUp:
    first_rounds: Indices  # of each phase but 0
    phases: Indices  # (sources, uncertainty indices): the phase that a copy shows
    excesses: Floats  # (phases, words, words): over the usual covariance; block diagonal
    blocks: list[slice]

    @classmethod
    def of(cls, observer: Observer, copies: Copies, schedules: list[Schedule]) -> "StartUp":
        shares = [observer.shares[rows] for rows in observer.readings]
        rates = [1 - np.prod(1 - share) for share in shares]  # of rounds that have a reading
        gaps = [np.rint(1 / share) for share in shares]
        sources = list(zip(schedules, gaps, rates, observer.layout.sizes, strict=True))
        last = max(schedule.settles_at(gap) / rate for schedule, gap, rate, _ in sources)
        count = int(np.ceil(np.log2(max(last / _FIRST_PHASE, 1))))
        first_rounds = _FIRST_PHASE << np.arange(count)[::-1]

        phases = np.zeros((len(sources), max(len(s.uncertainties) for s in schedules)), np.int64)
        for row, schedule, rate in zip(phases, schedules, rates, strict=True):
            rounds = schedule.first_counts() / rate if schedule.is_quick else np.zeros(0)
            row[: len(rounds)] = (rounds[:, None] < 2 * first_rounds).sum(axis=1)

        excesses = [np.zeros_like(copies.usual)]
        for k in _TYPICAL_ROUND * first_rounds:
            parts = [one.excess_at(int(k * rate), gap, size) for one, gap, rate, size in sources]
            excess = scipy.linalg.block_diag(*parts)
            # A copy's errors turn into other words as it ages, so weights must suit both.
            excesses.append((excess + copies.aged(excess)) / 2)
        return cls(first_rounds, phases, np.array(excesses), observer.layout.blocks)

    def added_variances(self, views: Floats) -> Floats:
        """(phases, views)"""
        parts = [(views[:, b] @ self.excesses[:, b, b] * views[:, b]).sum(-1) for b in self.blocks]
        return np.sum(parts, axis=0)
