"""The parameter image: all that one node knows of the design. Read at start-up only."""

import struct
from binascii import crc32

from . import formats

TYPE_CHECKING = False


class ImageError(ValueError):
    pass


def require(condition: object, what: str) -> None:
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
        require(magic == formats.IMAGE_MAGIC, "not one of freshmote's")
        require(version in formats.FIELDS_IN_VERSION, "made by a newer freshmote")
        require(length == len(data) and length % 4 == 0, "wrong length")
        require(checksum == crc32(memoryview(data)[self._at :]), "wrong checksum")
        self.design: bytes = self._read(formats.DESIGN_FIELD)[0]
        self.version: int = version
        values = self._ints(formats.FIELDS_IN_VERSION[version])
        fields = dict(zip(formats.IMAGE_FIELDS, values + [0] * len(formats.IMAGE_FIELDS)))
        fields["passes"] = fields["passes"] or 1
        for name, value in fields.items():
            setattr(self, name, value)
        work = formats.WorkVector(fields)
        self.work_words = work.size
        self.levels_at = 4 * work.levels
        self.adopted_at = 4 * work.adopted
        self.next_at = 4 * work.next_z
        self.corrected_at = 4 * work.corrected
        self.one_at = 4 * work.one
        self.x_at = 4 * work.x
        self.readings_at = 4 * work.readings
        self.innovations_at = 4 * work.innovations
        self.piece_head = formats.piece_head_bytes(self.has_levels)
        self.word_bytes = formats.word_bytes(self.is_narrow)
        self._check_sizes(values)
        self.bounds = self._ints(self.substates + 1)
        self.pieces = [self._read(formats.PIECE_FIELDS) for _ in range(self.piece_count)]
        # The substates that each fallback read-out sets aside; none if it is for the start.
        self.fallbacks = [
            self._ints(1 if version == 1 else self._ints(1)[0]) for _ in range(self.fallback_count)
        ]
        self.stages_at = self._at  # a byte per substate and level
        self._at += self.substates * self.staged_levels
        self.limits = [-formats.FULL_SCALE, formats.FULL_SCALE] * self.readings
        if version > 1:
            self.limits = self._ints(2 * self.readings)  # the lowest and highest valid readings
        self.schedule_at = self._at
        self._at += 4 * self.schedule_words
        # Where each table starts: the prediction before, of and after the node's own substate, the
        # correction, the innovations, the read-out and the fallbacks; then where the last one ends.
        self.marks = self._ints((6 if version == 1 else 7) + self.fallback_count)
        if version == 1:
            self.marks.insert(4, self.marks[4])  # it has no innovations
        self._check_layout()
        self._check_tables()

    def _read(self, layout: str) -> tuple:
        size = struct.calcsize(layout)
        require(self._at + size <= len(self.data), "cut short")
        self._at += size
        return struct.unpack_from(layout, self.data, self._at - size)

    def _ints(self, count: int) -> list[int]:
        return [self._read("<i")[0] for _ in range(count)]

    def _check_sizes(self, sizes: list[int]) -> None:
        require(sum(1 for size in sizes if size < 0) == (self.own == -1), "negative size")
        require(self.own < self.substates <= self.words, "wrong substates")
        flags = self.has_levels, self.has_constants, self.is_narrow, self.is_current
        require(max(flags) <= 1, "wrong flags")
        require(self.passes == 1 or (self.is_current and self.passes < 256), "wrong passes")
        require(self.own >= 0 or not self.schedule_words, "wrong schedule")
        require(self.staged_levels % 4 == 0, "wrong stages")
        require(self.work_words < 0x4000, "state too large")
        require(self.node < self.nodes < 0x8000, "wrong node")
        require(0 < self.period_ticks < 1 << 28 and self.tick_us in (1, 1000), "wrong period")
        require(0 < self.frames < 256 and self.frame_bytes % 2 == 0, "wrong frames")
        overhead = formats.FRAME_HEADER_BYTES + formats.FRAME_TAG_BYTES
        require(overhead <= self.frame_bytes <= formats.FRAME_LIMIT, "wrong frame size")

    def _check_layout(self) -> None:
        bounds = self.bounds
        require(bounds == sorted(bounds) and bounds[0] == 0, "wrong substates")
        require(bounds[-1] <= self.words, "wrong substates")
        require(
            all(0 <= j < self.substates for aside in self.fallbacks for j in aside),
            "wrong fallback read-out",
        )
        require(bool(self.staged_levels) == ([] in self.fallbacks), "wrong stages")
        require(self.has_levels or not self.staged_levels, "wrong stages")
        body_end = self.frame_bytes - formats.FRAME_TAG_BYTES
        for frame, at, j, first, count, ordinal in self.pieces:
            require(0 <= frame < self.frames and 0 <= j < self.substates, "wrong piece")
            require(at % 2 == 0 and 0 <= ordinal < 29, "wrong piece")
            size = self.piece_head + self.word_bytes * count
            require(formats.FRAME_HEADER_BYTES <= at <= body_end - size, "wrong piece")
            require(bounds[j] <= first < first + count <= bounds[j + 1], "wrong piece")

    def _check_tables(self) -> None:
        require(self.marks[0] == self._at and self.marks[-1] == len(self.data), "wrong tables")
        for mark in self.marks:
            while self._at < mark:
                self._check_row()
            require(self._at == mark, "wrong tables")

    def _check_row(self) -> None:
        dest, shift = self._read("<HH")
        require(dest < self.work_words, "wrong row")
        require(formats.MIN_SHIFT <= shift <= formats.MAX_SHIFT, "wrong row")
        count = 1
        while count:
            first, count = self._read("<HH")
            require(first + count <= self.work_words, "wrong row")
            self._at += 4 * count


def read_image(path: str) -> Image:
    # Read in place: the image is the largest thing in RAM, and there may be no room for two.
    with open(path, "rb") as file:
        data = bytearray(file.seek(0, 2))
        file.seek(0)
        file.readinto(data)
    return Image(data)
