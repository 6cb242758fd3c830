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
_STAGES = const(4)
_LAST_SENDER = const(0x7FFF)  # loses every tie


class _Stage:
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


class Stages:
    """The best copies of substate j that are under way."""

    def __init__(self, observer: Observer, j: int, pieces: int, words: int) -> None:
        self.z_at = 4 * observer.image.bounds[j]
        self._observer = observer
        self._j = j
        self._adopted_at = observer.image.adopted_at + self.z_at
        self._whole = (1 << pieces) - 1
        self._stages = [_Stage(4 * words) for _ in range(_STAGES)]

    def open_round(self) -> None:
        for i in range(_STAGES):
            self._stages[i].open(OMEGA, NOBODY)

    def stage_for(self, age: int, sender: int) -> _Stage:
        worst = self._stages[0]
        for i in range(_STAGES):
            stage = self._stages[i]
            if stage.sender == sender and stage.age == age:
                return stage
            if i < _BEST and stage.is_worse_than(worst.age, worst.sender):
                worst = stage
        if not worst.is_worse_than(age, sender):
            worst = self._stages[_BEST]
        worst.open(age, sender)
        return worst

    def has_broken_copy(self) -> bool:
        """Is one that is fresher than the adopted copy still not whole?"""
        for i in range(_STAGES):
            if self._observer.freshness.prefers(self._j, self._stages[i].age, _LAST_SENDER):
                return True
        return False

    def adopt_if_whole(self, stage: _Stage) -> bool:
        if stage.arrived != self._whole:
            return False
        copy(self._observer.work, self._adopted_at, stage.words, 0, len(stage.words))
        return True


class Fragment:
    """A piece of such a substate, at its fixed place in a frame."""

    def __init__(self, stages: Stages, place: tuple, ordinal: int, unpack: "Callable") -> None:
        self._stages, self._unpack = stages, unpack
        self._words_at, z_at, self._size = place
        self._stage_at = z_at - stages.z_at
        self._bit = 1 << ordinal

    @micropython.native  # as bytecode, its frame would come from the heap
    def take(self, frame: object, age: int, sender: int) -> bool:
        """True if this piece makes a copy whole."""
        stage = self._stages.stage_for(age, sender)
        self._unpack(stage.words, self._stage_at, frame, self._words_at, self._size)
        stage.arrived |= self._bit
        return self._stages.adopt_if_whole(stage)
