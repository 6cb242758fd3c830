"""One node's estimate: the update of section 2 of docs/method.md, and the read-out x = T z."""

from array import array

import micropython
from micropython import const

from . import formats
from .buffers import clear, copy
from .image import Image
from .index import NOBODY, OMEGA, Freshness

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Kernel

# The image's tables, in order; the fallback read-outs follow.
_BEFORE_OWN = const(0)
_OWN = const(1)
_AFTER_OWN = const(2)
_CORRECTION = const(3)
_READ_OUT = const(4)


class Observer:
    def __init__(self, image: Image, kernel: "Kernel") -> None:
        self.image = image
        self.freshness = Freshness(image.substates, image.own, image.max_age)
        self.work = array("i", bytearray(4 * image.work_words))
        self._kernel = kernel
        self._data, self._marks = image.data, image.marks
        self._fallbacks = array("H", image.fallbacks)
        self._fallback_count = image.fallback_count
        self._all = array("H", range(image.substates))
        self.restart(False)

    def restart(self, late: bool) -> None:
        self._late = late
        self.saturations = 0  # in this round
        self.has_readings = False
        self.freshness.restart(late)
        clear(self.work, 4 * len(self.work))

    def open_round(self) -> None:
        """Until something fresher is heard, each substate's donor is the node itself."""
        self.saturations = 0
        self.freshness.open_round()
        copy(self.work, self.image.adopted_at, self.work, 0, 4 * self.image.words)

    def update(self) -> None:
        image = self.image
        if self._late:
            self._take_back()
        corrected = self.has_readings and image.own != NOBODY
        self._run(_BEFORE_OWN)
        self._run(_CORRECTION if corrected else _OWN)
        self._run(_AFTER_OWN)
        copy(self.work, 0, self.work, image.next_at, 4 * image.words)
        self.freshness.close_round(corrected)

    def read_out(self) -> None:
        """Compute x, with the longest-silent source set aside if others cover for it."""
        fallback = self.freshness.most_silent(
            self._fallbacks, self._fallback_count, self.image.max_age
        )
        self._run(_READ_OUT if fallback == NOBODY else _READ_OUT + 1 + fallback)

    def health(self) -> int:
        flags = formats.SATURATED if self.saturations else 0
        image = self.image
        if self.freshness.most_silent(self._all, image.substates, image.certified_age) != NOBODY:
            flags |= formats.PAST_CERTIFIED_AGE
        if image.own != NOBODY:
            age = self.freshness.ages[image.own]
            if age == OMEGA:
                flags |= formats.REJOINING
            elif age > image.safe_gap:
                flags |= formats.PAST_SAFE_GAP
            if not self.has_readings:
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

    def _keep_adopted(self, start: int, stop: int) -> None:
        copy(self.work, start, self.work, self.image.adopted_at + start, stop - start)
