"""The read-out of a fused split, whose weights follow the copies' ages (docs/method.md).

Besides the usual weights, the image has rows for when some sources' copies are old, and for the
start. Each set of rows has a condition, in half-words:

    count, sources...; per start-up phase: first age, end age; count, (state, reliance)...

A set serves while the youngest of its sources' copies is within the ages for the phase that the
other copies show. Of the sets that serve, a state takes the one whose sources harm it most:
by its reliance on them, the youngest one's age up to the horizon, and the oldest one's doublings
past the horizon.

With diagnosis, a silence counts from the last sound reading, as the reports give it. A sensor that
shares its source with others has a silence of its own, numbered after the sources'. The image's
watches say where to look: (silence, count, places in the reports...), of which the least counts.
"""

from array import array

import micropython
from micropython import const

from .. import formats
from ..arithmetic.buffers import bind_methods
from ..storage.image import Image
from .index import OLDEST, OMEGA, Freshness

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Kernel, ptr8, ptr16, ptr32

# Sizes and places, which viper reads many times faster from a table than from attributes.
_STATES = const(0)
_SUBSTATES = const(1)
_UNCERTAINTY_AT = const(2)  # in the work vector, in half-words
_PHASES_AT = const(3)  # in the image, in bytes
_PHASED_INDICES = const(4)
_PHASES = const(5)
_SETS = const(6)
_HORIZON = const(7)
_FIRST_AGE = const(8)  # once the start is over, no set serves before some copy is this old
_SILENCES = const(9)
_WATCH_SIZE = const(10)


class Fusion:
    def __init__(
        self,
        image: Image,
        work: array,
        freshness: Freshness,
        reports: array | None,
        kernel: "Kernel",
    ) -> None:
        self.chosen = array("H", [0] * image.states)  # each state's set, from 1; 0: the usual one
        self._data, self._work, self._freshness, self._kernel = image.data, work, freshness, kernel
        self._conditions, self._row_starts = image.conditions, image.read_out_rows
        self._rows = array("H", range(image.states))
        self._scores = array("I", [0] * image.states)
        self.silences = array("H", [0] * image.silences)
        self._phases = bytearray(image.silences)
        self._watches, self._reports = image.watches, reports
        self._is_mixed = False
        sizes = [image.states, image.substates, image.uncertainty_at // 2, image.phases_at]
        sizes += [image.phased_indices, image.phases, image.weight_sets, image.horizon]
        self._sizes = array("I", sizes + [image.first_fusion_age, image.silences, image.watch_size])
        bind_methods(self)

    @micropython.viper
    def read_out(self) -> int:
        """Compute x. Returns how many of its states saturated."""
        states = ptr32(self._sizes)[_STATES]
        starts = ptr32(self._row_starts)
        is_unusual = bool(self._look_at_copies())
        if not (is_unusual or self._is_mixed):
            return int(self._kernel(starts[0], starts[states], self._data, self._work))
        self._is_mixed = is_unusual
        self._choose_rows()
        rows = ptr16(self._rows)
        saturated = 0
        first = 0
        for state in range(states):  # rows that follow each other in the image take one call
            if state + 1 == states or rows[state + 1] != rows[state] + 1:
                end = starts[rows[state] + 1]
                saturated += int(self._kernel(starts[rows[first]], end, self._data, self._work))
                first = state + 1
        return saturated

    @micropython.viper
    def _look_at_copies(self) -> bool:
        """Note each source's silence and start-up phase. False if no set can serve."""
        sizes = ptr32(self._sizes)
        freshness = self._freshness
        ages = ptr16(freshness.ages)
        uncertainty_indices = ptr16(self._work)
        silences = ptr16(self.silences)
        is_unusual = False
        for j in range(sizes[_SUBSTATES]):
            silence = ages[j]
            uncertainty_index = uncertainty_indices[sizes[_UNCERTAINTY_AT] + j]
            if silence == int(OMEGA):
                # A late source has readings of its own while it waits for a copy.
                is_in_use = j == int(freshness.own) and uncertainty_index != int(
                    formats.BLANK_UNCERTAINTY
                )
                silence = 0 if is_in_use else int(freshness.rounds_up)
            silences[j] = silence
            if silence >= sizes[_FIRST_AGE]:
                is_unusual = True
            if sizes[_PHASED_INDICES]:
                phase = 0
                if uncertainty_index < sizes[_PHASED_INDICES]:
                    phase = ptr8(self._data)[
                        sizes[_PHASES_AT] + j * sizes[_PHASED_INDICES] + uncertainty_index
                    ]
                ptr8(self._phases)[j] = phase
                if phase:
                    is_unusual = True
        if sizes[_WATCH_SIZE] and self._look_at_reports():
            is_unusual = True
        return is_unusual

    @micropython.viper
    def _look_at_reports(self) -> bool:
        sizes = ptr32(self._sizes)
        watches = ptr16(self._watches)
        reports = ptr16(self._reports)
        silences = ptr16(self.silences)
        is_unusual = False
        at = 0
        while at < sizes[_WATCH_SIZE]:
            j = watches[at]
            silence = int(OLDEST)
            for i in range(at + 2, at + 2 + watches[at + 1]):
                if reports[watches[i]] < silence:
                    silence = reports[watches[i]]
            if j >= sizes[_SUBSTATES] or silence > silences[j]:
                silences[j] = silence
            if silence >= sizes[_FIRST_AGE]:
                is_unusual = True
            at += 2 + watches[at + 1]
        return is_unusual

    @micropython.viper
    def _choose_rows(self) -> int:
        sizes = ptr32(self._sizes)
        c = ptr16(self._conditions)
        rows = ptr16(self._rows)
        chosen = ptr16(self.chosen)
        scores = ptr32(self._scores)
        silences = ptr16(self.silences)
        phases = ptr8(self._phases)
        for state in range(sizes[_STATES]):
            rows[state] = state
            chosen[state] = 0
            scores[state] = 0
        at = 0
        row = sizes[_STATES]
        for number in range(sizes[_SETS]):
            ages_at = at + 1 + c[at]
            age = int(OLDEST) if c[at] else 0
            oldest = 0
            phase = 0
            at += 1
            for j in range(sizes[_SILENCES]):
                if at < ages_at and c[at] == j:
                    at += 1
                    if silences[j] < age:
                        age = silences[j]
                    if silences[j] > oldest:
                        oldest = silences[j]
                elif phases[j] > phase:
                    phase = phases[j]
            at = ages_at + 2 * sizes[_PHASES]
            count = c[at]
            if c[ages_at + 2 * phase] <= age and age < c[ages_at + 2 * phase + 1]:
                if age > sizes[_HORIZON]:
                    age = sizes[_HORIZON]
                harm = age + 1
                while oldest >> 1 > sizes[_HORIZON]:
                    oldest >>= 1
                    harm += age + 1
                for i in range(count):
                    state = c[at + 1 + 2 * i]
                    score = c[at + 2 + 2 * i] * harm + 1
                    if score >= scores[state]:
                        scores[state] = score
                        rows[state] = row + i
                        chosen[state] = number + 1
            at += 1 + 2 * count
            row += count
        return 0
