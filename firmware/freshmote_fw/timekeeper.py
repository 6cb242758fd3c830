"""Keeps a mote's rounds in step with its neighbours', with no master (docs/method.md).

A mote follows the most advanced clock that it hears, if that clock keeps the same pace as its own.
A stamp is always a little old when it arrives, so following it never overshoots.
"""

from array import array

import micropython
from micropython import const

from . import formats, frame
from .clock import RoundClock
from .mote import Mote

OUT_OF_STEP = const(0)
IN_STEP = const(1)
JUMPED = const(2)
LATE = const(3)

_IN_STEP_SHARE = const(8)  # clocks within this part of a period of each other are in step
_PACE_SHARE = const(100)  # and those that drift apart by this part of each round keep one pace
_LONELY_ROUNDS = const(2)  # this and the next count rounds in which the radios are on
_LONGEST_TRIAL = const(32)  # rounds over which a stranger's pace is measured
_TRIALS = const(8)  # strangers on trial at once
# A trial: whose it is, from 1; its lead and skew when it began; that frame's round; rounds since.
_SENDER = const(0)
_LEAD = const(1)
_SKEW = const(2)
_ROUND = const(3)
_ROUNDS = const(4)
_TRIAL = const(5)
_UNKNOWN = const(0)
_SAME_PACE = const(1)
_OTHER_PACE = const(2)


class Timekeeper:
    """`jitter` is the most ticks by which a frame can be held up on its way."""

    def __init__(self, mote: Mote, clock: RoundClock, jitter: int, every: int) -> None:
        self._mote = mote
        self._clock = clock
        self._period = mote.image.period_ticks
        self._jitter = jitter
        self._every = every
        self._lonely = _LONELY_ROUNDS * every
        mote.most_ahead = self._period // _IN_STEP_SHARE
        mote.most_behind = mote.most_ahead + jitter
        self.lonely_rounds = self._lonely  # since a neighbour was in step
        self._is_new = True  # it has never been in step for a round, and so has no time to defend
        self._slew = 0  # ticks that this round may still be shortened by
        self._most_slew = min(every * (self._period // _PACE_SHARE), mote.most_ahead)
        self._trials = array("i", [0] * (_TRIALS * _TRIAL))

    @micropython.native
    def open_round(self) -> None:
        if self.lonely_rounds == 0:
            self._is_new = False
        self.lonely_rounds = min(self.lonely_rounds + 1, 0xFFFF)
        self._slew = self._period if self._is_new else self._most_slew
        trials = self._trials
        for at in range(0, _TRIALS * _TRIAL, _TRIAL):
            if trials[at + _SENDER]:
                trials[at + _ROUNDS] += 1
                if trials[at + _ROUNDS] > _LONGEST_TRIAL * self._every:
                    trials[at + _SENDER] = 0

    @micropython.native
    def hear(self, buffer: bytearray, outcome: int, skew: int) -> int:
        """A neighbour's frame, stamped `skew` ticks later in its round than it is now in ours."""
        lead = frame.lead(buffer, self._mote.era, self._mote.round)
        if lead == 0 and -self._mote.most_behind <= skew <= self._mote.most_ahead:
            self._keep_step(buffer, outcome, skew)
            return IN_STEP
        if outcome == formats.AHEAD:
            return self._judge(buffer, lead, skew)
        # A clock that is behind, or a replayed frame, matters only to a mote with no company.
        if self.lonely_rounds > self._lonely and self._mote.is_authentic(buffer):
            return self._judge(buffer, lead, skew)
        return LATE if lead >= -1 else OUT_OF_STEP

    @micropython.native
    def _keep_step(self, buffer: bytearray, outcome: int, skew: int) -> None:
        mote = self._mote
        if outcome == formats.STALE and mote.doubts_clock and not mote.is_authentic(buffer):
            return
        self.lonely_rounds = 0
        mote.doubts_clock = False
        self._trials[self._trial_of(buffer) + _SENDER] = 0
        if outcome == formats.AHEAD and not frame.is_in_doubt(buffer):
            skew = min(skew, self._slew)
            self._slew -= skew
            self._clock.advance(skew)

    @micropython.native
    def _judge(self, buffer: bytearray, lead: int, skew: int) -> int:
        is_ahead = lead > 0 or (lead == 0 and skew > 0)
        if self._is_new and is_ahead and not frame.is_in_doubt(buffer):
            return self._jump(buffer, skew)
        pace = self._pace(buffer, lead, skew)
        if pace == _OTHER_PACE and self.lonely_rounds > self._lonely:
            self._mote.doubts_clock = True  # one of the two is wrong, and nobody vouches for ours
        if pace == _SAME_PACE and self._outranks(buffer, is_ahead):
            return self._jump(buffer, skew)
        return OUT_OF_STEP if is_ahead or lead < -1 else LATE

    def _outranks(self, buffer: bytearray, is_ahead: bool) -> bool:
        if frame.is_in_doubt(buffer) == self._mote.doubts_clock:
            return is_ahead
        return self._mote.doubts_clock

    def _trial_of(self, buffer: bytearray) -> int:
        return frame.sender_of(buffer) % _TRIALS * _TRIAL

    @micropython.native
    def _pace(self, buffer: bytearray, lead: int, skew: int) -> int:
        at = self._trial_of(buffer)
        pace = _UNKNOWN
        if self._trials[at + _SENDER] == frame.sender_of(buffer) + 1:
            if self._trials[at + _ROUNDS] and self._trials[at + _ROUND] != frame.round_of(buffer):
                pace = self._compare(at, lead, skew)
            if pace == _UNKNOWN:
                return pace
        elif self._trials[at + _SENDER]:
            return pace  # another's trial is under way; it ends with a verdict, or in time
        self._begin_trial(buffer, lead, skew)
        if pace == _OTHER_PACE:
            self._trials[at + _SENDER] = 0
        return pace

    @micropython.native
    def _begin_trial(self, buffer: bytearray, lead: int, skew: int) -> None:
        at = self._trial_of(buffer)
        self._trials[at + _SENDER] = frame.sender_of(buffer) + 1
        self._trials[at + _LEAD] = lead
        self._trials[at + _SKEW] = skew
        self._trials[at + _ROUND] = frame.round_of(buffer)
        self._trials[at + _ROUNDS] = 0

    @micropython.native
    def _compare(self, at: int, lead: int, skew: int) -> int:
        if not lead - 1 <= self._trials[at + _LEAD] <= lead + 1:
            return _OTHER_PACE
        drift = (lead - self._trials[at + _LEAD]) * self._period + skew - self._trials[at + _SKEW]
        drift = abs(drift) - self._trials[at + _ROUNDS] * (self._period // _PACE_SHARE)
        if drift <= 0:
            return _SAME_PACE
        return _OTHER_PACE if drift > self._jitter else _UNKNOWN

    @micropython.native
    def _jump(self, buffer: bytearray, skew: int) -> int:
        mote = self._mote
        self._clock.set_phase(max(0, min(self._clock.phase() + skew, self._period - 1)))
        mote.era = frame.era_of(buffer)
        mote.round = frame.round_of(buffer)
        mote.doubts_clock = self._is_new = False
        self.lonely_rounds = 0
        for at in range(0, _TRIALS * _TRIAL, _TRIAL):
            self._trials[at + _SENDER] = 0
        return JUMPED
