"""Listening outside the window, for motes that are missing from it, at a bounded cost.

A window that may be anywhere is found within n rounds only by listening for 1/n of the time. A mote
listens in random slices for 1/160 of the time during 512 windows, and for 1/640 from then on. If it
has heard the missing mote before, it spends half of that near its own window. One that hears
another network answers at once and visits that window, and one that jumps visits its old window, to
fetch the others.
"""

import micropython
from micropython import const

from .. import formats
from ..mote import Mote

_VISITS = const(4)  # to another clock's window, after it was last heard of
_MOST_DEBT = const(12)  # visits that may be paid for later
_NEAR_SHIFT = const(13)  # a lost mote expects to have drifted by some 120 ppm


class Search:
    """Each round earns some listening time while a mote is missing. `first` and `last` are the
    phases between which this round spends it."""

    def __init__(self, mote: Mote, settings: dict) -> None:
        self.first = self.last = 0
        self._mote = mote
        self._period = mote.image.period_ticks
        self._every: int = settings["every"]
        self._middle: int = settings["middle"]  # of the window
        self._slice: int = settings["slice"]
        self._cost: int = self._slice + settings["start"]
        self.visit_reach: int = min(settings["drift"] + settings["length"], self._period // 2)
        self._credit = self._rounds = self._visit_rounds = 0
        self._visit_round = self._visit_phase = 0
        self._dice = 1 + (12345 + 7919 * mote.image.node) % 65536
        self._stays_near = False

    @micropython.native
    def open_round(self, silent: int) -> None:
        """`silent` counts the windows since it had company, if it is lost."""
        mote = self._mote
        self.first = self.last = 0
        if self._visit_rounds:
            self._visit_rounds -= 1
            self._credit -= 2 * self.visit_reach // self._every
        freshness = mote.observer.freshness
        missed = freshness.longest_silence()
        is_needed = silent > 0 or missed > mote.image.max_age
        is_keen = self._rounds < formats.KEEN_WINDOWS * self._every
        self._rounds = self._rounds + is_keen if is_needed else 0
        if self._credit < (2 * self._cost if is_needed else 0):
            self._credit += self._period // (formats.KEEN_SHARE if is_keen else formats.IDLE_SHARE)
        # By chance, or it might keep to rounds in which the others' radios are off.
        if is_needed and self._credit >= self._cost and self._throw() & 3:
            # Whoever was here once has drifted only so far. One never heard may be anywhere.
            self._spend(silent * self._every or (missed if missed < freshness.rounds_up else 0))

    @micropython.native
    def _spend(self, rounds_apart: int) -> None:
        """A slice may run on into the next round."""
        span, is_near = self._period, rounds_apart and self._stays_near
        if is_near:
            span = (span >> _NEAR_SHIFT) * min(2 * rounds_apart, 1 << _NEAR_SHIFT)
        first = self._middle - (span + self._slice) // 2 + (span >> 10) * (self._throw() >> 6)
        if is_near and (self._mote.round + (first < 0)) % self._every:
            return
        self._stays_near = not self._stays_near
        self._credit -= self._cost
        self.first = first % self._period
        self.last = self.first + self._slice

    def _throw(self) -> int:
        self._dice = self._dice * 4099 % 65537
        return self._dice - 1

    @micropython.native
    def plan_visits(self, other_round: int, other_phase: int, phase: int) -> None:
        """Another clock reads that round and phase now, at this mote's `phase`."""
        if self._credit // _MOST_DEBT < -2 * self.visit_reach:
            return
        self._visit_round = (self._mote.round - other_round) % self._every
        self._visit_phase = phase + self._middle - other_phase
        self._visit_rounds = _VISITS * self._every + 1

    def visit(self, rounds_on: int) -> int:
        """The middle of that round's visit, as a phase of this round. Two periods if none."""
        if self._visit_rounds and (self._mote.round + rounds_on) % self._every == self._visit_round:
            return self._visit_phase + rounds_on * self._period
        return 2 * self._period
