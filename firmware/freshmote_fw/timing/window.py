"""Rounds in which the radio is off, except for a short window around the slots.

The radio is started ahead by the time that it last took, and listens for a guard before and after
the slots. A synchronised mote's guard allows for twice the skew that it has lately seen. The guard
doubles after each silent window, and after eight the mote searches instead. Until a mote has
learned its drift, its guard is all that two clocks can have parted, which is what limits
radio.every. Sleep comes in pieces, so that the watchdog is fed.
"""

import time

import micropython
from micropython import const

from .. import formats
from ..mote import Mote
from ..radio import frame
from .search import Search
from .standalone import Standalone

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..contracts import Sensor, Ticks
    from ..radio.supervisor import SupervisedRadio
    from .epoch import Epoch

_FIRST_WINDOWS = const(2)  # through which a new mote listens without a break
_ELSEWHERE = (frame.STRONGER, frame.WEAKER)
_SHOULD_FOLLOW = (frame.STRAYING, frame.WEAKER)


class Windowed(Standalone):
    """A mote that stays awake among sleepers is one too, since it must answer those who search."""

    _radio: "SupervisedRadio"

    def __init__(
        self,
        mote: Mote,
        ticks: "Ticks",
        radio: "SupervisedRadio",
        sensor: "Sensor | None",
        on_round: "Callable[[int], None] | None",
        slots: dict,
        epoch: "Epoch | None" = None,
    ) -> None:
        self._search = Search(mote, slots)
        self._middle: int = slots["middle"]
        self._half: int = slots["length"] // 2
        self._least_guard: int = slots["guard"]
        self._widest_guard = mote.image.period_ticks // 8 * 3
        self._drift: int = slots["drift"]
        self._start: int = slots["start"]  # how long the radio takes to come up
        self._may_rest: bool = slots["rests"]
        self._is_new = True
        self._born = time.ticks_ms()
        self._reach = self._half  # of the window, from its middle
        self._on_until = self._switch_in = 0
        super().__init__(mote, ticks, radio, sensor, on_round, slots, epoch)

    @micropython.native
    def _open(self) -> None:
        Standalone._open(self)
        self._has_replied = False
        self._on_until = max(self._on_until, self._search.last, self._period) - self._period
        silent = self.timekeeper.silent
        self._search.open_round(silent if silent > formats.WIDENINGS else 0)

    @micropython.native
    def _turn_timekeeper(self) -> None:
        Standalone._turn_timekeeper(self)
        keeper = self.timekeeper
        # No clock gains more than `drift` a window. Doubling catches a pace that has changed.
        windows = keeper.adrift + 1 + (keeper.silent > 0)
        guard = min(self._drift, self._widest_guard // windows) * windows
        if keeper.silent > formats.WIDENINGS:
            guard = self._least_guard  # it is lost, and the search takes over
        elif not keeper.is_learning():
            guard = min(self._least_guard + keeper.spread, guard >> keeper.silent) << keeper.silent
        self._reach = self._half + guard

    @micropython.native
    def _wait(self, phase: int, wait: int) -> int:
        wait = Standalone._wait(self, phase, wait)
        return min(wait, self._switch_radio()) if wait and self._may_rest else wait

    @micropython.native
    def _switch_radio(self) -> int:
        """Returns the ticks until it must be looked at again."""
        phase = self.clock.phase()
        if self._is_wanted(phase) == self._radio.is_on:
            return self._switch_in
        if self._radio.is_on:
            self._radio.switch(False)
            return 0
        self._radio.switch(True)
        took = min(self.clock.phase() - phase, self._period >> 2)
        self._start = max(took, self._start - ((self._start - took) >> 3))
        return 0

    @micropython.native
    def _is_wanted(self, phase: int) -> bool:
        search, period = self._search, self._period
        middle, reach = self._middle, self._reach
        self._switch_in = period
        is_wanted = self._covers(0, self._on_until, phase)
        if self.mote.round % self._every == 0:
            if self._turn_at <= period:
                is_wanted |= self._covers(middle - reach, middle + reach, phase)
            if self._is_new and phase >= middle + self._half + self._least_guard:
                self._settle()
        if self._ready and self._next_number() % self._every == 0:
            # Starting the radio blocks, and so must be over before the sensors are read.
            first = period + min(middle - reach, -self._sampling)
            is_wanted |= self._covers(first, 2 * period, phase)
        is_wanted |= self._covers(search.first, search.last, phase)
        for rounds_on in range(-1, 2):
            middle = search.visit(rounds_on)
            is_wanted |= self._covers(
                middle - search.visit_reach, middle + search.visit_reach, phase
            )
        return is_wanted or self._is_new or self.keeps_listening

    def _covers(self, first: int, last: int, phase: int) -> bool:
        """Should the radio be on now, to listen between those phases?"""
        if phase >= last:
            return False
        first -= self._start
        if phase < first and not (self._radio.is_on and first - phase < self._start):
            self._switch_in = min(self._switch_in, first - phase)
            return False
        self._switch_in = min(self._switch_in, last - phase)
        return True

    def _settle(self) -> None:
        """Just after a window, so that the next one shows a whole sleep's drift."""
        if self._epoch is not None and self._epoch.expects_reply:
            return
        is_found = self.mote.era or self.mote.round >= _FIRST_WINDOWS * self._every
        if is_found and time.ticks_diff(time.ticks_ms(), self._born) > formats.AWAKE_MS:
            self._is_new = False
            self.timekeeper.start_learning()

    @micropython.native
    def _keep_time(self, buffer: bytearray, outcome: int, skew: int) -> int:
        """Clocks whose windows are elsewhere must be answered at once, or visited."""
        keeper, old_round, old_phase = self.timekeeper, self.mote.round, self.clock.phase()
        steps, had_company = keeper.steps, not keeper.is_isolated
        verdict = keeper.hear(buffer, outcome, skew)
        phase = self.clock.phase()
        if keeper.steps != steps:
            if had_company:  # it goes back to tell those whom it has left
                self._search.plan_visits(old_round, old_phase, phase)
        elif verdict in _ELSEWHERE:
            self._search.plan_visits(frame.round_of(buffer), frame.phase_of(buffer), phase)
        if verdict in _SHOULD_FOLLOW and not self._has_replied and phase < self._period:
            self._has_replied = True
            self._answer()
        return verdict

    def _answer(self) -> None:
        Standalone._answer(self)
        self._on_until = max(self._on_until, self.clock.phase() + 2 * self._least_guard)
