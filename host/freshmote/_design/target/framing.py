"""Where each substate goes in a round's frames."""

from dataclasses import dataclass
from typing import NamedTuple

from freshmote_fw import formats

from ..._scenario.model import Model
from ..maths.schedule import has_levels


class Piece(NamedTuple):
    frame: int
    offset: int
    substate: int
    first_word: int
    words: int
    ordinal: int


@dataclass(frozen=True)
class Framing:
    """All frames have one size, since a Pico W's socket cannot tell where a datagram ends."""

    pieces: list[Piece]
    head_bytes: int  # of each piece

    @classmethod
    def for_model(cls, model: Model, sizes: list[int]) -> "Framing":
        return cls.of(sizes, has_levels(model), model.has_window)

    @classmethod
    def of(cls, sizes: list[int], has_levels: bool = False, has_root: bool = False) -> "Framing":
        """The fewest frames, and then the shortest."""
        head = formats.piece_head_bytes(has_levels)
        header = formats.FRAME_HEADER_BYTES + formats.ROOT_BYTES * has_root
        rooms = range(formats.FRAME_LIMIT - header - formats.FRAME_TAG_BYTES, head + 3, -2)
        fewest = _fill(sizes, rooms[0], head, header)
        best = fewest
        for room in rooms[1:]:
            trial = _fill(sizes, room, head, header)
            if trial.frames == fewest.frames and len(trial.pieces) <= len(fewest.pieces):
                best = trial
        return best

    @property
    def frames(self) -> int:
        return self.pieces[-1].frame + 1

    @property
    def frame_bytes(self) -> int:
        end = max(piece.offset + self.head_bytes + 4 * piece.words for piece in self.pieces)
        return end + formats.FRAME_TAG_BYTES

    @property
    def round_bytes(self) -> int:
        return self.frames * self.frame_bytes


def _fill(sizes: list[int], room: int, head: int, header: int) -> Framing:
    pieces = []
    frame, used, word = 0, 0, 0
    for substate, size in enumerate(sizes):
        # One that fits a frame is never cut: losing either half would lose it all.
        if room - used < head + 4 * size <= room:
            frame, used = frame + 1, 0
        ordinal = 0
        while size:
            if room - used < head + 4:
                frame, used = frame + 1, 0
            count = min(size, (room - used - head) // 4)
            offset = header + used
            pieces.append(Piece(frame, offset, substate, word, count, ordinal))
            used += head + 4 * count
            size, word, ordinal = size - count, word + count, ordinal + 1
    return Framing(pieces, head)
