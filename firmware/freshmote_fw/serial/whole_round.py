"""Holds a sender's frames back until all of its slot's have come.

`drive` records a link as heard or not, so a replay can repeat a round only if a mote took all of
a sender's frames or none. Senders take turns there, so one sender's are held at a time.
"""

from ..arithmetic.buffers import copy
from ..radio import frame
from ..storage.image import Image


class WholeRound:
    def __init__(self, image: Image) -> None:
        self.frames = [bytearray(image.frame_bytes) for _ in range(image.frames)]
        self._is_held = bytearray(image.frames)
        self._expected = frame.expectation(image)
        self.drop()

    def drop(self) -> None:
        self._sender = self._pass = -1
        self._lacking = len(self.frames)
        for part in range(self._lacking):
            self._is_held[part] = 0

    def is_of_round(self, buffer: bytearray, length: int, number: int) -> bool:
        return not frame.screen(buffer, length, self._expected) and frame.round_of(buffer) == number

    def hold(self, buffer: bytearray, length: int) -> bool:
        """True if this frame was the last one lacking."""
        sender, part = frame.sender_of(buffer), buffer[1]
        if sender != self._sender or frame.phase_of(buffer) != self._pass:
            self.drop()
            self._sender = sender
            self._pass = frame.phase_of(buffer)
        if self._is_held[part]:
            return False
        self._is_held[part] = 1
        self._lacking -= 1
        copy(self.frames[part], 0, buffer, 0, length)
        return not self._lacking
