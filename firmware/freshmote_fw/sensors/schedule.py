"""Starts each chip's conversion ahead of its round, and collects it just before.

The host plans when: each `lead` is the milliseconds from a step to the round that it serves.
"""

import time

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from ..contracts import Chip

_WAITING = const(0)
_CONVERTING = const(1)
_DONE = const(2)
_SPENT = const(3)
NEVER = const(0x1FFFFFFF)
_HOST_EARLY_SHARE = const(16)  # of a period, by which a host's round may come sooner than its last
_LATE = OSError("its conversion could not end before the round; lengthen the period")


class Conversion:
    """One chip's conversion for one round. All the rows that the chip feeds share it."""

    def __init__(self, plan: dict, period_ms: int) -> None:
        self._chip: Chip = __import__(plan["module"], globals(), None, ("Chip",), 1).Chip(plan)
        self._period = period_ms
        self._every: int = plan["every"]
        self._start_lead: int = plan["start_lead"]
        self._collect_lead: int = plan["collect_lead"]
        self._start_ms: int = plan["start_ms"]
        self._collect_ms: int = plan["collect_ms"]
        self.convert_ms: int = plan["convert_ms"]
        self.must_end_in_time = True
        self.error: Exception | None = None
        self._state = _SPENT
        self._round = -1
        self._since = time.ticks_ms()

    @micropython.native
    def step(self, left: int, round_number: int, send_in: int) -> int:
        """Do what is due. Returns the milliseconds until more is; 0 if it did anything."""
        ahead = (self._every - round_number % self._every) % self._every
        if ahead > self._start_lead // self._period:
            return NEVER
        left += ahead * self._period
        if self._round != round_number + ahead:
            self._round = round_number + ahead
            self._state = _WAITING
        if self._state == _WAITING:
            return self._start_if_due(left, send_in)
        if self._state == _CONVERTING:
            return self._collect_if_due(left)
        return NEVER

    @micropython.native
    def _start_if_due(self, left: int, send_in: int) -> int:
        wait = left - self._start_lead
        if wait - 1 <= send_in <= wait + self._start_ms:  # it would hold up the mote's own frame
            wait = send_in - self._start_ms - 1
        if wait > 0:
            return wait
        self.start()
        return 0

    @micropython.native
    def _collect_if_due(self, left: int) -> int:
        # One tick more, since the count may have begun at the very end of one.
        wait = max(left - self._collect_lead, self.convert_ms + 1 - self._age())
        if self.must_end_in_time and left - max(wait, 0) < self._collect_ms:
            self._finish(_LATE)
        elif wait > 0:
            return wait
        else:
            self.collect()
        return 0

    def _age(self) -> int:
        return time.ticks_diff(time.ticks_ms(), self._since)

    def _finish(self, error: "Exception | None") -> None:
        self.error = error
        self._state = _DONE
        self._since = time.ticks_ms()

    @micropython.native
    def start(self) -> None:
        try:
            self._chip.start()
        except Exception as error:
            self._finish(error)
            return
        self._state = _CONVERTING
        self._since = time.ticks_ms()

    @micropython.native
    def collect(self) -> None:
        if self._state != _CONVERTING:
            return
        try:
            self._chip.collect()
        except Exception as error:
            self._finish(error)
            return
        self._finish(None)

    @micropython.native
    def result(self, quantity: int) -> "int | Exception | None":
        """None if nothing was converted for this moment."""
        if self._state != _DONE:
            return _LATE if self._state == _CONVERTING else None
        if self.error is not None:
            return self.error
        is_fresh = 0 <= self._age() <= self._collect_lead + self._period // 2
        return self._chip.values[quantity] if is_fresh else None

    def spend(self, round_number: int) -> bool:
        """No later round may have this result. Returns whether it came too late."""
        if self._round > round_number:
            return False
        was_late = self.result(0) is _LATE
        self._state = _SPENT
        return was_late


class Schedule:
    def __init__(self, settings: dict) -> None:
        self._period: int = settings["period_ms"]
        self._conversions = [Conversion(plan, self._period) for plan in settings["chips"]]
        self.was_late = False  # for the round last read
        self._host_round = -1
        self._host_began = time.ticks_ms()
        self._is_in_use = False

    def source(self, spec: dict) -> "Callable":
        conversion, quantity = self._conversions[spec["chip"]], spec["quantity"]
        return lambda: conversion.result(quantity)

    @micropython.native
    def prepare(self, left: int, round_number: int, send_in: int) -> int:
        """That round begins in `left` ms, and a frame is due in `send_in`. Takes one step at most.

        Returns the milliseconds until the next step.
        """
        wait = NEVER
        for conversion in self._conversions:
            wait = min(wait, conversion.step(left, round_number, send_in))
            if not wait:
                break
        return wait

    @micropython.native
    def follow_host(self, round_number: int) -> None:
        """A host's next round is expected one period after it began this one."""
        if round_number != self._host_round:
            self._host_round = round_number
            self._host_began = time.ticks_ms()
            for conversion in self._conversions:
                conversion.must_end_in_time = False  # a host waits, and has no slots
        if self._is_in_use:  # a host that simulates the readings leaves the chips alone
            left = self._period - time.ticks_diff(time.ticks_ms(), self._host_began)
            self.prepare(left - self._period // _HOST_EARLY_SHARE, round_number + 1, NEVER)

    @micropython.native
    def spend(self, round_number: int) -> None:
        self._is_in_use = True
        self.was_late = False
        for conversion in self._conversions:
            self.was_late = conversion.spend(round_number) or self.was_late

    def convert_all(self) -> "Iterator[int]":
        """Blocks for the conversions, then gives each chip's number while its result is fresh."""
        for conversion in self._conversions:
            conversion.start()
        time.sleep_ms(1 + max(conversion.convert_ms for conversion in self._conversions))
        for number, conversion in enumerate(self._conversions):
            conversion.collect()
            yield number
