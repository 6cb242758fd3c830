"""Timekeeping for motes that meet only in a short window (docs/power.md).

Sleep clocks are too poor to be followed blindly, and motes that all learn from each other can
talk their pace up without end. So one mote is the root, and never learns. Its time spreads like a
substate: each frame names its sender's root and how old that news is, and the freshest wins.
"""

import micropython
from micropython import const

from . import formats, frame
from .buffers import get16
from .clock import RoundClock
from .mote import Mote
from .paced_ticks import MOST_RATE, PacedTicks
from .timekeeper import IN_STEP, JUMPED, OUT_OF_STEP, Timekeeper

# Flags in a frame's age of the root.
_ALONE = const(0x8000)
_LEARNING = const(0x4000)  # its pace is not yet one to be followed
_LONGEST = const(0x3FFF)  # counts of rounds and windows stop here
_MEMORY = const(8)  # windows over which the drift is averaged
_LESSONS = const(2)  # windows that a mote must be led in before it has learned
_MOST_ADRIFT = const(14)
NO_ROUND = const(-1)


class RootClock(Timekeeper):
    def __init__(
        self, mote: Mote, clock: RoundClock, jitter: int, ticks: PacedTicks, settings: dict
    ) -> None:
        super().__init__(mote, clock, jitter, settings["every"])
        self._ticks = ticks
        self._rank: int = settings["rank"]  # the lowest is the root of those that start together
        self._patience: int = settings["patience"]  # windows without news of the root
        self._drift: int = settings["drift"]  # the most that two clocks part between windows
        self._near: int = settings["guard"]
        self._reach = max(mote.most_behind, self._drift + self._near)
        self.root, self.age = self._rank, 0
        self.silent = 0  # windows since a neighbour had this root
        self.adrift = 0  # and since its pace was last known to be right
        self.is_alone = True
        self.owes_reply = False  # to a mote that should follow this one, and may not hear it
        # The latest reading of a clock whose window is elsewhere: a stranger's, or its own of old.
        self.other_round, self.other_phase = NO_ROUND, 0
        self._has_jumped = self._has_window = False
        self.start_learning()
        self._open_window()

    def start_learning(self) -> None:
        self.spread = self._drift  # how far from this clock a neighbour's is to be expected
        self._lessons = self._unled_rounds = self._correction = self._worst = 0
        self._weight = self._last_correction = 0
        self._old_rate = self._ticks.rate

    def open_round(self) -> None:
        Timekeeper.open_round(self)
        self._unled_rounds = min(self._unled_rounds + 1, _LONGEST)
        if self._has_window or self._has_company:
            self._close_window()
            self._open_window()
        self._has_window = self._mote.round % self._every == 0

    def is_learning(self) -> bool:
        return self.age > 0 and self._lessons < _LESSONS

    def _open_window(self) -> None:
        self._best_root = self.root
        self._best_age = self.age | (_LEARNING if self.is_learning() else 0)
        self._best_sender = self._mote.image.node
        self._has_company = self._is_led = False
        self._correction = self._worst = 0
        self._old_rate = self._ticks.rate
        self._mote.name_root(self.root, self._best_age | (_ALONE if self.is_alone else 0))

    @micropython.native
    def _close_window(self) -> None:
        if self._is_led:
            self._count_lesson()
            self.root, self.age = self._best_root, (self._best_age & _LONGEST) + 1
        elif self.age:
            self.age += 1
        if self.age > self._patience or (self.root == self._rank and not self._has_jumped):
            self.root, self.age = self._rank, 0
        if self.age == 0 and self._ticks.rate:
            # A new root lets go of its predecessor's pace, slowly enough to be followed.
            self._ticks.rate -= 1 if self._ticks.rate > 0 else -1
        is_anchored = self._has_company and not self.is_learning()
        self.adrift = 0 if is_anchored or self._is_taught() else min(self.adrift + 1, _MOST_ADRIFT)
        if not self._has_company:
            self.silent = min(self.silent + 1, _LONGEST)
            self.is_alone = self.is_alone or self.silent > formats.WIDENINGS
            return
        self.silent, self.is_alone = 0, False
        if not self.is_learning():
            self.spread = min(self._drift, max(2 * self._worst, self.spread * 2 // 3))

    def _is_taught(self) -> bool:
        return self._is_led and self._best_age < _LEARNING

    def _count_lesson(self) -> None:
        if self._unled_rounds > self._every:
            self._lessons = min(self._lessons + self._is_taught(), _LESSONS)
            self._weight = min(self._weight + 1, 2 * _MEMORY - 1)
        # Two large steps the same way: the pace has changed, and the past is no guide.
        large = 2 * self._near
        last, self._last_correction = self._last_correction, self._correction
        if min(last, self._correction) > large or max(last, self._correction) < -large:
            self._weight = min(self._weight, 2)
        self._unled_rounds = 1

    @micropython.native
    def _learn(self) -> None:
        rounds = self._unled_rounds
        if rounds < self._every:
            return  # it has only just begun
        weight = max(1, (self._weight // 2 + 1) * self._every // rounds)
        error = max(-0xFFFFFF, min(0xFFFFFF, self._correction)) * 32 // rounds
        unit = weight * max(1, self._period >> 15)
        rate = self._old_rate + (error + unit // 2) // unit
        self._ticks.rate = max(-MOST_RATE, min(MOST_RATE, rate))

    @micropython.native
    def hear(self, buffer: bytearray, outcome: int, skew: int) -> int:
        mote = self._mote
        is_checked = outcome == formats.USED or outcome == formats.AHEAD
        if not (is_checked or mote.is_authentic(buffer)):
            return OUT_OF_STEP
        lead = frame.lead(buffer, mote.era, mote.round)
        if lead == 0 and -self._reach <= skew <= self._reach:
            self._keep_company(buffer, skew)
            return IN_STEP
        self._note_own_time()
        verdict = self._judge(buffer, lead, skew)
        if verdict == JUMPED:
            self._join(buffer)
        else:
            self.other_round, self.other_phase = frame.round_of(buffer), frame.phase_of(buffer)
            self.owes_reply = not self._outranks(buffer, lead > 0 or (lead == 0 and skew > 0))
        return verdict

    def _note_own_time(self) -> None:
        """Before it leaves its window, so that it can go back and tell those who are left."""
        if not self.is_alone:
            self.other_round, self.other_phase = self._mote.round, self._clock.phase()

    def _outranks(self, buffer: bytearray, is_ahead: bool) -> bool:
        """A mote that has been lost does not take a whole network with it."""
        if (get16(buffer, formats.ROOT_AGE_AT) >= _ALONE) != self.is_alone:
            is_ahead = self.is_alone
        return Timekeeper._outranks(self, buffer, is_ahead)

    def _join(self, buffer: bytearray) -> None:
        self.root = get16(buffer, formats.ROOT_AT)
        self.age = 1 + (get16(buffer, formats.ROOT_AGE_AT) & _LONGEST)
        self.silent, self.is_alone = 0, False
        self._has_jumped, self._has_window = True, False
        self.start_learning()
        self._unled_rounds = -1  # the round is about to be opened again
        self._open_window()

    @micropython.native
    def _keep_company(self, buffer: bytearray, skew: int) -> None:
        self.lonely_rounds = 0
        self._mote.doubts_clock = False
        if self._is_better(buffer):
            self._follow(buffer, skew)
        elif abs(skew) > self._near:
            self.owes_reply = True
        if get16(buffer, formats.ROOT_AT) == self._best_root:
            self._has_company = True
            self._worst = max(self._worst, abs(skew) // (1 + self.silent))

    @micropython.native
    def _is_better(self, buffer: bytearray) -> bool:
        root, age = get16(buffer, formats.ROOT_AT), get16(buffer, formats.ROOT_AGE_AT)
        if frame.is_in_doubt(buffer):
            return False
        if root != self._best_root:
            if self.is_alone != (age >= _ALONE) and not self._is_led:
                return self.is_alone
            return root < self._best_root
        age &= _LEARNING | _LONGEST
        if age != self._best_age:
            return age < self._best_age
        return frame.sender_of(buffer) < self._best_sender

    @micropython.native
    def _follow(self, buffer: bytearray, skew: int) -> None:
        root = get16(buffer, formats.ROOT_AT)
        if root != self._best_root and abs(skew) > 2 * (self._near + self.spread):
            self._note_own_time()
            self.start_learning()  # another root's time is elsewhere, which says nothing of pace
        self._best_root = root
        self._best_age = get16(buffer, formats.ROOT_AGE_AT) & (_LEARNING | _LONGEST)
        self._best_sender = frame.sender_of(buffer)
        self._is_led = True
        self._correction += skew
        self._clock.set_phase(max(0, self._clock.phase() + skew))
        self._learn()
