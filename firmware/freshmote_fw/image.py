"""The parameter image: all that one node knows of the design. Read at start-up only."""

import struct
from binascii import crc32

from . import formats

TYPE_CHECKING = False


class ImageError(ValueError):
    pass


def _require(condition: object, what: str) -> None:
    if not condition:
        raise ImageError("parameter image: " + what + "; flash the board again")


class Image:
    """A checked image. The kernels have no bounds checks, so every index is checked here."""

    if TYPE_CHECKING:

        def __getattr__(self, field: str) -> int: ...  # one of formats.IMAGE_FIELDS

    def __init__(self, data: bytes | bytearray) -> None:
        self.data = data
        self._at = 0
        magic, version, length, checksum = self._read(formats.IMAGE_PREFIX)
        _require(magic == formats.IMAGE_MAGIC, "not one of freshmote's")
        _require(version == formats.IMAGE_VERSION, "made by a newer freshmote")
        _require(length == len(data) and length % 4 == 0, "wrong length")
        _require(checksum == crc32(memoryview(data)[self._at :]), "wrong checksum")
        self.design: bytes = self._read(formats.DESIGN_FIELD)[0]
        fields = self._ints(len(formats.IMAGE_FIELDS))
        for name, value in zip(formats.IMAGE_FIELDS, fields):
            setattr(self, name, value)
        work = formats.WorkVector(self.words, self.states, self.readings)
        self.work_words = work.size
        self.adopted_at = 4 * work.adopted
        self.next_at = 4 * work.next_z
        self.x_at = 4 * work.x
        self.readings_at = 4 * work.readings
        self._check_sizes(fields)
        self.bounds = self._ints(self.substates + 1)
        self.pieces = [self._read(formats.PIECE_FIELDS) for _ in range(self.piece_count)]
        self.fallbacks = self._ints(self.fallback_count)  # the substate that each sets aside
        # Where each table starts: the prediction before, of and after the node's own substate,
        # the correction, the read-out and the fallback read-outs; then where the last one ends.
        self.marks = self._ints(6 + self.fallback_count)
        self._check_layout()
        self._check_tables()

    def _read(self, layout: str) -> tuple:
        size = struct.calcsize(layout)
        _require(self._at + size <= len(self.data), "cut short")
        self._at += size
        return struct.unpack_from(layout, self.data, self._at - size)

    def _ints(self, count: int) -> list[int]:
        return [self._read("<i")[0] for _ in range(count)]

    def _check_sizes(self, sizes: list[int]) -> None:
        _require(sum(1 for size in sizes if size < 0) == (self.own == -1), "negative size")
        _require(self.own < self.substates <= self.words, "wrong substates")
        _require(self.work_words < 0x4000, "state too large")
        _require(self.node < self.nodes < 0x8000, "wrong node")
        _require(0 < self.period_ticks < 1 << 28 and self.tick_us in (1, 1000), "wrong period")
        _require(0 < self.frames < 256 and self.frame_bytes % 2 == 0, "wrong frames")
        overhead = formats.FRAME_HEADER_BYTES + formats.FRAME_TAG_BYTES
        _require(overhead <= self.frame_bytes <= formats.FRAME_LIMIT, "wrong frame size")

    def _check_layout(self) -> None:
        bounds = self.bounds
        _require(bounds == sorted(bounds) and bounds[0] == 0, "wrong substates")
        _require(bounds[-1] <= self.words, "wrong substates")
        _require(all(0 <= j < self.substates for j in self.fallbacks), "wrong fallback read-out")
        body_end = self.frame_bytes - formats.FRAME_TAG_BYTES
        for frame, at, j, first, count, ordinal in self.pieces:
            _require(0 <= frame < self.frames and 0 <= j < self.substates, "wrong piece")
            _require(at % 2 == 0 and 0 <= ordinal < 29, "wrong piece")
            _require(formats.FRAME_HEADER_BYTES <= at <= body_end - 2 - 4 * count, "wrong piece")
            _require(bounds[j] <= first < first + count <= bounds[j + 1], "wrong piece")

    def _check_tables(self) -> None:
        _require(self.marks[0] == self._at and self.marks[-1] == len(self.data), "wrong tables")
        for mark in self.marks:
            while self._at < mark:
                self._check_row()
            _require(self._at == mark, "wrong tables")

    def _check_row(self) -> None:
        dest, shift = self._read("<HH")
        _require(dest < self.work_words, "wrong row")
        _require(formats.MIN_SHIFT <= shift <= formats.MAX_SHIFT, "wrong row")
        count = 1
        while count:
            first, count = self._read("<HH")
            _require(first + count <= self.work_words, "wrong row")
            self._at += 4 * count


def read_image(path: str) -> Image:
    # Read in place: the image is the largest thing in RAM, and there may be no room for two.
    with open(path, "rb") as file:
        data = bytearray(file.seek(0, 2))
        file.seek(0)
        file.readinto(data)
    return Image(data)
