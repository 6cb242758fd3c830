"""Rounds whose frames all go out in one short window, with the radio off around it."""

import time

import micropython
from micropython import const

from . import formats
from .mote import Mote
from .paced_ticks import PacedTicks
from .root_clock import NO_ROUND, RootClock
from .search import Search
from .standalone import Standalone

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .contracts import Sensor, Ticks
    from .radio import SupervisedRadio

_FIRST_WINDOWS = const(2)  # through which a new mote listens without a break


class Windowed(Standalone):
    """The window is in the middle of the round. `settings` has its sizes, in ticks."""

    _radio: "SupervisedRadio"
    timekeeper: RootClock

    def __init__(
        self,
        mote: Mote,
        ticks: "Ticks",
        radio: "SupervisedRadio",
        sensor: "Sensor | None",
        on_round: "Callable[[int], None] | None",
        settings: dict,
    ) -> None:
        self._settings = settings
        self._ticks = PacedTicks(ticks)
        self._search = Search(mote, settings)
        self._half: int = settings["window"] // 2
        self._least_guard: int = settings["guard"]
        self._widest_guard = mote.image.period_ticks // 8 * 3
        self._drift: int = settings["drift"]
        self._start: int = settings["start"]  # how long the radio takes to come up
        self._may_rest: bool = settings["rests"]
        self._is_new = True
        self._born = time.ticks_ms()
        self._reach = self._on_until = self._wait = 0
        self._has_replied = False
        super().__init__(mote, self._ticks, radio, sensor, on_round, settings["every"])

    def _set_up(self) -> None:
        image, slot = self.mote.image, self._settings["slot"]
        self.timekeeper = RootClock(
            self.mote, self.clock, self._radio.jitter, self._ticks, self._settings
        )
        self._slot_start = self._period // 2 - self._half + slot * image.node
        self._spacing = self._settings["spacing"]
        self._leeway = self._settings["leeway"]

    @micropython.native
    def _open(self, has_readings: bool) -> None:
        Standalone._open(self, has_readings)
        keeper = self.timekeeper
        self._has_replied, self._on_until = False, 0
        self._search.open_round(keeper.silent if keeper.is_alone else 0)
        # No clock gains more than `drift` a window. Doubling catches a pace that has changed.
        windows = keeper.adrift + 1 + (keeper.silent > 0)
        guard = min(self._drift, self._widest_guard // windows) * windows
        if keeper.silent > formats.WIDENINGS:
            guard = self._least_guard  # it is lost, and the search takes over
        elif not keeper.is_learning():
            guard = min(self._least_guard + keeper.spread, guard >> keeper.silent) << keeper.silent
        self._reach = self._half + guard

    def poll(self) -> int:
        wait = Standalone.poll(self)
        if wait and self._may_rest:
            wait = min(wait, self._switch_radio())
        return wait - (wait >> 5)  # the caller counts the board's own ticks, not the paced ones

    @micropython.native
    def _switch_radio(self) -> int:
        """Returns the ticks until it must be looked at again."""
        phase = self.clock.phase()
        if self._is_wanted(phase) == self._radio.is_on:
            return self._wait
        if self._radio.is_on:
            self._radio.switch(False)
            return 0
        self._radio.switch(True)
        self._has_backlog = True
        took = min(self.clock.phase() - phase, self._period >> 2)
        self._start = max(took, self._start - ((self._start - took) >> 3))
        return 0

    @micropython.native
    def _is_wanted(self, phase: int) -> bool:
        middle, search = self._period >> 1, self._search
        self._wait = self._period
        is_wanted = self._covers(0, self._on_until, phase)
        if self.mote.round % self._every == 0:
            is_wanted |= self._covers(middle - self._reach, middle + self._reach, phase)
            if self._is_new and phase >= middle + self._half + self._least_guard:
                self._settle()
        is_wanted |= self._covers(search.first, search.last, phase)
        for rounds_on in range(-1, 2):
            middle = search.visit(rounds_on)
            is_wanted |= self._covers(
                middle - search.visit_reach, middle + search.visit_reach, phase
            )
        return is_wanted or self._is_new

    def _covers(self, first: int, last: int, phase: int) -> bool:
        """Should the radio be on now, to listen between those phases?"""
        if phase >= last:
            return False
        first -= self._start
        if phase < first and not (self._radio.is_on and first - phase < self._start):
            self._wait = min(self._wait, first - phase)
            return False
        self._wait = min(self._wait, last - phase)
        return True

    def _settle(self) -> None:
        """Just after a window, so that the next one shows a whole sleep's drift."""
        is_found = self.mote.era or self.mote.round >= _FIRST_WINDOWS * self._every
        if is_found and time.ticks_diff(time.ticks_ms(), self._born) > formats.AWAKE_MS:
            self._is_new = False
            self.timekeeper.start_learning()

    @micropython.native
    def _act_on(self, buffer: bytearray, verdict: int) -> None:
        keeper, phase = self.timekeeper, self.clock.phase()
        if keeper.owes_reply and not self._has_replied and phase < self._period:
            self._has_replied = True
            self._radio.send(self.mote.outgoing(0, phase))
            self._on_until = self.clock.phase() + 2 * self._least_guard
        if keeper.other_round != NO_ROUND:
            self._search.plan_visits(keeper.other_round, keeper.other_phase, phase)
        keeper.owes_reply, keeper.other_round = False, NO_ROUND
        Standalone._act_on(self, buffer, verdict)
