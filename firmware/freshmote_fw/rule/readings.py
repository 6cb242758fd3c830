"""Decides which of a round's readings count, each on its own."""

from array import array

import micropython
from micropython import const

from .. import formats
from ..arithmetic.buffers import bind_methods
from ..storage.image import Image

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr8, ptr16

_SIGN = const(0x8000)


class Readings:
    def __init__(self, image: Image, work: array) -> None:
        self.fates = bytearray(image.readings + image.readings % 2)  # of the latest round's
        self.held = array("i", [formats.NO_VALUE] * image.readings)  # given by the user's code
        self.set_aside = 0  # in the latest round
        limits = array("i", image.limits)
        self._parts = work, self.held, limits, self.fates, image.readings_at // 2, image.readings
        bind_methods(self)

    def hold(self, row: int, counts: int) -> None:
        """This value stands for that reading, from this round on."""
        self.held[row] = max(-formats.FULL_SCALE, counts)

    @micropython.viper
    def screen(self, are_given: bool) -> int:
        """Give each its fate, and zero those that do not count. Returns how many do."""
        work, held_values, valid, fates, first, count = self._parts
        w = ptr16(work)
        held = ptr16(held_values)
        limits = ptr16(valid)
        at = int(first)
        used = 0
        set_aside = 0
        for row in range(int(count)):
            low = held[2 * row]
            high = held[2 * row + 1]
            if high == _SIGN and low == 0 and are_given:
                low = w[at]
                high = w[at + 1]
            value = ((high ^ _SIGN) - _SIGN) << 16 | low
            fate = 0
            if high == _SIGN and low == 0:
                fate = int(formats.READING_MISSING)
            elif (
                value < ((limits[4 * row + 1] ^ _SIGN) - _SIGN) << 16 | limits[4 * row]
                or value > ((limits[4 * row + 3] ^ _SIGN) - _SIGN) << 16 | limits[4 * row + 2]
            ):
                fate = int(formats.READING_INVALID)
                set_aside += 1
            elif (high == _SIGN and low == 1) or (high == _SIGN - 1 and low == 0xFFFF):
                fate = int(formats.READING_OUT_OF_SCALE)
                set_aside += 1
            else:
                used += 1
            ptr8(fates)[row] = fate
            w[at] = 0 if fate else low
            w[at + 1] = 0 if fate else high
            at += 2
        self.set_aside = set_aside
        return used
