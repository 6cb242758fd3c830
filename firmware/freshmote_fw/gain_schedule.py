"""Gains that follow the start and the gaps, applied one reading at a time (docs/method.md).

The schedule is int32 words: a header, then patterns, then entries. A round takes the first pattern
that allows every row's silence, and of that pattern's entries the one for the number of rounds
that have had a reading. An entry has a column of gains per row.
"""

import struct
from array import array

import micropython
from micropython import const

from . import formats
from .image import Image, require
from .index import OLDEST, OMEGA
from .readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Kernel, ptr8, ptr16, ptr32

SETTLED = const(1 << 24)  # where a count stops
LEAST_SHIFT = const(1)
LARGEST_SHIFT = const(29)  # a column's rows also hold a coefficient of one
DOUBTS_TO_FOLLOW = const(6)  # a gated reading adds 2, or 1 if the last one was on the other side
# The header.
PATTERNS = const(0)
FIRST_COUNT = const(1)  # 0 for a quick start
STEADY_FROM = const(2)  # from this count on, a round with no gap takes the image's correction
HEADER = const(3)
# A pattern. Then come each row's longest silence, and the rows in the order of their use.
FIRST_ENTRY = const(0)
IS_USUAL = const(1)  # it is within the stated gaps
SET_BACK = const(2)  # the count of usual rounds that would leave as much doubt as it does
PATTERN = const(3)
# An entry. Then come its columns, in the order of their use.
UNTIL = const(0)
LEVEL = const(1)
LEVEL_WITHOUT_LAST = const(2)  # if the pattern's last row gives nothing
ENTRY = const(3)
# A column. Then come the gains to the substate's words, and those to every row's innovation.
SHIFT = const(0)
GATE = const(1)  # the largest innovation that is believed; 0 for any
COLUMN = const(2)
# A row for the kernel: target = (2**shift * target + gain * innovation) >> shift.
_ROW = "<HHHHiHHii"
_ROW_WORDS = const(6)


class GainSchedule:
    def __init__(self, image: Image, work: array, readings: Readings, kernel: "Kernel") -> None:
        first, end = image.bounds[image.own], image.bounds[image.own + 1]
        self.level = 0
        self.saturations = 0  # in the latest correction
        self._data, self._work, self._readings, self._kernel = image.data, work, readings, kernel
        self._base = image.schedule_at // 4
        self._rows = rows = image.readings
        self._innovations = image.innovations_at // 4
        self._targets = end - first + rows
        self._entry_words = ENTRY + rows * (COLUMN + self._targets)
        self._check(image.schedule_words)
        self._silences = array("H", [0] * rows)
        self._doubts = bytearray(rows)
        self._was_above = bytearray(rows)
        targets = list(range(image.next_at // 4 + first, image.next_at // 4 + end))
        targets += range(self._innovations, self._innovations + rows)
        in_use = self._innovations + rows
        self._table = bytearray(
            b"".join(struct.pack(_ROW, at, 0, at, 1, 0, in_use, 1, 0, 0) for at in targets)
        )
        self._first_count = self._word(FIRST_COUNT)
        self._pattern = self._entry = 0
        self.restart()

    def _word(self, at: int) -> int:
        return struct.unpack_from("<i", self._data, 4 * (self._base + at))[0]

    def _check(self, size: int) -> None:
        rows, word = self._rows, self._word
        entries = HEADER + word(PATTERNS) * (PATTERN + 2 * rows)
        require(HEADER < entries < size and (size - entries) % self._entry_words == 0, "schedule")
        require(word(size - self._entry_words) > SETTLED >= word(FIRST_COUNT) >= 0, "schedule")
        require(all(word(entries - rows - 1 - row) == OMEGA for row in range(rows)), "schedule")
        for at in range(HEADER, entries, PATTERN + 2 * rows):
            require(word(at + FIRST_ENTRY) in range(entries, size, self._entry_words), "schedule")
            require(all(0 <= word(at + PATTERN + rows + i) < rows for i in range(rows)), "schedule")
        for entry in range(entries, size, self._entry_words):
            for at in range(entry + ENTRY, entry + self._entry_words, COLUMN + self._targets):
                require(LEAST_SHIFT <= word(at + SHIFT) <= LARGEST_SHIFT, "schedule")

    def restart(self) -> None:
        self._start_at(self._first_count, 0 if self._first_count else OMEGA)

    @micropython.viper
    def resume(self, age: int, level: int) -> int:
        """Go on from a copy that was taken back. Its level tells how far the start had come."""
        p = ptr32(self._data)
        entry = int(self._base) + p[int(self._base) + HEADER + FIRST_ENTRY]
        count = 0
        while level != int(formats.BLANK_LEVEL) and count < SETTLED:
            count = p[entry + UNTIL]
            if p[entry + LEVEL] == level:
                break
            entry += int(self._entry_words)
        if count > SETTLED:
            count = SETTLED
        return int(self._start_at(count, age))

    @micropython.viper
    def _start_at(self, count: int, silence: int) -> int:
        self._count = count
        self._usual_count = count
        for row in range(int(self._rows)):
            ptr16(self._silences)[row] = silence
            ptr8(self._doubts)[row] = 0
        return 0

    @micropython.viper
    def choose(self, is_complete: bool) -> bool:
        """Find this round's entry. False if the image's own correction is the right one."""
        p = ptr32(self._data)
        silences = ptr16(self._silences)
        base = int(self._base)
        rows = int(self._rows)
        count = int(self._count)
        if count == 0:
            for row in range(rows):
                if not ptr8(self._readings.fates)[row]:
                    silences[row] = 0
        pattern = base + HEADER
        row = 0
        while row < rows:  # the last pattern allows any silence
            if silences[row] > p[pattern + PATTERN + row]:
                pattern += PATTERN + 2 * rows
                row = 0
            else:
                row += 1
        if p[pattern + IS_USUAL]:
            count = int(self._usual_count)
        if is_complete and pattern == base + HEADER and count >= p[base + STEADY_FROM]:
            self._start_at(SETTLED, 0)
            self.level = 0
            return False
        entry = base + p[pattern + FIRST_ENTRY]
        while count >= p[entry + UNTIL]:
            entry += int(self._entry_words)
        self._pattern = pattern
        self._entry = entry
        return True

    @micropython.viper
    def correct(self) -> int:
        """Add the chosen gains times the innovations to the next z. Returns the readings used."""
        p = ptr32(self._data)
        fates = ptr8(self._readings.fates)
        rows = int(self._rows)
        pattern = int(self._pattern)
        entry = int(self._entry)
        column = entry + ENTRY
        self.saturations = 0
        used = 0
        row = 0
        for turn in range(rows):
            row = p[pattern + PATTERN + rows + turn]
            if not fates[row]:
                if self._is_believed(row, column):
                    self._apply(column)
                    used += 1
                else:
                    fates[row] = int(formats.READING_GATED)
                    self._readings.set_aside = int(self._readings.set_aside) + 1
            column += COLUMN + int(self._targets)
        if used:
            self.level = p[entry + (LEVEL_WITHOUT_LAST if fates[row] else LEVEL)]
            self._count_on(SETTLED if fates[row] else p[pattern + SET_BACK])
        return used

    @micropython.viper
    def _is_believed(self, row: int, column: int) -> bool:
        """Also makes this row's innovation the one in use."""
        w = ptr16(self._work)
        at = 2 * (int(self._innovations) + row)
        in_use = 2 * (int(self._innovations) + int(self._rows))
        w[in_use] = w[at]
        w[in_use + 1] = w[at + 1]
        innovation = ((w[at + 1] ^ 0x8000) - 0x8000) << 16 | w[at]
        gate = ptr32(self._data)[column + GATE]
        doubts = ptr8(self._doubts)
        if gate == 0 or (innovation <= gate and innovation >= 0 - gate):
            doubts[row] = 0
            return True
        is_above = 1 if innovation > 0 else 0
        was_above = ptr8(self._was_above)
        doubts[row] += 2 if doubts[row] == 0 or is_above == was_above[row] else 1
        was_above[row] = is_above
        return False

    @micropython.viper
    def _apply(self, column: int) -> int:
        p = ptr32(self._data)
        table = ptr32(self._table)
        targets = int(self._targets)
        shift = p[column + SHIFT]
        if shift < int(formats.MIN_SHIFT):
            self._magnify(int(formats.MIN_SHIFT) - shift)
            shift = int(formats.MIN_SHIFT)
        at = 0
        for i in range(column + COLUMN, column + COLUMN + targets):
            table[at] = (table[at] & 0xFFFF) | shift << 16
            table[at + 2] = 1 << shift
            table[at + 4] = p[i]
            at += _ROW_WORDS
        saturated = int(self._kernel(0, 4 * at, self._table, self._work))
        self.saturations = int(self.saturations) + saturated
        return 0

    @micropython.viper
    def _magnify(self, bits: int) -> int:
        """A gain too large for the kernel meets only small innovations, so those take the rest."""
        w = ptr16(self._work)
        at = 2 * (int(self._innovations) + int(self._rows))
        innovation = ((w[at + 1] ^ 0x8000) - 0x8000) << 16 | w[at]
        most = (1 << (31 - bits)) - 1
        if innovation > most:
            innovation = most
        if innovation < 0 - most:
            innovation = 0 - most
        innovation <<= bits
        w[at] = innovation & 0xFFFF
        w[at + 1] = (innovation >> 16) & 0xFFFF
        return 0

    @micropython.viper
    def _count_on(self, set_back: int) -> int:
        count = int(self._count)
        self._count = count + 1 if count < SETTLED else count
        count = int(self._usual_count)
        self._usual_count = count + 1 if count < set_back else set_back
        return 0

    @micropython.viper
    def close_round(self) -> int:
        """A sensor that keeps disagreeing is right: the gains start over, as from power-on."""
        fates = ptr8(self._readings.fates)
        silences = ptr16(self._silences)
        for row in range(int(self._rows)):
            if ptr8(self._doubts)[row] >= DOUBTS_TO_FOLLOW:
                return int(self._start_at(0, OMEGA))
            if not fates[row]:
                silences[row] = 0
            elif silences[row] < int(OLDEST):
                silences[row] += 1
        return 0
