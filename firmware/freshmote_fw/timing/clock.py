"""Where in its round a mote is. All sums stay below 2**30, so none allocates or minds the wrap."""

import time

from .paced_ticks import TICKS_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Ticks


class BoardTicks:
    """Microseconds wrap every 18 minutes, so long rounds are timed in milliseconds."""

    def __init__(self, tick_us: int) -> None:
        self._read = time.ticks_us if tick_us == 1 else time.ticks_ms
        self._per_ms = 1000 // tick_us

    def now(self) -> int:
        return self._read() & TICKS_MASK  # type: ignore[operator]

    def sleep(self, ticks: int) -> None:
        if ticks >= self._per_ms:
            time.sleep_ms(ticks // self._per_ms)  # unlike sleep_us, it lets the chip idle
        elif ticks > 0:
            time.sleep_us(ticks)


class RoundClock:
    def __init__(self, ticks: "Ticks", period: int) -> None:
        self._ticks = ticks
        self._period = period
        self.set_phase(0)

    def phase(self) -> int:
        """Ticks since the round began; a period or more once it is over."""
        return (self._ticks.now() - self._start) & TICKS_MASK

    def set_phase(self, phase: int) -> None:
        self._start = (self._ticks.now() - phase) & TICKS_MASK

    def next_round(self) -> None:
        self._start = (self._start - TICKS_MASK - 1 + self._period) & TICKS_MASK
