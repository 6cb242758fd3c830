"""One node's round: sample, correct, speak, read out, predict (docs/method.md).

    open_round()   A source screens its samples and corrects its substate: z += L (y - C z).
    (the slots)    The mote speaks, and adopts each fresher copy that it hears (radio/pieces.py).
    read_out()     x = T z.
    close_round()  Predict, z = A z, and age every copy.

The paper's round differs in two ways. The copies that are heard wait apart from z until the round
closes, and a source corrects only then, as part of its prediction.

Each product is a span of the image's rows, which the kernel applies to the work vector. The fast
engine's observer.py has these functions in this order, and tests hold both to the same bits.
"""

from array import array

import micropython

from .. import formats
from ..arithmetic.buffers import bind_methods, clear, copy, get16, put16
from ..storage.image import Image
from .health import Health
from .index import NOBODY, OMEGA, Freshness
from .readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Kernel, ptr16, ptr32

_ONE_HIGH_HALF = formats.ONE >> 16


class Observer:
    def __init__(self, image: Image, kernel: "Kernel") -> None:
        self.image = image
        self.freshness = Freshness(image.substates, image.own, image.max_age, image.is_current)
        self.work = work = array("i", bytearray(4 * image.work_words))
        self.readings = Readings(image, work)
        self.health = Health(self, image, self.freshness, self.readings).flags
        self._add_features(kernel)
        # An attribute is slow to look up, so one tuple holds all that a product needs.
        self._prediction = (kernel,) + image.prediction + (image.data, work)
        self._own_prediction = (kernel,) + image.own_prediction + (image.data, work)
        self._correction = (kernel,) + image.correction + (image.data, work)
        self._innovations = (kernel,) + image.innovations + (image.data, work)
        self._read_out = (kernel,) + image.read_out + (image.data, work)
        self._adopted = image.adopted_at // 4  # 0 if a copy that is heard goes straight into z
        self._places = image.uncertainty_at // 4, self._adopted, image.next_at // 4
        self._sensors = image.readings if image.own != NOBODY else -1
        self._own_index = image.own_uncertainty_at // 2
        bind_methods(self)
        self.restart(False)

    def _add_features(self, kernel: "Kernel") -> None:
        """A board carries only the modules of those that its image uses."""
        image, work = self.image, self.work
        self.reports = self.fusion = self._schedule = self._judge = self._raw = None
        if image.report_count:
            from .reports import Reports

            self.reports = Reports(image)
        if self.reports and image.recorded_rounds and image.readings:
            from .raw_readings import RawReadings

            self._raw = RawReadings(image, work, self.readings, self.reports.heard)
        if image.weight_sets:
            from .fusion import Fusion

            reports = self.reports.held if self.reports else None
            self.fusion = Fusion(image, work, self.freshness, reports, kernel)
        if image.schedule_words:
            from .gain_schedule import GainSchedule

            self._schedule = GainSchedule(image, work, self.readings, kernel)
        if self.reports and image.diagnosis_words:
            from ..diagnosis.judge import Judge

            heard, fates = self.reports.heard, self.readings.fates
            self._judge = Judge(image, work, fates, heard, self._schedule)

    @micropython.viper
    def open_round(self) -> int:
        """The work vector has the round's samples."""
        self.saturations = 0
        adopted = int(self._adopted)
        if adopted:  # until something fresher is heard, each substate's donor is the node itself
            w = ptr32(self.work)
            for i in range(adopted):
                w[adopted + i] = w[i]
        else:
            self.ages_ahead = 0
            if self._correct():
                self.freshness.renew()
        self.freshness.open_round()
        return 0

    @micropython.viper
    def _correct(self) -> bool:
        """Apply the round's readings to the node's own substate. Returns whether any was used."""
        schedule = self._schedule
        if self._raw:
            self._raw.report(self.has_readings)
        used = int(self.readings.screen(self.has_readings))
        judge = self._judge
        if judge:
            left_out = int(judge.leave_out())
            self.readings.set_aside = int(self.readings.set_aside) + left_out
            used -= left_out
        is_steady = used == int(self._sensors)
        if not schedule:
            used = 1 if is_steady else 0
        elif used and schedule.choose(is_steady):
            is_steady = False
        apply, start, end, rows, work = self._correction if is_steady else self._own_prediction
        saturated = int(apply(start, end, rows, work))
        if schedule:
            if used and not is_steady:
                apply, start, end, rows, work = self._innovations
                saturated += int(apply(start, end, rows, work))
                used = int(schedule.correct())
                saturated += int(schedule.saturations)
            schedule.close_round()
        if judge:
            judge.report()
        if used:
            own_index = self._own_index
            if own_index:
                ptr16(work)[int(own_index)] = int(schedule.uncertainty_index) if schedule else 0
        if saturated:
            self.saturations = int(self.saturations) + saturated
        self.is_corrected = used > 0
        return used > 0

    @micropython.viper
    def read_out(self) -> int:
        """Compute x from the copies that are held."""
        if self.fusion:
            saturated = int(self.fusion.read_out())
        else:
            apply, start, end, rows, work = self._read_out
            saturated = int(apply(start, end, rows, work))
        if saturated:
            self.saturations = int(self.saturations) + saturated
        return 0

    @micropython.viper
    def close_round(self) -> int:
        """Predict from the copies that were adopted."""
        if self._late:
            self._take_back()
        apply, start, end, rows, work = self._prediction
        saturated = int(apply(start, end, rows, work))
        if saturated:
            self.saturations = int(self.saturations) + saturated
        z_words, adopted_at, next_at = self._places
        adopted = int(adopted_at)
        reports = self.reports
        if reports:
            reports.grow_older()
        if adopted:
            self.freshness.close_round(self._correct())
            if reports:
                reports.pass_on()
        else:
            self.freshness.close_round(False)
            self.ages_ahead = 1
        # z becomes the next z, with the uncertainty indices of the copies that it was made from.
        w = ptr32(work)
        words = int(z_words)
        next_z = int(next_at)
        for i in range(words):
            w[i] = w[next_z + i]
        for i in range(words, adopted):
            w[i] = w[adopted + i]
        return 0

    def _take_back(self) -> None:
        """A late starter's blanks must not leak into other substates through the cross terms."""
        self._late = False
        for j in range(self.image.substates):
            if self.freshness.ages[j] == OMEGA:
                self._late = True
                self._keep_adopted(4 * self.image.bounds[j], 4 * self.image.bounds[j + 1])
        if self._schedule is not None and self.freshness.taken_back() != OMEGA:
            self._schedule.resume(self.freshness.taken_back(), self._adopted_uncertainty())

    def _keep_adopted(self, start: int, stop: int) -> None:
        copy(self.work, start, self.work, self.image.adopted_at + start, stop - start)

    def _adopted_uncertainty(self) -> int:
        return get16(self.work, 2 * self._own_index) if self._own_index else 0

    def restart(self, late: bool) -> None:
        self.saturations = 0  # in this round
        self.has_readings = False  # the work vector has this round's; any may be NO_VALUE
        self.is_corrected = False
        self.ages_ahead = 0  # 1 while the ages are already those of the next round
        clear(self.work, 4 * len(self.work))
        if self.image.has_constants:
            put16(self.work, self.image.one_at + 2, _ONE_HIGH_HALF)
        self.distrust(late)

    def distrust(self, late: bool) -> None:
        """Count every copy as never heard, and start the gains over."""
        image = self.image
        self._late = late
        self.freshness.restart(late)
        if self._own_index:
            put16(self.work, image.uncertainty_at + 2 * image.own, formats.BLANK_UNCERTAINTY)
        if self._schedule is not None:
            self._schedule.restart()
        if self.reports is not None:
            self.reports.restart()
        if self._judge is not None:
            self._judge.restart()

    def uncertainty_index(self, j: int) -> int:
        image = self.image
        return get16(self.work, image.uncertainty_at + 2 * j) if image.has_uncertainty else 0
