"""A frame's body: pieces of substates, each with its age. A substate is adopted only whole."""

from micropython import const

from .buffers import copy, get16, put16
from .frame import sender_of
from .index import NOBODY, OMEGA
from .observer import Observer

_STAGES = const(3)  # senders whose copies of one large substate can be under way at once


class _Stage:
    """One sender's copy of a substate that spans frames, until its last piece has come."""

    def __init__(self, size: int) -> None:
        self.words = bytearray(size)
        self.open(OMEGA, NOBODY)

    def open(self, age: int, sender: int) -> None:
        self.age = age
        self.sender = sender
        self.arrived = 0  # a bit per piece

    def is_worse_than(self, age: int, sender: int) -> bool:
        return self.age > age or (self.age == age and self.sender > sender)


class Piece:
    """A stretch of one substate, at a fixed place in one of the round's frames."""

    def __init__(self, observer: Observer, fields: tuple, stages: list[_Stage], whole: int) -> None:
        bounds = observer.image.bounds
        self._freshness = observer.freshness
        self._work = observer.work
        self._age_at: int = fields[1]
        self._words_at = self._age_at + 2
        self._j: int = fields[2]
        self._z_at: int = 4 * fields[3]
        self._size: int = 4 * fields[4]
        self._bit: int = 1 << fields[5]
        self._stages = stages
        self._whole = whole
        self._stage_at = self._z_at - 4 * bounds[self._j]
        self._adopted_at = observer.image.adopted_at + 4 * bounds[self._j]

    def write(self, frame: bytearray) -> None:
        put16(frame, self._age_at, self._freshness.ages[self._j])
        copy(frame, self._words_at, self._work, self._z_at, self._size)

    def is_wanted(self, frame: bytearray, sender: int) -> bool:
        return self._freshness.prefers(self._j, get16(frame, self._age_at), sender)

    def take(self, frame: bytearray, sender: int) -> None:
        age = get16(frame, self._age_at)
        if not self._freshness.prefers(self._j, age, sender):
            return
        if self._stages:
            self._stage(frame, self._stage_for(age, sender))
        else:
            copy(self._work, self._adopted_at, frame, self._words_at, self._size)
            self._freshness.adopt(self._j, age, sender)

    def _stage_for(self, age: int, sender: int) -> _Stage | None:
        worst = self._stages[0]
        for i in range(_STAGES):
            stage = self._stages[i]
            if stage.sender == sender and stage.age == age:
                return stage
            if stage.is_worse_than(worst.age, worst.sender):
                worst = stage
        if not worst.is_worse_than(age, sender):
            return None
        worst.open(age, sender)
        return worst

    def _stage(self, frame: bytearray, stage: _Stage | None) -> None:
        if stage is None:
            return
        copy(stage.words, self._stage_at, frame, self._words_at, self._size)
        stage.arrived |= self._bit
        if stage.arrived == self._whole:
            copy(self._work, self._adopted_at, stage.words, 0, len(stage.words))
            self._freshness.adopt(self._j, stage.age, stage.sender)


class Body:
    """The pieces of each of a round's frames."""

    def __init__(self, observer: Observer) -> None:
        image = observer.image
        self._parts: list[list[Piece]] = [[] for _ in range(image.frames)]
        self._stages: list[_Stage] = []
        wholes = [0] * image.substates
        for fields in image.pieces:
            wholes[fields[2]] |= 1 << fields[5]
        stages = []
        for j, whole in enumerate(wholes):
            size = 4 * (image.bounds[j + 1] - image.bounds[j])
            stages.append([_Stage(size) for _ in range(_STAGES if whole > 1 else 0)])
            self._stages += stages[j]
        for fields in image.pieces:
            j = fields[2]
            self._parts[fields[0]].append(Piece(observer, fields, stages[j], wholes[j]))

    def open_round(self) -> None:
        for i in range(len(self._stages)):
            self._stages[i].open(OMEGA, NOBODY)

    def write(self, frame: bytearray) -> None:
        for piece in self._parts[frame[1]]:
            piece.write(frame)

    def is_wanted(self, frame: bytearray) -> bool:
        pieces = self._parts[frame[1]]
        sender = sender_of(frame)
        for i in range(len(pieces)):
            if pieces[i].is_wanted(frame, sender):
                return True
        return False

    def take(self, frame: bytearray) -> None:
        pieces = self._parts[frame[1]]
        sender = sender_of(frame)
        for i in range(len(pieces)):
            pieces[i].take(frame, sender)
