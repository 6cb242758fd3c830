"""Keeps a mote's rounds synchronised with its neighbours' (docs/method.md).

Motes that all learned from each other could talk their pace up without end. So one is the time
source, and follows nobody. Its time spreads like a substate: each frame names its sender's time
source and the age of that news, in windows, and the youngest wins.

A mote sets its clock by that news, and corrects its pace by an eighth of the error, or more while
the error is large. Nobody follows a newcomer until it has learned its pace. A correction is at most
1% of the time since the last one, so a clock at a wrong pace is left behind. A step back is at most
what two clocks can drift, unless two windows running ask for more, since the frame may only have
been held up. When news of the time source is older than max_age and twice the number of motes, the
next takes over. It keeps the pace, and lets go of it by 1 ppm a window.

A mote starts at round 0, which a live network ignores. On hearing an unsynchronised clock:

- If it has had no neighbour yet and that clock is ahead, it jumps to it at once.
- If their paces agree within 1%, it jumps if that clock wins. A sound clock beats a suspect one;
  then a time source to which no link leads wins; then a mote that is not isolated; and then the
  later round.
- If their paces differ and the mote is isolated, it suspects its own clock. Two clocks cannot tell
  which is wrong, so a sound mote that hears only a faulty one does so too.

After a jump the mote starts late, since the copies that it held were of another instant.
"""

import micropython
from micropython import const

from .. import formats
from ..arithmetic.buffers import get16
from ..mote import Mote
from ..radio import frame
from .clock import RoundClock
from .pace_trials import OTHER_PACE, PACE_SHARE, SAME_PACE, PaceTrials
from .paced_ticks import PacedTicks

# Flags in a frame's age of the time source.
_ISOLATED = const(0x8000)
_LEARNING = const(0x4000)  # its pace is not yet one to be followed
_LONGEST = const(0x3FFF)  # counts of rounds and windows stop here

_TOLERANCE_SHARE = const(8)  # clocks within this part of a period of each other are synchronised
_ISOLATED_AFTER = const(2)  # silent windows
_MEMORY = const(8)  # windows over which the drift is averaged
_LESSONS = const(2)  # windows that a mote must be led in before it has learned
_MOST_ADRIFT = const(14)
_MOST_UNLED = const(128)  # rounds; it keeps the limits on a correction small ints


class Timekeeper:
    """`jitter` is the most ticks by which a frame can be held up on its way."""

    def __init__(
        self, mote: Mote, clock: RoundClock, ticks: PacedTicks, jitter: int, settings: dict
    ) -> None:
        self._mote, self._clock, self._ticks = mote, clock, ticks
        self._period = mote.image.period_ticks
        self._every: int = settings["every"]
        self._rank: int = settings["rank"]  # of those that meet, the lowest is the time source
        self._can_hear = self._rank >= formats.FIRST_HEARING_RANK
        self._usual_delay: int = settings["usual_delay"]  # of a frame, at most
        self._patience: int = settings["patience"]  # windows without news of the time source
        self._drift: int = settings["drift"]  # the most that two clocks part between windows
        self._most_rate: int = settings["most_rate"]
        self._near: int = settings["guard"]
        self._trials = PaceTrials(self._period, jitter, self._every)
        mote.most_ahead = max(self._period // _TOLERANCE_SHARE, self._drift)
        mote.most_behind = mote.most_ahead + jitter
        self.source, self.age = self._rank, 0
        self.silent = 0  # windows since a neighbour had this time source
        self.adrift = 0  # and since its pace was last known to be right
        self.is_isolated = self._can_hear
        self.steps = 0  # how often it has left for another time source's distant time; it wraps
        self._is_new = True  # it has had no company yet, and so has no time to defend
        self._has_joined = self._has_window = self._was_ahead = False
        self.start_learning()
        self._open_window()

    def start_learning(self) -> None:
        self.spread = self._drift  # how far from this clock a neighbour's is to be expected
        self._lessons = self._unled_rounds = self._correction = self._worst = 0
        self._weight = self._last_correction = 0
        self._old_rate = self._ticks.rate

    def is_learning(self) -> bool:
        return self.age > 0 and self._lessons < _LESSONS

    @micropython.native
    def expect_round(self, number: int) -> None:
        """Once a round, far from the slots: what is heard from now on belongs to that round."""
        self._trials.next_round()
        self._unled_rounds = min(self._unled_rounds + 1, _LONGEST)
        if self._has_window or self._has_company or self._is_led:
            self._close_window()
            self._open_window()
        self._has_window = number % self._every == 0

    def _open_window(self) -> None:
        self._best_source = self.source
        self._best_age = self.age | (_LEARNING if self.is_learning() else 0)
        self._best_sender = self._mote.image.node
        self._has_company = self._is_led = self._is_ahead = False
        self._correction = self._worst = 0
        self._old_rate = self._ticks.rate
        flag = _ISOLATED if self.is_isolated else 0
        self._mote.name_time_source(self.source, self._best_age | flag)

    @micropython.native
    def _close_window(self) -> None:
        if self._is_led:
            self._count_lesson()
            self.source, self.age = self._best_source, (self._best_age & _LONGEST) + 1
        elif self.age:
            self.age += 1
        if self.age > self._patience or (self.source == self._rank and not self._has_joined):
            self.source, self.age = self._rank, 0
        if self.age == 0 and self._ticks.rate:
            # A new time source lets go of its predecessor's pace, slowly enough to be followed.
            self._ticks.rate -= 1 if self._ticks.rate > 0 else -1
        is_anchored = self._has_company and not self.is_learning()
        self.adrift = 0 if is_anchored or self._is_taught() else min(self.adrift + 1, _MOST_ADRIFT)
        if not self._has_company:
            self.silent = min(self.silent + 1, _LONGEST)
            self.is_isolated |= self._can_hear and self.silent >= _ISOLATED_AFTER
            return
        self.silent = 0
        self.is_isolated = self._is_new = False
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
        self._unled_rounds, self._was_ahead = 1, self._is_ahead

    @micropython.native
    def hear(self, buffer: bytearray, outcome: int, skew: int) -> int:
        """A neighbour's frame, stamped `skew` ticks later in its round than it is now in ours."""
        mote = self._mote
        lead = frame.lead(buffer, mote.era, mote.round)
        offset = max(-2, min(lead, 2)) * self._period + skew
        is_synchronised = -1 <= lead <= 1 and -mote.most_behind <= offset <= mote.most_ahead
        is_better = is_synchronised and self._is_better(buffer)
        if is_synchronised and self._has_company and not is_better and abs(offset) <= self._worst:
            return frame.UNCHECKED  # it tells nothing new, and so must change nothing
        if not (outcome == formats.USED or outcome == formats.AHEAD or mote.is_authentic(buffer)):
            return frame.IGNORED
        if not is_synchronised:
            return self._judge(buffer, lead, skew)
        mote.has_suspect_clock = False
        self._trials.end(buffer)
        if is_better and not self._follow(buffer, offset):
            return frame.STRONGER
        if get16(buffer, formats.TIME_SOURCE_AT) == self._best_source:
            self._has_company = True
            self._worst = max(self._worst, abs(offset) // (1 + self.silent))
        return frame.SYNCHRONISED if is_better or abs(offset) <= self._near else frame.STRAYING

    @micropython.native
    def _is_better(self, buffer: bytearray) -> bool:
        source, age = get16(buffer, formats.TIME_SOURCE_AT), get16(buffer, formats.TIME_AGE_AT)
        if frame.has_suspect_clock(buffer):
            return False
        if source != self._best_source:
            if self.is_isolated != (age >= _ISOLATED) and not self._is_led:
                return self.is_isolated
            return source < self._best_source
        age &= _LEARNING | _LONGEST
        if age != self._best_age:
            return age < self._best_age
        return frame.sender_of(buffer) < self._best_sender

    @micropython.native
    def _follow(self, buffer: bytearray, offset: int) -> bool:
        """False if that would take it back into the last round; it can at that clock's slots."""
        source = get16(buffer, formats.TIME_SOURCE_AT)
        age = get16(buffer, formats.TIME_AGE_AT) & (_LEARNING | _LONGEST)
        if source != self._best_source and abs(offset) > 2 * (self._near + self.spread):
            if offset < 0:  # in part, it may only have been held up
                offset = min(0, offset + self._usual_delay)
            if self._clock.phase() + offset < 0:
                return False
            self.steps = (self.steps + 1) & 0xFFFF
            self.start_learning()  # another source's time is elsewhere, which says nothing of pace
            self._mote.name_time_source(source, (age + 1) | _LEARNING)
        else:
            offset = self._credible(self._correction + offset) - self._correction
            self._correction += offset
            self._learn()
        self._best_source, self._best_age = source, age
        self._best_sender = frame.sender_of(buffer)
        self._is_led = True
        self._clock.set_phase(max(0, self._clock.phase() + offset))
        return True

    @micropython.native
    def _credible(self, correction: int) -> int:
        """A clock at a wrong pace is not followed, and a frame that was held up tells no time."""
        rounds = min(max(self._unled_rounds, 1) + self.is_learning() * self._every, _MOST_UNLED)
        drift = rounds * (self._drift // self._every)
        most = max(drift, rounds * (self._period // PACE_SHARE))
        # More than the radio's delay can explain. Once may be a stall; twice running is the clock.
        self._is_ahead = correction < -drift - self._usual_delay
        if self._is_ahead and self._was_ahead:
            return max(correction + self._usual_delay, -most)
        return max(-drift, min(correction, most))

    @micropython.native
    def _learn(self) -> None:
        rounds = self._unled_rounds
        if rounds < self._every:
            return  # it has only just begun
        weight = max(1, (self._weight // 2 + 1) * self._every // rounds)
        error = max(-0xFFFFFF, min(0xFFFFFF, self._correction)) * 32 // rounds
        unit = weight * max(1, self._period >> 15)
        rate = self._old_rate + (error + unit // 2) // unit
        self._ticks.rate = max(-self._most_rate, min(self._most_rate, rate))

    @micropython.native
    def _judge(self, buffer: bytearray, lead: int, skew: int) -> int:
        """Of two networks, one with a sound clock wins; then one whose time source hears nobody,
        and so cannot come over; then one with company; then the older."""
        mote = self._mote
        is_ahead = lead > 0 or (lead == 0 and skew > 0)
        is_suspect = frame.has_suspect_clock(buffer)
        if self._is_new and is_ahead and not is_suspect:
            return self._join(buffer, skew)
        pace = self._trials.pace_of(buffer, lead, skew)
        if pace == OTHER_PACE and self.is_isolated and not self._has_company:
            mote.has_suspect_clock = True  # one of the two is wrong, and nobody vouches for ours
        if is_suspect != mote.has_suspect_clock:
            it_wins = mote.has_suspect_clock
        elif (get16(buffer, formats.TIME_SOURCE_AT) ^ self.source) & formats.FIRST_HEARING_RANK:
            it_wins = self.source >= formats.FIRST_HEARING_RANK
        elif (get16(buffer, formats.TIME_AGE_AT) >= _ISOLATED) != self.is_isolated:
            it_wins = self.is_isolated
        else:
            it_wins = is_ahead
        if not it_wins:
            return frame.WEAKER
        return self._join(buffer, skew) if pace == SAME_PACE else frame.STRONGER

    @micropython.native
    def _join(self, buffer: bytearray, skew: int) -> int:
        mote = self._mote
        self._clock.set_phase(max(0, min(self._clock.phase() + skew, self._period - 1)))
        mote.era, mote.round = frame.era_of(buffer), frame.round_of(buffer)
        self.source = get16(buffer, formats.TIME_SOURCE_AT)
        self.age = 1 + (get16(buffer, formats.TIME_AGE_AT) & _LONGEST)
        mote.has_suspect_clock = self._is_new = self.is_isolated = False
        self._has_joined, self._has_window = True, mote.round % self._every == 0
        self.steps = (self.steps + 1) & 0xFFFF
        self.silent = 0
        self._trials.end_all()
        self.start_learning()
        self._open_window()
        return frame.JOINED
