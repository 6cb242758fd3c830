"""Light sleep, while nothing is due and the radio is off."""

import time

import machine
from micropython import const

from .. import formats

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..radio.supervisor import SupervisedRadio

_WAKING_MS = const(2)  # allowed for falling asleep and waking


class Sleep:
    def __init__(self, tick_us: int, radio: "SupervisedRadio | None") -> None:
        self._ticks_per_ms = 1000 // tick_us
        self._radio = radio
        self._born = time.ticks_ms()
        self._is_new = True  # and so awake, for flash and mpremote to get in

    def rest(self, ticks: int) -> bool:
        """Sleep for part of that time, if it may. A Pico can wake at any moment before."""
        if self._is_new:
            self._is_new = time.ticks_diff(time.ticks_ms(), self._born) <= formats.AWAKE_MS
        milliseconds = ticks // self._ticks_per_ms - _WAKING_MS
        if self._is_new or milliseconds < 1 or (self._radio is not None and self._radio.is_on):
            return False
        # In pieces: a watchdog may go on counting, and an RP2040 hangs if it fires in sleep.
        machine.lightsleep(min(milliseconds, formats.LONGEST_SLEEP_MS))
        return True
