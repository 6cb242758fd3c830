"""Gains that follow the start and the gaps, applied one reading at a time (docs/method.md).

The schedule is int32 words: a header, then patterns, then entries. A round takes the first pattern
that allows every row's silence, and of that pattern's entries the one for the number of rounds
that have had a reading. An entry has a column of gains per row.
"""

import struct
from array import array

import micropython
from micropython import const

from .. import formats
from ..arithmetic.buffers import bind_methods
from ..storage.image import Image, require
from .index import OLDEST, OMEGA
from .readings import Readings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Kernel, ptr8, ptr16, ptr32

SETTLED = const(1 << 24)  # where a count stops
LEAST_SHIFT = const(1)
LARGEST_SHIFT = const(29)  # a column's rows also hold a coefficient of one
STRIKES_TO_FOLLOW = const(6)  # a gated reading adds 2, or 1 if the last one was on the other side
# The header.
PATTERNS = const(0)
FIRST_COUNT = const(1)  # 0 for a quick start
STEADY_FROM = const(2)  # from this count on, a round with no gap takes the image's correction
HEADER = const(3)
# A pattern. Then come each row's longest silence, and the rows in the order of their use.
FIRST_ENTRY = const(0)
IS_USUAL = const(1)  # it is within the stated gaps
SET_BACK = const(2)  # the count of usual rounds that would leave as much uncertainty as it does
PATTERN = const(3)
# An entry. Then come its columns, in the order of their use.
UNTIL = const(0)
UNCERTAINTY = const(1)
UNCERTAINTY_WITHOUT_LAST = const(2)  # if the pattern's last row gives nothing
ENTRY = const(3)
# A column. Then come the gains to the substate's words, and those to every row's innovation.
SHIFT = const(0)
GATE = const(1)  # the largest innovation that is believed; 0 for any
COLUMN = const(2)
# A row for the kernel: target = (2**shift * target + gain * innovation) >> shift.
_ROW = "<HHHHiHHii"
_ROW_WORDS = const(6)
# A schedule's state, which viper reads many times faster than attributes. Places are in words.
_BASE = const(0)
_ROWS = const(1)
_INNOVATIONS = const(2)
_TARGETS = const(3)
_ENTRY_WORDS = const(4)
_COUNT = const(5)  # of rounds that have had a reading
_USUAL_COUNT = const(6)  # the same, but set back by long gaps
_PATTERN_AT = const(7)
_ENTRY_AT = const(8)


class GainSchedule:
    def __init__(self, image: Image, work: array, readings: Readings, kernel: "Kernel") -> None:
        first, end = image.bounds[image.own], image.bounds[image.own + 1]
        self.uncertainty_index = 0
        self.saturations = 0  # in the latest correction
        self.noted: array | None = None  # for a diagnosis: each row's innovation and gate, as int32
        self._ignores_gate = image.ignores_gate
        self._data, self._work, self._readings, self._kernel = image.data, work, readings, kernel
        self._base = image.schedule_at // 4
        self._rows = rows = image.readings
        self._innovations = image.innovations_at // 4
        self._targets = end - first + rows
        self._entry_words = ENTRY + rows * (COLUMN + self._targets)
        self._check(image.schedule_words)
        self._silences = array("H", [0] * rows)
        self._strikes = bytearray(rows)
        self._was_above = bytearray(rows)
        targets = list(range(image.corrected_at // 4 + first, image.corrected_at // 4 + end))
        targets += range(self._innovations, self._innovations + rows)
        in_use = self._innovations + rows
        self._table = bytearray(
            b"".join(struct.pack(_ROW, at, 0, at, 1, 0, in_use, 1, 0, 0) for at in targets)
        )
        self._first_count = self._word(FIRST_COUNT)
        self._fates = readings.fates
        sizes = [self._base, rows, self._innovations, self._targets, self._entry_words]
        self._state = array("I", sizes + [0] * 4)
        bind_methods(self)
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

    def start_over(self) -> int:
        """As if nothing were known of the substate, so that the next readings set it."""
        return self._start_at(0, OMEGA)

    @micropython.viper
    def resume(self, age: int, uncertainty_index: int) -> int:
        """Go on from a copy that was taken back. Its index tells how far the start had come."""
        p = ptr32(self._data)
        entry = int(self._base) + p[int(self._base) + HEADER + FIRST_ENTRY]
        count = 0
        while uncertainty_index != int(formats.BLANK_UNCERTAINTY) and count < SETTLED:
            count = p[entry + UNTIL]
            if p[entry + UNCERTAINTY] == uncertainty_index:
                break
            entry += int(self._entry_words)
        if count > SETTLED:
            count = SETTLED
        return int(self._start_at(count, age))

    @micropython.viper
    def _start_at(self, count: int, silence: int) -> int:
        s = ptr32(self._state)
        s[_COUNT] = count
        s[_USUAL_COUNT] = count
        for row in range(s[_ROWS]):
            ptr16(self._silences)[row] = silence
            ptr8(self._strikes)[row] = 0
        return 0

    @micropython.viper
    def choose(self, is_complete: bool) -> bool:
        """Find this round's entry. False if the image's own correction is the right one."""
        s = ptr32(self._state)
        p = ptr32(self._data)
        silences = ptr16(self._silences)
        base = s[_BASE]
        rows = s[_ROWS]
        count = s[_COUNT]
        if count == 0:
            for row in range(rows):
                if not ptr8(self._fates)[row]:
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
            count = s[_USUAL_COUNT]
        if is_complete and pattern == base + HEADER and count >= p[base + STEADY_FROM]:
            self._start_at(SETTLED, 0)
            self.uncertainty_index = 0
            return False
        entry = base + p[pattern + FIRST_ENTRY]
        while count >= p[entry + UNTIL]:
            entry += s[_ENTRY_WORDS]
        s[_PATTERN_AT] = pattern
        s[_ENTRY_AT] = entry
        return True

    @micropython.viper
    def correct(self) -> int:
        """Add the chosen gains times the innovations to z. Returns the readings used."""
        s = ptr32(self._state)
        p = ptr32(self._data)
        w = ptr32(self._work)
        table = ptr32(self._table)
        fates = ptr8(self._fates)
        rows = s[_ROWS]
        entry = s[_ENTRY_AT]
        column = entry + ENTRY
        saturations = 0
        used = 0
        row = 0
        for turn in range(rows):
            row = p[s[_PATTERN_AT] + PATTERN + rows + turn]
            w[s[_INNOVATIONS] + rows] = w[s[_INNOVATIONS] + row]  # the one in use
            if not fates[row] and p[column + GATE] and self._gates(row, column):
                fates[row] = int(formats.READING_GATED)
                self._readings.set_aside = int(self._readings.set_aside) + 1
            if not fates[row]:
                shift = p[column + SHIFT]
                lacking = int(formats.MIN_SHIFT) - shift
                if lacking > 0:
                    self._magnify(lacking)
                    shift += lacking
                at = 0
                for i in range(column + COLUMN, column + COLUMN + s[_TARGETS]):
                    table[at] = (table[at] & 0xFFFF) | shift << 16
                    table[at + 2] = 1 << shift
                    table[at + 4] = p[i]
                    at += _ROW_WORDS
                saturations += int(self._kernel(0, 4 * at, self._table, self._work))
                used += 1
            column += COLUMN + s[_TARGETS]
        self.saturations = saturations
        if used:
            self.uncertainty_index = p[
                entry + (UNCERTAINTY_WITHOUT_LAST if fates[row] else UNCERTAINTY)
            ]
            set_back = SETTLED if fates[row] else p[s[_PATTERN_AT] + SET_BACK]
            if s[_COUNT] < SETTLED:
                s[_COUNT] += 1
            s[_USUAL_COUNT] = s[_USUAL_COUNT] + 1 if s[_USUAL_COUNT] < set_back else set_back
        return used

    @micropython.viper
    def _gates(self, row: int, column: int) -> bool:
        """Is the innovation in use too large to be believed?"""
        w = ptr16(self._work)
        s = ptr32(self._state)
        at = 2 * (s[_INNOVATIONS] + s[_ROWS])
        innovation = ((w[at + 1] ^ 0x8000) - 0x8000) << 16 | w[at]
        gate = ptr32(self._data)[column + GATE]  # as an argument, a large one would allocate
        noted = self.noted
        if noted:
            ptr32(noted)[2 * row] = ptr32(self._work)[at >> 1]
            ptr32(noted)[2 * row + 1] = gate
            if self._ignores_gate:
                return False
        strikes = ptr8(self._strikes)
        if innovation <= gate and innovation >= 0 - gate:
            strikes[row] = 0
            return False
        is_above = 1 if innovation > 0 else 0
        was_above = ptr8(self._was_above)
        strikes[row] += 2 if strikes[row] == 0 or is_above == was_above[row] else 1
        was_above[row] = is_above
        return True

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
    def close_round(self) -> int:
        """A sensor that keeps disagreeing is right: the gains start over, as from power-on."""
        fates = ptr8(self._fates)
        silences = ptr16(self._silences)
        for row in range(ptr32(self._state)[_ROWS]):
            if ptr8(self._strikes)[row] >= STRIKES_TO_FOLLOW:
                return int(self.start_over())
            if not fates[row]:
                silences[row] = 0
            elif silences[row] < int(OLDEST):
                silences[row] += 1
        return 0
