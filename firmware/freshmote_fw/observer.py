"""One node's estimate: the update of section 2 of docs/method.md, and the read-out x = T z."""

from array import array

import micropython
from micropython import const

from . import formats
from .buffers import clear, copy, get16, put16
from .image import Image
from .index import NOBODY, OMEGA, Freshness
from .readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Kernel

# The image's tables, in order; the fallback read-outs follow.
_BEFORE_OWN = const(0)
_OWN = const(1)
_AFTER_OWN = const(2)
_CORRECTION = const(3)
_INNOVATIONS = const(4)
_READ_OUT = const(5)
_ONE_HIGH_HALF = formats.ONE >> 16


class Observer:
    def __init__(self, image: Image, kernel: "Kernel") -> None:
        self.image = image
        self.freshness = Freshness(image.substates, image.own, image.max_age)
        self.work = array("i", bytearray(4 * image.work_words))
        self.readings = Readings(image, self.work)
        self._kernel = kernel
        self._data, self._marks = image.data, image.marks
        self._fallbacks = array("H", [j for aside in image.fallbacks for j in [len(aside)] + aside])
        self._fallbacks.append(0)
        self._schedule = None
        if image.schedule_words:
            from .gain_schedule import GainSchedule

            self._schedule = GainSchedule(image, self.work, self.readings, kernel)
        self.restart(False)

    def restart(self, late: bool) -> None:
        self.saturations = 0  # in this round
        self.has_readings = False  # the work vector has this round's; any may be NO_VALUE
        self.read_out_in_use = 0  # or a fallback's number, from 1
        self._corrected = False
        clear(self.work, 4 * len(self.work))
        if self.image.has_constants:
            put16(self.work, self.image.one_at + 2, _ONE_HIGH_HALF)
        self.distrust(late)

    def distrust(self, late: bool) -> None:
        """Count every copy as never heard, and start the gains over."""
        image = self.image
        self._late = late
        self.freshness.restart(late)
        if image.has_levels and image.own != NOBODY:
            put16(self.work, image.levels_at + 2 * image.own, formats.BLANK_LEVEL)
        if self._schedule is not None:
            self._schedule.restart()

    def open_round(self) -> None:
        """Until something fresher is heard, each substate's donor is the node itself."""
        self.saturations = 0
        self.freshness.open_round()
        copy(self.work, self.image.adopted_at, self.work, 0, self.image.adopted_at)

    def hold_reading(self, row: int, counts: int) -> None:
        """This value stands for that reading, from this round on."""
        self.readings.held[row] = max(-formats.FULL_SCALE, counts)

    def level(self, j: int) -> int:
        return get16(self.work, self.image.levels_at + 2 * j) if self.image.has_levels else 0

    def update(self) -> None:
        if self._late:
            self._take_back()
        self._run(_BEFORE_OWN)
        self._corrected = self._update_own(self.readings.screen(self.has_readings))
        self._run(_AFTER_OWN)
        self._advance()
        self.freshness.close_round(self._corrected)

    @micropython.native  # as bytecode, its frame would come from the heap
    def _update_own(self, usable: int) -> bool:
        schedule = self._schedule
        is_complete = usable == self.image.readings and self.image.own != NOBODY
        if schedule is None:
            self._run(_CORRECTION if is_complete else _OWN)
            usable = is_complete
        elif not usable:
            self._run(_OWN)
        elif schedule.choose(is_complete):
            self._run(_OWN)
            self._run(_INNOVATIONS)
            usable = schedule.correct()
            self.saturations += schedule.saturations
        else:
            self._run(_CORRECTION)
        if schedule is not None:
            schedule.close_round()
        if usable and self.image.has_levels:
            at = self.image.adopted_at + self.image.levels_at + 2 * self.image.own
            put16(self.work, at, schedule.level if schedule else 0)
        return usable > 0

    @micropython.viper
    def _advance(self) -> int:
        """z becomes the next z, with the levels of the copies that it was made from."""
        image = self.image
        levels_at = int(image.levels_at)
        adopted_at = int(image.adopted_at)
        copy(self.work, 0, self.work, image.next_at, levels_at)
        if adopted_at > levels_at:
            copy(self.work, levels_at, self.work, adopted_at + levels_at, adopted_at - levels_at)
        return 0

    def read_out(self) -> None:
        """Compute x, with silent sources set aside if others cover for them."""
        if self.image.fallback_count:
            self.read_out_in_use = self.freshness.best_fallback(self._fallbacks)
        self._run(_READ_OUT + self.read_out_in_use)

    def health(self) -> int:
        flags = formats.SATURATED if self.saturations else 0
        image = self.image
        if self.freshness.longest_silence() > image.certified_age:
            flags |= formats.PAST_CERTIFIED_AGE
        if self.readings.set_aside:
            flags |= formats.READING_SET_ASIDE
        if image.own != NOBODY:
            age = self.freshness.ages[image.own]
            if age == OMEGA:
                flags |= formats.REJOINING
            elif age > image.safe_gap:
                flags |= formats.PAST_SAFE_GAP
            if not self._corrected:
                flags |= formats.NO_READING
        return flags

    @micropython.native
    def _run(self, table: int) -> None:
        start, stop = self._marks[table], self._marks[table + 1]
        if start < stop:
            self.saturations += self._kernel(start, stop, self._data, self.work)

    def _take_back(self) -> None:
        # A late starter's blanks must not leak into other substates through the cross terms.
        for j in range(self.image.substates):
            if self.freshness.ages[j] == OMEGA:
                self._keep_adopted(4 * self.image.bounds[j], 4 * self.image.bounds[j + 1])
        if self._schedule is not None and self.freshness.taken_back() != OMEGA:
            self._schedule.resume(self.freshness.taken_back(), self._adopted_level())

    def _adopted_level(self) -> int:
        at = self.image.adopted_at + self.image.levels_at + 2 * self.image.own
        return get16(self.work, at) if self.image.has_levels else 0

    def _keep_adopted(self, start: int, stop: int) -> None:
        copy(self.work, start, self.work, self.image.adopted_at + start, stop - start)
