"""Puts a node's latest raw readings at the end of its own report, for `freshmote listen`.

They are a row of words per round, the latest first. A word's top bit is flipped, so that a report
that was cleared has no readings.
"""

from array import array

import micropython
from micropython import const

from ..arithmetic.buffers import bind_methods
from ..storage.image import Image
from .readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16

_SIGN = const(0x8000)
# Places, in half-words.
_AGE = const(0)
_FIRST = const(1)
_END = const(2)
_ROW = const(3)
_SAMPLES = const(4)


class RawReadings:
    def __init__(self, image: Image, work: array, readings: Readings, reports: array) -> None:
        start, end = image.own_report
        row = 2 * image.readings
        places = [start, end - row * image.recorded_rounds, end, row, image.readings_at // 2]
        self._parts = array("H", places), work, readings.held, reports
        bind_methods(self)

    @micropython.viper
    def report(self, are_given: bool) -> int:
        """Once a round, before the readings are screened, since that zeroes some."""
        places, work, held_values, all_reports = self._parts
        t = ptr16(places)
        w = ptr16(work)
        held = ptr16(held_values)
        reports = ptr16(all_reports)
        at = t[_END]
        while at > t[_FIRST] + t[_ROW]:
            at -= 1
            reports[at] = reports[at - t[_ROW]]
        for i in range(0, t[_ROW], 2):
            low = held[i]
            high = held[i + 1]
            if high == _SIGN and low == 0 and are_given:
                low = w[t[_SAMPLES] + i]
                high = w[t[_SAMPLES] + i + 1]
            reports[t[_FIRST] + i] = low
            reports[t[_FIRST] + i + 1] = high ^ _SIGN
        reports[t[_AGE]] = 0
        return 0
