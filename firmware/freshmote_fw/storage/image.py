"""The parameter image: all that one node knows of the design. Read at start-up only."""

import struct
from array import array
from binascii import crc32

from .. import formats

TYPE_CHECKING = False
_NEVER = 0xFFFF  # as an age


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
        self.uncertainty_at = 4 * work.uncertainty_indices
        self.adopted_at = 4 * work.adopted
        self.next_at = 4 * work.next_z
        self.corrected_at = 4 * work.corrected
        self.one_at = 4 * work.one
        self.x_at = 4 * work.x
        self.readings_at = 4 * work.readings
        self.innovations_at = 4 * work.innovations
        self.own_uncertainty_at = 0  # of the adopted copy, if the node has one
        if self.has_uncertainty and self.own >= 0:
            self.own_uncertainty_at = self.adopted_at + self.uncertainty_at + 2 * self.own
        self.piece_head = formats.piece_head_bytes(self.has_uncertainty)
        self.word_bytes = formats.word_bytes(self.is_narrow)
        self._check_sizes(values)
        self.bounds = self._ints(self.substates + 1)
        self.pieces = [self._read(formats.PIECE_FIELDS) for _ in range(self.piece_count)]
        self.reports = [self._read(formats.REPORT_FIELDS) for _ in range(self.report_count)]
        self.diagnosis = array("i", self._ints(self.diagnosis_words))
        self.watches = array("H", self._ints(self.watch_size))
        self.silences = self.substates + self.single_silences
        self._read_conditions()
        self.phases_at = self._at  # a byte per substate and uncertainty index
        self._at += self.substates * self.phased_indices
        self.limits = [-formats.FULL_SCALE, formats.FULL_SCALE] * self.readings
        if version > 1:
            self.limits = self._ints(2 * self.readings)  # the lowest and highest valid readings
        self.schedule_at = self._at
        self._at += 4 * self.schedule_words
        # Where each table starts: the prediction before, of and after the node's own substate, the
        # correction, the innovations, the read-out and each set of fusion weights; then the end.
        self.marks = self._ints((6 if version == 1 else 7) + self.weight_sets)
        if version == 1:
            self.marks.insert(4, self.marks[4])  # it has no innovations
        # Spans of rows. In the paper's round a source's prediction stops short of its own substate,
        # and either its correction or its own prediction does the rest.
        before_own, own, after_own, correction, innovations, read_out, end = self.marks[:7]
        self.prediction, self.own_prediction = (before_own, own), (own, correction)
        self.correction, self.innovations = (after_own, innovations), (innovations, read_out)
        self.read_out = read_out, end
        self._check_layout()
        self._check_reports()
        self._check_tables()

    def _read(self, layout: str) -> tuple:
        size = struct.calcsize(layout)
        require(self._at + size <= len(self.data), "cut short")
        self._at += size
        return struct.unpack_from(layout, self.data, self._at - size)

    def _ints(self, count: int) -> list[int]:
        return [self._read("<i")[0] for _ in range(count)]

    def _read_conditions(self) -> None:
        """When each set of fusion weights serves, as fusion.py describes."""
        self.conditions = array("H")
        self.first_fusion_age = _NEVER
        self._fused_states = array("H", range(self.states))  # of each row of any read-out
        if self.version < 3:
            return self._migrate_conditions()
        for _ in range(self.weight_sets):
            sources = self._halves(self._halves(1)[0])
            ages = self._halves(2 * self.phases)
            self._add_condition(sources, ages, self._halves(2 * self._halves(1)[0]))
        self._at += self._at % 4
        return None

    def _migrate_conditions(self) -> None:
        """Earlier versions do without some sources past max_age, or have one set per phase."""
        sets = [
            self._ints(1 if self.version == 1 else self._ints(1)[0])
            for _ in range(self.weight_sets)
        ]
        table = self.data[self._at : self._at + self.substates * self.phased_indices]
        self.phases, self.horizon, seen = 1 + max(table + b"\0"), self.max_age & 0x7FFF, 0
        for sources in sets:
            seen += not sources
            ages = [0, 0] * seen + [0, _NEVER] * (self.phases - seen)
            if sources:
                ages = [self.max_age + 1, _NEVER] * self.phases
            rows = [n for state in range(self.states) for n in (state, len(sources))]
            self._add_condition(sources, ages, rows)

    def _add_condition(self, sources: list[int], ages: list[int], rows: list[int]) -> None:
        require(all(0 <= j < self.silences for j in sources), "wrong fusion weights")
        require(len(ages) == 2 * self.phases > 0 and max(ages) <= _NEVER, "wrong fusion weights")
        require(
            sources == sorted(set(sources)) and max(rows + [0]) < 0x8000, "wrong fusion weights"
        )
        self.conditions.extend(
            array("H", [len(sources)] + sources + ages + [len(rows) // 2] + rows)
        )
        self._fused_states.extend(array("H", [rows[i] for i in range(0, len(rows), 2)]))
        if ages[0] < ages[1]:
            self.first_fusion_age = min(self.first_fusion_age, ages[0])

    def _halves(self, count: int) -> list[int]:
        return [self._read("<H")[0] for _ in range(count)]

    def _check_sizes(self, sizes: list[int]) -> None:
        require(sum(1 for size in sizes if size < 0) == (self.own == -1), "negative size")
        require(self.own < self.substates <= self.words, "wrong substates")
        flags = self.has_uncertainty, self.has_constants, self.is_narrow, self.is_current
        require(max(flags) <= 1, "wrong flags")
        require(self.passes == 1 or (self.is_current and self.passes < 256), "wrong passes")
        require(self.own >= 0 or not self.schedule_words, "wrong schedule")
        require(self.phased_indices % 4 == 0 and self.horizon < 0x8000, "wrong fusion weights")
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
        require(self.has_uncertainty or not self.phased_indices, "wrong phases")
        for at in range(self.phases_at, self.phases_at + self.substates * self.phased_indices):
            require(self.data[at] < self.phases, "wrong phases")
        body_end = self.frame_bytes - formats.FRAME_TAG_BYTES
        for frame, at, j, first, count, ordinal in self.pieces:
            require(0 <= frame < self.frames and 0 <= j < self.substates, "wrong piece")
            require(at % 2 == 0 and 0 <= ordinal < 29, "wrong piece")
            size = self.piece_head + self.word_bytes * count
            require(formats.FRAME_HEADER_BYTES <= at <= body_end - size, "wrong piece")
            require(bounds[j] <= first < first + count <= bounds[j + 1], "wrong piece")

    def _check_reports(self) -> None:
        body_end, end = self.frame_bytes - formats.FRAME_TAG_BYTES, 0
        self.own_report = 0, 0  # where it starts and ends
        for node, frame, at, start, size in self.reports:
            require(0 <= frame < self.frames and start == end and size > 0, "wrong report")
            require(
                at % 2 == 0 and formats.FRAME_BODY_AT <= at <= body_end - 2 * size, "wrong report"
            )
            end += size
            if node == self.node:
                self.own_report = start, end
        recorded = 2 * self.readings * self.recorded_rounds
        require(not recorded or recorded < self.own_report[1] - self.own_report[0], "wrong report")
        require(end == self.report_size and (end or not self.diagnosis_words), "wrong report")
        require(self.single_silences <= self.watch_size, "wrong report")
        watches, at = list(self.watches), 0
        while at < len(watches):
            require(at + 2 < len(watches) and watches[at] < self.silences, "wrong report")
            places = watches[at + 2 : at + 2 + watches[at + 1]]
            require(len(places) == watches[at + 1] > 0 and max(places) < end, "wrong report")
            at += 2 + len(places)

    def _check_tables(self) -> None:
        require(self.marks[0] == self._at and self.marks[-1] == len(self.data), "wrong tables")
        self.read_out_rows = array("I")  # where each starts, and where the last ends
        written = array("H")
        for mark in self.marks:
            while self._at < mark:
                start, dest = self._at, self._check_row()
                if self.weight_sets and start >= self.read_out[0]:
                    self.read_out_rows.append(start)
                    written.append((dest - self.x_at // 4) & 0xFFFF)
            require(self._at == mark, "wrong tables")
        self.read_out_rows.append(self._at)
        if self.weight_sets:
            is_whole = written == self._fused_states and len(written) < 0xFFFF
            require(is_whole and max(written) < self.states, "wrong fusion weights")
        del self._fused_states

    def _check_row(self) -> int:
        dest, shift = self._read("<HH")
        require(dest < self.work_words, "wrong row")
        require(formats.MIN_SHIFT <= shift <= formats.MAX_SHIFT, "wrong row")
        count = 1
        while count:
            first, count = self._read("<HH")
            require(first + count <= self.work_words, "wrong row")
            self._at += 4 * count
        return dest


def read_image(path: str) -> Image:
    # Read in place: the image is the largest thing in RAM, and there may be no room for two.
    with open(path, "rb") as file:
        data = bytearray(file.seek(0, 2))
        file.seek(0)
        file.readinto(data)
    return Image(data)
