"""Collects the pieces of a substate that spans frames, so that it is adopted only whole."""

import micropython
from micropython import const

from ..arithmetic.buffers import copy
from ..rule.index import NOBODY, OMEGA
from ..rule.observer import Observer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# The best copies under way are kept, and so is the latest sender's: they may never be finished, and
# a sender's frames come one after another.
_BEST = const(3)
PARTIAL_COPIES = const(4)
_LAST_SENDER = const(0x7FFF)  # loses every tie


class _PartialCopy:
    """One sender's copy, until its last piece has come."""

    def __init__(self, size: int) -> None:
        self.words = bytearray(size)
        self.open(OMEGA, NOBODY)

    def open(self, age: int, sender: int) -> None:
        self.age = age
        self.sender = sender
        self.arrived = 0  # a bit per piece

    def is_worse_than(self, age: int, sender: int) -> bool:
        return self.age > age or (self.age == age and self.sender > sender)


class Reassembly:
    """The best copies of substate j that are under way."""

    def __init__(self, observer: Observer, j: int, pieces: int, words: int) -> None:
        self.z_at = 4 * observer.image.bounds[j]
        self._observer = observer
        self._j = j
        self._adopted_at = observer.image.adopted_at + self.z_at
        self._whole = (1 << pieces) - 1
        self._partials = [_PartialCopy(4 * words) for _ in range(PARTIAL_COPIES)]

    def open_round(self) -> None:
        for i in range(PARTIAL_COPIES):
            self._partials[i].open(OMEGA, NOBODY)

    def copy_from(self, age: int, sender: int) -> _PartialCopy:
        worst = self._partials[0]
        for i in range(PARTIAL_COPIES):
            partial = self._partials[i]
            if partial.sender == sender and partial.age == age:
                return partial
            if i < _BEST and partial.is_worse_than(worst.age, worst.sender):
                worst = partial
        if not worst.is_worse_than(age, sender):
            worst = self._partials[_BEST]
        worst.open(age, sender)
        return worst

    def has_broken_copy(self) -> bool:
        """Is one that is fresher than the adopted copy still not whole?"""
        for i in range(PARTIAL_COPIES):
            if self._observer.freshness.prefers(self._j, self._partials[i].age, _LAST_SENDER):
                return True
        return False

    def adopt_if_whole(self, partial: _PartialCopy) -> bool:
        if partial.arrived != self._whole:
            return False
        copy(self._observer.work, self._adopted_at, partial.words, 0, len(partial.words))
        return True


class Fragment:
    """A piece of such a substate, at its fixed place in a frame."""

    def __init__(
        self, reassembly: Reassembly, place: tuple, ordinal: int, unpack: "Callable"
    ) -> None:
        self._reassembly, self._unpack = reassembly, unpack
        self._words_at, z_at, self._size = place
        self._partial_at = z_at - reassembly.z_at
        self._bit = 1 << ordinal

    @micropython.native  # as bytecode, its frame would come from the heap
    def take(self, frame: object, age: int, sender: int) -> bool:
        """True if this piece makes a copy whole."""
        partial = self._reassembly.copy_from(age, sender)
        self._unpack(partial.words, self._partial_at, frame, self._words_at, self._size)
        partial.arrived |= self._bit
        return self._reassembly.adopt_if_whole(partial)


def reassemblies_of(observer: Observer) -> dict[int, Reassembly]:
    """One for each substate that spans frames."""
    pieces, words = [0] * observer.image.substates, [0] * observer.image.substates
    for _, _, j, first, count, ordinal in observer.image.pieces:
        pieces[j] = max(pieces[j], ordinal + 1)
        words[j] = max(words[j], first + count - observer.image.bounds[j])
    return {j: Reassembly(observer, j, n, words[j]) for j, n in enumerate(pieces) if n > 1}
