"""Writes the parameter images that freshmote_fw.storage.image reads."""

import hashlib
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from freshmote_fw import formats
from freshmote_sim.ages import OMEGA
from freshmote_sim.arrays import Indices
from freshmote_sim.tables import GainTable, Matrix, Tables

from .framing import Framing
from .gain_table import ever_yields

_MICROSECOND_PERIODS = 100  # seconds; longer rounds are timed in milliseconds


@dataclass(frozen=True)
class Code:
    """Rows for the kernel, and the counts that set their cost."""

    data: bytes = b""
    rows: int = 0
    runs: int = 0

    @property
    def terms(self) -> int:
        return len(self.data) // 4 - 2 * self.rows - self.runs

    def __add__(self, other: "Code") -> "Code":
        return Code(self.data + other.data, self.rows + other.rows, self.runs + other.runs)


def encode_rows(matrix: Matrix, dest: int, places: Indices, one: int = 0) -> Code:
    """Row i goes to work[dest + i], and column c comes from work[places[c]]. Zeros are skipped.

    work[one] is the operand of the constants.
    """
    words, runs = [], 0
    for row, (values, shift) in enumerate(zip(matrix.values, matrix.shifts.tolist(), strict=True)):
        words.append([dest + row | shift << 16])
        used = np.flatnonzero(values)
        steps = np.diff(used)
        # A lone zero costs less than starting a new run.
        breaks = np.flatnonzero((steps > 2) | (np.diff(places[used]) != steps)) + 1
        for start, stop in pairwise([0, *breaks.tolist(), len(used)] if len(used) else []):
            first, end = int(used[start]), int(used[stop - 1]) + 1
            words += [[int(places[first]) | (end - first) << 16], values[first:end]]
            runs += 1
        if matrix.constants is not None and matrix.constants[row]:
            words += [[one | 1 << 16], [matrix.constants[row]]]
            runs += 1
        words.append([0])
    data = np.concatenate(words).astype("<i4").tobytes() if words else b""
    return Code(data, len(matrix.values), runs)


@dataclass(frozen=True)
class Images:
    """Every node's image. The tables that they share are encoded once."""

    tables: Tables
    framing: Framing
    period: float
    certified_age: int | None
    safe_gaps: list[int | None]

    def _sizes(self, node: int) -> dict[str, int]:
        """The fields that set the work vector's layout."""
        tables, readings = self.tables, self.tables.readings_of(node)
        table = self.gain_table(node)
        return {
            "states": tables.states,
            "words": tables.words,
            "readings": readings.stop - readings.start,
            "substates": len(tables.sources),
            "has_uncertainty": int(tables.has_uncertainty),
            "has_constants": int(tables.predict.constants is not None),
            "is_current": int(tables.is_current),
            "schedule_words": len(table.schedule) if table else 0,
        }

    def gain_table(self, node: int) -> GainTable | None:
        own = int(self.tables.own[node])
        return self.tables.gain_tables[own] if own >= 0 else None

    def diagnosis_table(self, node: int) -> list[int]:
        tables = self.tables.diagnosis.tables if self.tables.diagnosis else []
        return tables[node].tolist() if node < len(tables) else []  # a listener has none

    @cached_property
    def _work(self) -> formats.WorkVector:
        """Up to the start of the readings, it is the same on every node."""
        return formats.WorkVector(self._sizes(0))

    def _update(self, matrix: Matrix, block: slice, dest: int | None = None) -> Code:
        """A substate's own columns come from the adopted copy, and readings follow z's."""
        work, words = self._work, self.tables.words
        places = np.r_[:words, work.readings : work.readings + matrix.values.shape[1] - words]
        places[block] += work.adopted
        return encode_rows(matrix, dest or work.next_z + block.start, places, work.one)

    @cached_property
    def _predictions(self) -> list[Code]:
        return [self._update(self.tables.predict.rows(b), b) for b in self.tables.blocks]

    @cached_property
    def _copies(self) -> list[Code]:
        """The predictions at other nodes than the source, which hold only the words sent."""
        codes = list(self._predictions)
        for j, (block, sent) in enumerate(zip(self.tables.blocks, self.tables.sent, strict=False)):
            if sent < block.stop - block.start:
                rows = self.tables.predict.rows(slice(block.start, block.start + sent))
                codes[j] = self._update(rows, block)
        return codes

    @cached_property
    def _corrections(self) -> list[Code]:
        codes = list(map(self._update, self.tables.corrections, self.tables.blocks))
        if not self.tables.is_current:
            return codes
        # Each row reads the whole substate, so the results go to the next z, and are then moved.
        for j, block in enumerate(self.tables.blocks[:-1]):
            size, places = block.stop - block.start, self._work.next_z + np.r_[block]
            move = Matrix(
                np.eye(size, dtype=int) << formats.MIN_SHIFT, np.full(size, formats.MIN_SHIFT)
            )
            codes[j] += encode_rows(move, block.start, places)
        return codes

    @cached_property
    def read_outs(self) -> list[Code]:
        """The usual one, and then the rows of each set of fusion weights."""
        tables, x, places = self.tables, self._work.x, np.arange(self.tables.words)
        codes = [encode_rows(tables.read_out, x, places)]
        for weights, matrix in zip(tables.fusion.weights, tables.fused_read_outs, strict=True):
            rows = (
                encode_rows(matrix.rows(slice(i, i + 1)), x + i, places)
                for i in weights.states.tolist()
            )
            codes.append(sum(rows, Code()))
        return codes

    @cached_property
    def phase_table(self) -> bytes:
        """Rows are padded to whole words."""
        phases = self.tables.fusion.phases
        return np.pad(phases, [(0, 0), (0, -phases.shape[1] % 4)]).astype(np.uint8).tobytes()

    @cached_property
    def _whole_prediction(self) -> Code:
        return sum(self._copies, Code())

    @property
    def tick_us(self) -> int:
        return 1 if self.period < _MICROSECOND_PERIODS else 1000

    def update_code(self, node: int) -> list[Code]:
        """The prediction before, of and after the own substate; its correction and innovations.

        Only the paper's round cuts the prediction in three, since its correction replaces a part.
        """
        own, table = int(self.tables.own[node]), self.gain_table(node)
        if own < 0:
            return [self._whole_prediction, Code(), Code(), Code(), Code()]
        before = sum(self._copies[:own], Code())
        after = sum(self._copies[own + 1 :], Code())
        correction, innovations = self._corrections[own], Code()
        if table:
            correction = correction if ever_yields(table.schedule) else Code()
            dest = formats.WorkVector(self._sizes(node)).innovations
            innovations = self._update(table.innovations, self.tables.blocks[own], dest)
        if self.tables.is_current:
            return [
                before + self._predictions[own] + after,
                Code(),
                Code(),
                correction,
                innovations,
            ]
        return [before, self._predictions[own], after, correction, innovations]

    @cached_property
    def design_id(self) -> bytes:
        """Motes whose images differ in anything that a frame depends on differ in this."""
        digest = hashlib.sha256(
            repr((self.period, self.tables.nodes, self.tables.passes, self.framing)).encode()
        )
        digest.update(self.tables.sources.astype("<i4").tobytes())
        digest.update(np.r_[self.tables.state_units, self.tables.reading_units].astype("<f8"))
        for code in (*self._predictions, *self._corrections, self.read_outs[0]):
            digest.update(code.data)
        # The gain schedules give the uncertainty indices their meaning.
        for table in filter(None, self.tables.gain_tables):
            digest.update(table.schedule.astype("<i4").tobytes())
        return digest.digest()[:4]

    def image(self, node: int, weight_sets: int | None = None) -> bytes:
        tables = self.tables
        own = int(tables.own[node])
        weight_sets = int(tables.weight_counts[node]) if weight_sets is None else weight_sets
        gap = self.safe_gaps[own] if own >= 0 else None
        phases = self.phase_table if weight_sets else b""
        diagnosis, sources = tables.diagnosis, len(tables.sources)
        watches = diagnosis.watch_table if diagnosis and weight_sets else []
        fields = {
            "node": node,
            "nodes": tables.nodes,
            **self._sizes(node),
            "own": own,
            "max_age": tables.max_age,
            "certified_age": OMEGA if self.certified_age is None else self.certified_age,
            "safe_gap": OMEGA if gap is None else gap,
            "period_ticks": round(self.period * 1e6 / self.tick_us),
            "tick_us": self.tick_us,
            "frame_bytes": self.framing.frame_bytes,
            "frames": self.framing.frames,
            "piece_count": len(self.framing.pieces),
            "weight_sets": weight_sets,
            "passes": tables.passes,
            "is_narrow": int(tables.is_narrow),
            "phased_indices": len(phases) // len(tables.sources),
            "phases": tables.fusion.phase_count,
            "horizon": tables.fusion.horizon,
            "report_count": len(self.framing.reports),
            "report_size": tables.report_size,
            "diagnosis_words": len(self.diagnosis_table(node)),
            "ignores_gate": int(diagnosis.ignores_gate) if diagnosis else 0,
            "single_silences": diagnosis.silence_count(sources) - sources
            if diagnosis and watches
            else 0,
            "watch_size": len(watches),
            "recorded_rounds": tables.reports.recorded_rounds,
        }
        head = struct.pack(formats.DESIGN_FIELD, self.design_id)
        head += _ints([fields[name] for name in formats.IMAGE_FIELDS])
        head += _ints(tables.bounds.tolist())
        head += b"".join(struct.pack(formats.PIECE_FIELDS, *piece) for piece in self.framing.pieces)
        head += b"".join(struct.pack(formats.REPORT_FIELDS, *one) for one in self.framing.reports)
        head += _ints(self.diagnosis_table(node) + watches)
        conditions = tables.fusion.conditions(weight_sets)
        head += np.array(conditions + [0] * (len(conditions) % 2), "<u2").tobytes() + phases
        head += tables.limits[tables.readings_of(node)].astype("<i4").tobytes()
        if table := self.gain_table(node):
            head += table.schedule.astype("<i4").tobytes()
        codes = [code.data for code in self.update_code(node) + self.read_outs[: 1 + weight_sets]]
        prefix_size = struct.calcsize(formats.IMAGE_PREFIX)
        start = prefix_size + len(head) + 4 * (len(codes) + 1)
        body = b"".join([head, _ints(list(accumulate(map(len, codes), initial=start))), *codes])
        prefix = (formats.IMAGE_MAGIC, formats.IMAGE_VERSION, prefix_size + len(body))
        return struct.pack(formats.IMAGE_PREFIX, *prefix, zlib.crc32(body)) + body

    def __iter__(self) -> Iterator[bytes]:
        return map(self.image, range(self.tables.nodes))


def _ints(values: list[int]) -> bytes:
    return struct.pack(f"<{len(values)}i", *values)
