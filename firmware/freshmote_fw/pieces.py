"""A frame's body: pieces of substates, each after its age and its level."""

from array import array

import micropython
from micropython import const

from .buffers import copy
from .index import NOBODY
from .observer import Observer
from .stages import Fragment, Stages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import ptr16

# A piece's entry in a Body's table. Places and sizes are in bytes.
_SUBSTATE = const(0)
_AGE_AT = const(1)
_Z_AT = const(2)
_SIZE = const(3)
_FRAGMENT = const(4)  # counted from 1; 0 if the piece is the whole substate
_ENTRY = const(5)


class Body:
    """The pieces of one of a round's frames. `stages` has the substates that span frames."""

    def __init__(self, observer: Observer, part: int, stages: dict[int, Stages]) -> None:
        self._freshness = observer.freshness
        self._work = observer.work
        self._adopted_at = observer.image.adopted_at
        self._head = observer.image.piece_head
        self._levels = observer.image.levels_at // 2 if observer.image.has_levels else 0
        self._pack = self._unpack = copy
        if observer.image.is_narrow:
            from . import narrow

            self._pack, self._unpack = narrow.pack, narrow.unpack  # type: ignore[assignment]
        self._fragments: list[Fragment] = []
        entries = []
        for frame, at, j, first, words, ordinal in observer.image.pieces:
            if frame == part:
                if j in stages:
                    place = at + self._head, 4 * first, 4 * words
                    fragment = Fragment(stages[j], place, ordinal, self._unpack)
                    self._fragments.append(fragment)
                entries += [j, at, 4 * first, 4 * words, len(self._fragments) * (j in stages)]
        self._table = array("H", entries)
        self._end = len(entries)

    @micropython.viper
    def write(self, frame: object) -> int:
        t = ptr16(self._table)
        f = ptr16(frame)
        ages = ptr16(self._freshness.ages)
        work = self._work
        levels = int(self._levels)
        head = int(self._head)
        for at in range(0, int(self._end), _ENTRY):
            f[t[at + _AGE_AT] >> 1] = ages[t[at + _SUBSTATE]]
            if levels:
                f[(t[at + _AGE_AT] >> 1) + 1] = ptr16(work)[levels + t[at + _SUBSTATE]]
            self._pack(frame, t[at + _AGE_AT] + head, work, t[at + _Z_AT], t[at + _SIZE])
        return 0

    @micropython.viper
    def age_of(self, frame: object, j: int) -> int:
        t = ptr16(self._table)
        for at in range(0, int(self._end), _ENTRY):
            if t[at + _SUBSTATE] == j:
                return ptr16(frame)[t[at + _AGE_AT] >> 1]
        return int(NOBODY)

    @micropython.viper
    def is_wanted(self, frame: object, sender: int) -> bool:
        t = ptr16(self._table)
        f = ptr16(frame)
        freshness = self._freshness
        for at in range(0, int(self._end), _ENTRY):
            if freshness.prefers(t[at + _SUBSTATE], f[t[at + _AGE_AT] >> 1], sender):
                return True
        return False

    @micropython.viper
    def take(self, frame: object, sender: int) -> int:
        t = ptr16(self._table)
        f = ptr16(frame)
        freshness = self._freshness
        for at in range(0, int(self._end), _ENTRY):
            age = f[t[at + _AGE_AT] >> 1]
            if not freshness.prefers(t[at + _SUBSTATE], age, sender):
                continue
            if t[at + _FRAGMENT]:
                if not self._fragments[t[at + _FRAGMENT] - 1].take(frame, age, sender):
                    continue
            else:
                adopted_at = int(self._adopted_at) + t[at + _Z_AT]
                words_at = t[at + _AGE_AT] + int(self._head)
                self._unpack(self._work, adopted_at, frame, words_at, t[at + _SIZE])
            freshness.adopt(t[at + _SUBSTATE], age, sender)
            if levels := int(self._levels):
                levels += int(self._adopted_at) >> 1
                ptr16(self._work)[levels + t[at + _SUBSTATE]] = f[(t[at + _AGE_AT] >> 1) + 1]
        return 0


def stages_of(observer: Observer) -> dict[int, Stages]:
    pieces, words = [0] * observer.image.substates, [0] * observer.image.substates
    for _, _, j, first, count, ordinal in observer.image.pieces:
        pieces[j] = max(pieces[j], ordinal + 1)
        words[j] = max(words[j], first + count - observer.image.bounds[j])
    return {j: Stages(observer, j, count, words[j]) for j, count in enumerate(pieces) if count > 1}
