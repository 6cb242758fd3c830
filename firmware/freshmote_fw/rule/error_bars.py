"""A state's standard deviation, with no allocation, from a file that the host made.

The host's analysis/error_bars.py explains the sum. Its tables can be several times as large as a
mote's RAM, so they stay on flash. The file is little-endian half-words. A number is the upper half
of a float32, and a place is two half-words that count half-words. It holds:

    the header; the place of each source; that of each row, by set of fusion weights and then state
    a row      its head; then for each source that counts, a term
    a term     its head; growth at the ages 0, 1, 2, 4 and so on; an influence per sensor
    a source   its head; per sensor, where its status is; where the rounds since a sound reading are
    ratios     one per uncertainty index, and then one per class of time
    signs      per uncertainty index, its first column and when it is due; then rows of factors
"""

from array import array

import micropython
from micropython import const

from ..arithmetic.small_float import ONE, number, plus, root, stored, times
from .index import OMEGA
from .observer import Observer

LEAST_SHARE_BITS = const(10)  # no variance falls further below that with fresh copies
LATENESSES = const(9)
COLUMNS = const(28)  # of factors for gaps: one that is not used, and three runs of latenesses
PLUS_ONE = const(0x8000)  # on a ratio from 1 up, which is stored less 1 to keep its digits
# The header.
START_CLASSES = const(0)
SCALE_SHIFT = const(1)  # of a status
BIAS_SHIFT = const(2)
SCALES = const(3)  # by the number in a status
BIASES = const(19)
HEADER = const(147)
# A row.
TERMS = const(0)
AGES = const(1)
RANGE = const(2)  # two numbers, whose sum it is
FRESH = const(4)
ROW = const(5)
# A term.
SUBSTATE = const(0)
RATIOS_AT = const(1)
STEADY_RATIO = const(3)  # that of index 0, which most rounds need
OWN = const(4)
PART = const(5)
UNHEARD = const(6)
TERM = const(7)
# A source. A mote keeps these in RAM.
INDICES = const(0)
SIGNS_AT = const(1)
FACTOR_ROWS = const(3)
SENSORS = const(4)
WATCHES = const(5)
SOURCE = const(6)

_WINDOW = const(64)  # half-words that are read at once


@micropython.viper
def time_class(rounds: int) -> int:
    """Each round has its own up to 16, and then there are eight to a doubling."""
    found = 0
    while rounds >= 16:
        rounds >>= 1
        found += 8
    return found + rounds


@micropython.native
def _ratio(half_word: int) -> int:
    return plus(ONE, stored(half_word - PLUS_ONE)) if half_word >= PLUS_ONE else stored(half_word)


class _Window:
    """Reads a file through one small buffer."""

    def __init__(self, file: object) -> None:
        self._seek, self._read = file.seek, file.readinto  # type: ignore[attr-defined]
        self._held = array("H", [0] * _WINDOW)
        self._first = -_WINDOW

    @micropython.native
    def at(self, place: int) -> int:
        if not 0 <= place - self._first < _WINDOW:
            self._seek(2 * place)
            self._read(self._held)
            self._first = place
        return self._held[place - self._first]

    @micropython.native
    def place(self, place: int) -> int:
        return self.at(place) | self.at(place + 1) << 16

    @micropython.native
    def number(self, place: int) -> int:
        return stored(self.at(place))


class ErrorBars:
    def __init__(self, path: str, observer: Observer) -> None:
        self._observer = observer
        self._reports = observer.reports.held if observer.reports else array("H")
        file = open(path, "rb")  # noqa: SIM115  opening allocates, so it stays open
        # Rows are read in order, and other tables here and there.
        self._rows, self._tables = _Window(file), _Window(file)
        self._head = array("H", [self._tables.at(at) for at in range(HEADER)])
        self._sources = [self._source(j) for j in range(observer.image.substates)]
        self._rows_at = HEADER + 2 * len(self._sources)
        self._bias = 0  # of the row in hand

    def _source(self, j: int) -> array:
        tables = self._tables
        at = tables.place(HEADER + 2 * j)
        size = SOURCE + tables.at(at + SENSORS) + tables.at(at + WATCHES)
        return array("H", [tables.at(at + i) for i in range(size)])

    @micropython.native
    def deviation(self, state: int) -> int:
        """As a small float, in the state's units."""
        observer, rows = self._observer, self._rows
        weights = observer.fusion.chosen[state] if observer.fusion else 0
        at = rows.place(self._rows_at + 2 * (weights * observer.image.states + state))
        terms, ages = rows.at(at + TERMS), rows.at(at + AGES)
        span = plus(rows.number(at + RANGE), rows.number(at + RANGE + 1))
        if self._knows_nothing():
            return span
        variance = fresh = rows.number(at + FRESH)
        self._bias = 0
        at += ROW
        for _ in range(terms):
            j = rows.at(at + SUBSTATE)
            variance = plus(variance, self._term(j, at, ages))
            at += TERM + ages + self._sources[j][SENSORS]
        least = times(fresh, number(1, 0 - LEAST_SHARE_BITS))
        variance = max(variance, least)
        return times(span, root(plus(variance, times(self._bias, self._bias))))

    @micropython.native
    def _knows_nothing(self) -> bool:
        ages = self._observer.freshness.ages
        for j in range(len(ages)):
            if ages[j] != OMEGA:
                return False
        return True

    @micropython.native
    def _term(self, j: int, at: int, ages: int) -> int:
        """What source j adds to the variance with fresh copies."""
        observer, rows, source = self._observer, self._rows, self._sources[j]
        ratios_at, own = rows.place(at + RATIOS_AT), rows.number(at + OWN)
        part, unheard = rows.number(at + PART), rows.number(at + UNHEARD)
        age = self._silence(j)
        added = self._growth(at + TERM, ages, age)
        scale = self._weigh_reports(j, at + TERM + ages)
        if age == OMEGA:
            return unheard
        time = max(0, observer.freshness.rounds_up - age)
        index = observer.uncertainty_index(j)
        if index:
            ratio = times(
                _ratio(self._tables.at(ratios_at + index)), self._for_gaps(j, index, time)
            )
        else:
            ratio = _ratio(rows.at(at + STEADY_RATIO))
        added = plus(added, min(times(plus(ratio, -ONE), plus(own, added)), unheard))
        if scale != ONE:
            added = plus(added, times(plus(scale, -ONE), max(0, plus(part, added))))
        if time_class(time) < self._head[START_CLASSES]:
            start = self._tables.number(ratios_at + source[INDICES] + time_class(time))
            added = plus(added, times(start, own))
        return added

    @micropython.native
    def _silence(self, j: int) -> int:
        """A copy's age, or the rounds since its source's last sound reading if those are more."""
        observer, source = self._observer, self._sources[j]
        since = OMEGA if source[WATCHES] else 0
        for i in range(source[WATCHES]):
            since = min(since, self._reports[source[SOURCE + source[SENSORS] + i]])
        return max(observer.freshness.ages[j], since)

    @micropython.native
    def _growth(self, at: int, count: int, age: int) -> int:
        step = 0
        while age >> step:
            step += 1
        if step >= count - 1:
            return self._rows.number(at + count - 1)
        below = self._rows.number(at + step)
        if not age:
            return below
        rise = plus(self._rows.number(at + step + 1), -below)
        return plus(below, times(rise, number(age - (1 << step - 1), 1 - step)))

    @micropython.native
    def _for_gaps(self, j: int, index: int, time: int) -> int:
        source, tables = self._sources[j], self._tables
        row = time_class(time) >> 1
        if row >= source[FACTOR_ROWS]:
            return ONE
        at = source[SIGNS_AT] | source[SIGNS_AT + 1] << 16
        column, lag = tables.at(at + 2 * index), time - tables.at(at + 2 * index + 1)
        if column and lag > 0:
            column += (lag * (LATENESSES - 1) + time - 1) // time
        return tables.number(at + 2 * source[INDICES] + row * COLUMNS + column)

    @micropython.native
    def _weigh_reports(self, j: int, influences_at: int) -> int:
        """Add what the source's sensors may be off by to the bias. Returns their largest scale."""
        source, head = self._sources[j], self._head
        scale = ONE
        for i in range(source[SENSORS]):
            status = self._reports[source[SOURCE + i]]
            scale = max(scale, stored(head[SCALES + (status >> head[SCALE_SHIFT] & 15)]))
            bias = stored(head[BIASES + (status >> head[BIAS_SHIFT])])
            self._bias = plus(self._bias, times(bias, self._rows.number(influences_at + i)))
        return scale
