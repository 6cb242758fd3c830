"""One node's estimate: the update of docs/method.md, and the read-out x = T z."""

from array import array

import micropython
from micropython import const

from .. import formats
from ..arithmetic.buffers import bind_methods, clear, copy, get16, put16
from ..storage.image import Image
from .index import NOBODY, OMEGA, Freshness
from .readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Kernel, ptr16, ptr32

# An Observer's plan, which viper reads many times faster than attributes. Places are in words.
_OWN = const(0)  # the substate, plus one
_READINGS = const(1)
_UNCERTAINTY_AT = const(2)
_ADOPTED_AT = const(3)
_NEXT_AT = const(4)
_CERTIFIED_AGE = const(5)
_SAFE_GAP = const(6)
# Then where the image's tables start, in bytes.
_BEFORE_OWN = const(7)
_OWN_PREDICTION = const(8)
_AFTER_OWN = const(9)
_CORRECTION = const(10)
_INNOVATIONS = const(11)
_READ_OUT = const(12)
_OMEGA = const(0xFFFF)
_OLDEST = const(0xFFFE)
_ONE_HIGH_HALF = formats.ONE >> 16


class Observer:
    def __init__(self, image: Image, kernel: "Kernel") -> None:
        self.image = image
        self.freshness = Freshness(image.substates, image.own, image.max_age, image.is_current)
        self.work = array("i", bytearray(4 * image.work_words))
        self.readings = Readings(image, self.work)
        self._kernel = kernel
        self._data, self._ages = image.data, self.freshness.ages
        plan = [image.own + 1, image.readings, image.uncertainty_at // 4, image.adopted_at // 4]
        plan += [image.next_at // 4, image.certified_age, image.safe_gap]
        self._plan = array("I", plan + image.marks[:7])
        self.fusion = None
        if image.weight_sets:
            from .fusion import Fusion

            self.fusion = Fusion(image, self.work, self.freshness, kernel)
        self._schedule = None
        if image.schedule_words:
            from .gain_schedule import GainSchedule

            self._schedule = GainSchedule(image, self.work, self.readings, kernel)
        bind_methods(self)
        self.restart(False)

    def restart(self, late: bool) -> None:
        self.saturations = 0  # in this round
        self.has_readings = False  # the work vector has this round's; any may be NO_VALUE
        self._corrected = False
        self._ages_ahead = 0  # 1 while the ages are already those of the next round
        clear(self.work, 4 * len(self.work))
        if self.image.has_constants:
            put16(self.work, self.image.one_at + 2, _ONE_HIGH_HALF)
        self.distrust(late)

    def distrust(self, late: bool) -> None:
        """Count every copy as never heard, and start the gains over."""
        image = self.image
        self._late = late
        self.freshness.restart(late)
        if image.has_uncertainty and image.own != NOBODY:
            put16(self.work, image.uncertainty_at + 2 * image.own, formats.BLANK_UNCERTAINTY)
        if self._schedule is not None:
            self._schedule.restart()

    @micropython.viper
    def open_round(self) -> int:
        """The work vector has the round's readings. Until something fresher is heard, each
        substate's donor is the node itself."""
        self.saturations = 0
        adopted = ptr32(self._plan)[_ADOPTED_AT]
        if not adopted:
            self._ages_ahead = 0
            if self._correct():
                self.freshness.renew()
        self.freshness.open_round()
        w = ptr32(self.work)
        for i in range(adopted):
            w[adopted + i] = w[i]
        return 0

    def hold_reading(self, row: int, counts: int) -> None:
        """This value stands for that reading, from this round on."""
        self.readings.held[row] = max(-formats.FULL_SCALE, counts)

    def uncertainty_index(self, j: int) -> int:
        return (
            get16(self.work, self.image.uncertainty_at + 2 * j) if self.image.has_uncertainty else 0
        )

    @micropython.viper
    def close_round(self) -> int:
        """Predict from the copies that were adopted. The paper's round corrects only now."""
        plan = ptr32(self._plan)
        adopted = plan[_ADOPTED_AT]
        if self._late:
            self._take_back()
        saturated = int(
            self._kernel(plan[_BEFORE_OWN], plan[_OWN_PREDICTION], self._data, self.work)
        )
        if saturated:
            self.saturations = int(self.saturations) + saturated
        self.freshness.close_round()
        if not adopted:
            self._ages_ahead = 1
        elif self._correct():
            self.freshness.renew()
        # z becomes the next z, with the uncertainty indices of the copies that it was made from.
        w = ptr32(self.work)
        uncertainty_indices = plan[_UNCERTAINTY_AT]
        for i in range(uncertainty_indices):
            w[i] = w[plan[_NEXT_AT] + i]
        for i in range(uncertainty_indices, adopted):
            w[i] = w[adopted + i]
        return 0

    @micropython.viper
    def _correct(self) -> bool:
        """Apply the round's readings to the node's own substate. Returns whether any was used."""
        plan = ptr32(self._plan)
        kernel = self._kernel
        data = self._data
        work = self.work
        schedule = self._schedule
        used = int(self.readings.screen(self.has_readings))
        is_steady = used == plan[_READINGS] and plan[_OWN] > 0
        uncertainty_index = 0
        if not schedule:
            used = 1 if is_steady else 0
        elif used and schedule.choose(is_steady):
            is_steady = False
        if is_steady:
            saturated = int(kernel(plan[_AFTER_OWN], plan[_INNOVATIONS], data, work))
        else:
            saturated = int(kernel(plan[_OWN_PREDICTION], plan[_CORRECTION], data, work))
            if schedule and used:
                saturated += int(kernel(plan[_INNOVATIONS], plan[_READ_OUT], data, work))
                used = int(schedule.correct())
                saturated += int(schedule.saturations)
                uncertainty_index = int(schedule.uncertainty_index)
        if schedule:
            schedule.close_round()
        if saturated:
            self.saturations = int(self.saturations) + saturated
        uncertainty_indices = plan[_ADOPTED_AT] + plan[_UNCERTAINTY_AT]
        if used and uncertainty_indices < plan[_NEXT_AT]:
            ptr16(work)[2 * uncertainty_indices + plan[_OWN] - 1] = uncertainty_index
        self._corrected = used > 0
        return used > 0

    @micropython.viper
    def read_out(self) -> int:
        """Compute x from the copies that are held."""
        plan = ptr32(self._plan)
        if self.fusion:
            saturated = int(self.fusion.read_out())
        else:
            saturated = int(
                self._kernel(plan[_READ_OUT], plan[_READ_OUT + 1], self._data, self.work)
            )
        if saturated:
            self.saturations = int(self.saturations) + saturated
        return 0

    @micropython.viper
    def health(self) -> int:
        plan = ptr32(self._plan)
        flags = int(formats.SATURATED) if self.saturations else 0
        limit = plan[_CERTIFIED_AGE]
        ahead = int(self._ages_ahead)
        if limit < _OLDEST and int(self.freshness.longest_silence()) - ahead > limit:
            flags |= int(formats.PAST_CERTIFIED_AGE)
        if self.readings.set_aside:
            flags |= int(formats.READING_SET_ASIDE)
        if plan[_OWN]:
            age = ptr16(self._ages)[plan[_OWN] - 1]
            if age == _OMEGA:
                flags |= int(formats.REJOINING)
            elif age - ahead > plan[_SAFE_GAP]:
                flags |= int(formats.PAST_SAFE_GAP)
            if not self._corrected:
                flags |= int(formats.NO_READING)
        return flags

    def _take_back(self) -> None:
        # A late starter's blanks must not leak into other substates through the cross terms.
        self._late = False
        for j in range(self.image.substates):
            if self._ages[j] == OMEGA:
                self._late = True
                self._keep_adopted(4 * self.image.bounds[j], 4 * self.image.bounds[j + 1])
        if self._schedule is not None and self.freshness.taken_back() != OMEGA:
            self._schedule.resume(self.freshness.taken_back(), self._adopted_uncertainty())

    def _adopted_uncertainty(self) -> int:
        at = self.image.adopted_at + self.image.uncertainty_at + 2 * self.image.own
        return get16(self.work, at) if self.image.has_uncertainty else 0

    def _keep_adopted(self, start: int, stop: int) -> None:
        copy(self.work, start, self.work, self.image.adopted_at + start, stop - start)
