"""A board's ticks, sped up or slowed down to the pace that it has learned."""

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Ticks

TICKS_MASK = const(0x3FFFFFFF)
_LONGEST_WAIT = const(1 << 24)  # which keeps its product with a rate of 3% a small int


class PacedTicks:
    """`rate` is in parts per 2**20. The watchdog sees to it that now() is called every few seconds,
    which keeps the products small ints."""

    def __init__(self, ticks: "Ticks") -> None:
        self.rate = 0
        self._ticks = ticks
        self._last = self._paced = ticks.now()
        self._fraction = 0

    @micropython.native
    def now(self) -> int:
        raw = self._ticks.now()
        passed = (raw - self._last) & TICKS_MASK
        self._last = raw
        coarse = (passed >> 10) * self.rate
        fraction = self._fraction + ((coarse & 1023) << 10) + (passed & 1023) * self.rate
        self._fraction = fraction & 0xFFFFF
        passed += (coarse >> 10) + (fraction >> 20)
        self._paced = (self._paced - TICKS_MASK - 1 + passed) & TICKS_MASK
        return self._paced

    @micropython.native
    def unpaced(self, wait: int) -> int:
        """That many paced ticks in the board's own, or somewhat fewer."""
        if not self.rate:
            return wait
        wait = min(wait, _LONGEST_WAIT)
        return wait - (((wait >> 10) * self.rate + ((wait & 1023) * self.rate >> 10)) >> 10)

    def sleep(self, ticks: int) -> None:
        self._ticks.sleep(ticks)
