"""Runs the checks on a mote's own sensors, before and after each correction."""

from array import array

import micropython

from .. import formats
from ..arithmetic.buffers import bind_methods, copy
from ..storage.image import Image
from . import checks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Corrections


class Judge:
    """`reports` is where the mote gathers what it hears, and `fates` are its readings'."""

    def __init__(
        self,
        image: Image,
        work: array,
        fates: bytearray,
        reports: array,
        schedule: "Corrections | None",
    ) -> None:
        self._table = table = image.diagnosis
        self._state = array("i", bytearray(4 * table[checks.STATE_SIZE]))
        self._counts = array("H", bytearray(4 * image.readings))
        self._innovations = array("H", bytearray(8 * image.readings))
        self._work, self._readings_at, self._rows = work, image.readings_at, image.readings
        self._fates, self._reports, self._schedule = fates, reports, schedule
        if schedule is not None:
            schedule.noted = self._innovations
        bind_methods(self)

    def restart(self) -> None:
        checks.restart(self._table, self._state)

    @micropython.native
    def leave_out(self) -> int:
        """Mark the screened readings that are not to be used. Returns how many they are."""
        fates, schedule = self._fates, self._schedule
        copy(self._counts, 0, self._work, self._readings_at, 4 * self._rows)
        is_led_astray = checks.judge_readings(
            self._table, self._state, self._reports, self._counts, fates
        )
        if is_led_astray and schedule is not None:
            schedule.start_over()
        left_out = 0
        for row in range(self._rows):
            if fates[row] == formats.READING_LEFT_OUT:
                left_out += 1
        return left_out

    @micropython.native
    def report(self) -> None:
        checks.write_report(self._table, self._state, self._reports, self._innovations, self._fates)
