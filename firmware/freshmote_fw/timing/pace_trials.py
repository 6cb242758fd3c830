"""Times strangers' clocks, since one that runs at another pace must not be joined."""

from array import array

import micropython
from micropython import const

from ..radio import frame

UNKNOWN_PACE = const(0)
SAME_PACE = const(1)
OTHER_PACE = const(2)
PACE_SHARE = const(100)  # clocks that drift apart by this part of each round keep one pace

_LONGEST_TRIAL = const(32)  # windows
_TRIALS = const(8)  # strangers on trial at once
# A trial: whose it is, from 1; its lead and skew when it began; that frame's round; rounds since.
_SENDER = const(0)
_LEAD = const(1)
_SKEW = const(2)
_ROUND = const(3)
_ROUNDS = const(4)
_TRIAL = const(5)


def _trial_of(buffer: bytearray) -> int:
    return frame.sender_of(buffer) % _TRIALS * _TRIAL


class PaceTrials:
    def __init__(self, period: int, jitter: int, every: int) -> None:
        self._period, self._jitter = period, jitter
        self._longest = _LONGEST_TRIAL * every
        self._trials = array("i", [0] * (_TRIALS * _TRIAL))

    @micropython.native
    def next_round(self) -> None:
        trials = self._trials
        for at in range(0, _TRIALS * _TRIAL, _TRIAL):
            if trials[at + _SENDER]:
                trials[at + _ROUNDS] += 1
                if trials[at + _ROUNDS] > self._longest:
                    trials[at + _SENDER] = 0

    def end(self, buffer: bytearray) -> None:
        self._trials[_trial_of(buffer) + _SENDER] = 0

    @micropython.native
    def end_all(self) -> None:
        for at in range(0, _TRIALS * _TRIAL, _TRIAL):
            self._trials[at + _SENDER] = 0

    @micropython.native
    def pace_of(self, buffer: bytearray, lead: int, skew: int) -> int:
        """The frame is `lead` rounds and `skew` ticks ahead of this mote's clock."""
        trials, at, sender = self._trials, _trial_of(buffer), frame.sender_of(buffer) + 1
        pace = UNKNOWN_PACE
        if trials[at + _SENDER] == sender:
            if trials[at + _ROUNDS] and trials[at + _ROUND] != frame.round_of(buffer):
                pace = self._compare(at, lead, skew)
            if pace == UNKNOWN_PACE:
                return pace
        elif trials[at + _SENDER]:
            return pace  # another's trial is under way; it ends with a verdict, or in time
        trials[at + _SENDER] = 0 if pace == OTHER_PACE else sender
        trials[at + _LEAD] = lead
        trials[at + _SKEW] = skew
        trials[at + _ROUND] = frame.round_of(buffer)
        trials[at + _ROUNDS] = 0
        return pace

    @micropython.native
    def _compare(self, at: int, lead: int, skew: int) -> int:
        if not lead - 1 <= self._trials[at + _LEAD] <= lead + 1:
            return OTHER_PACE
        drift = (lead - self._trials[at + _LEAD]) * self._period + skew - self._trials[at + _SKEW]
        drift = abs(drift) - self._trials[at + _ROUNDS] * (self._period // PACE_SHARE)
        if drift <= 0:
            return SAME_PACE
        return OTHER_PACE if drift > self._jitter else UNKNOWN_PACE
