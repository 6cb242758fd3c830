"""A frame's body: pieces of substates, each after its age and its uncertainty index."""

from array import array

import micropython
from micropython import const

from ..arithmetic.buffers import bind_methods, copy
from ..rule.index import NOBODY, RANK_BITS
from ..rule.observer import Observer
from .reassembly import Fragment, Reassembly

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16, ptr32

# A Body's table. Places and sizes are in half-words. First, for the whole frame:
_END = const(0)
_HEAD = const(1)
_UNCERTAINTY_AT = const(2)  # 0 if copies have none
_ADOPTED = const(3)  # 0 if a copy replaces the one held at once, and is passed on
_RANK_BITS = const(4)  # index.py's offers are spelt out here, since a call costs too much
_FIRST = const(5)
# And then for each piece:
_SUBSTATE = const(0)
_AGE_AT = const(1)
_Z_AT = const(2)
_SIZE = const(3)
_WAY = const(4)  # how it is moved; past these two, a fragment's number
_ENTRY = const(5)
_HERE = const(0)
_BY_CALL = const(1)
_SHORT = const(4)  # words that are moved sooner than a call is made


class Body:
    """The pieces of one of a round's frames. `spanning` has the substates that span frames."""

    def __init__(self, observer: Observer, part: int, spanning: dict[int, Reassembly]) -> None:
        image = observer.image
        self._pack = self._unpack = copy
        if image.is_narrow:
            from . import narrow

            self._pack, self._unpack = narrow.pack, narrow.unpack  # type: ignore[assignment]
        self._fragments: list[Fragment] = []
        uncertainty_indices = image.uncertainty_at // 2 if image.has_uncertainty else 0
        table = [0, image.piece_head // 2, uncertainty_indices, image.adopted_at // 2, RANK_BITS]
        for frame, at, j, first, words, ordinal in image.pieces:
            if frame == part:
                way = _BY_CALL if image.is_narrow or words > _SHORT else _HERE
                if j in spanning:
                    place = at + image.piece_head, 4 * first, 4 * words
                    self._fragments.append(Fragment(spanning[j], place, ordinal, self._unpack))
                    way = _BY_CALL + len(self._fragments)
                table += [j, at // 2, 2 * first, 2 * words, way]
        table[_END] = len(table)
        freshness = observer.freshness
        self._parts = array("H", table), freshness.ages, freshness.best_offers, observer.work
        bind_methods(self)

    @micropython.viper
    def write(self, frame: object) -> int:
        table, held_ages, _, work = self._parts
        t = ptr16(table)
        f = ptr16(frame)
        ages = ptr16(held_ages)
        w = ptr16(work)
        at = _FIRST
        while at < t[_END]:
            j = t[at + _SUBSTATE]
            to = t[at + _AGE_AT]
            f[to] = ages[j]
            if t[_UNCERTAINTY_AT]:
                f[to + 1] = w[t[_UNCERTAINTY_AT] + j]
            to += t[_HEAD]
            z_at = t[at + _Z_AT]
            size = t[at + _SIZE]
            if t[at + _WAY] == _HERE:
                while size:
                    size -= 1
                    f[to + size] = w[z_at + size]
            else:
                self._pack(frame, to << 1, work, z_at << 1, size << 1)
            at += _ENTRY
        return 0

    @micropython.viper
    def age_of(self, frame: object, j: int) -> int:
        table = self._parts[0]
        t = ptr16(table)
        for at in range(_FIRST, t[_END], _ENTRY):
            if t[at + _SUBSTATE] == j:
                return ptr16(frame)[t[at + _AGE_AT]]
        return int(NOBODY)

    @micropython.viper
    def is_wanted(self, frame: object, sender: int) -> bool:
        table, _, offers, _ = self._parts
        t = ptr16(table)
        f = ptr16(frame)
        best = ptr32(offers)
        at = _FIRST
        while at < t[_END]:
            if (f[t[at + _AGE_AT]] << t[_RANK_BITS] | 1 + sender) < best[t[at + _SUBSTATE]]:
                return True
            at += _ENTRY
        return False

    @micropython.viper
    def take(self, frame: object, sender: int) -> int:
        table, held_ages, offers, work = self._parts
        t = ptr16(table)
        f = ptr16(frame)
        best = ptr32(offers)
        w = ptr16(work)
        at = _FIRST - _ENTRY
        while at + _ENTRY < t[_END]:
            at += _ENTRY
            j = t[at + _SUBSTATE]
            age_at = t[at + _AGE_AT]
            offer = f[age_at] << t[_RANK_BITS] | 1 + sender
            if offer >= best[j]:
                continue
            way = t[at + _WAY]
            to = t[_ADOPTED] + t[at + _Z_AT]
            words_at = age_at + t[_HEAD]
            size = t[at + _SIZE]
            if way == _HERE:
                while size:
                    size -= 1
                    w[to + size] = f[words_at + size]
            elif way == _BY_CALL:
                self._unpack(work, to << 1, frame, words_at << 1, size << 1)
            elif not self._fragments[way - _BY_CALL - 1].take(frame, f[age_at], sender):
                continue
            if t[_ADOPTED]:
                best[j] = offer
            else:
                best[j] = f[age_at] << t[_RANK_BITS]  # it is the mote's own now, and so wins a tie
                ptr16(held_ages)[j] = f[age_at]
            if t[_UNCERTAINTY_AT]:
                w[t[_ADOPTED] + t[_UNCERTAINTY_AT] + j] = f[age_at + 1]
        return 0
