"""Writes the parameter images that freshmote_fw.image reads."""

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
from freshmote_sim.tables import Matrix, Tables

from .framing import Framing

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


def encode_rows(matrix: Matrix, dest: int, places: Indices) -> Code:
    """Row i goes to work[dest + i], and column c comes from work[places[c]]. Zeros are skipped."""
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

    @cached_property
    def _work(self) -> formats.WorkVector:
        most_readings = int(np.diff(self.tables.reading_bounds).max())
        return formats.WorkVector(self.tables.words, self.tables.states, most_readings)

    def _update(self, matrix: Matrix, block: slice) -> Code:
        """A substate's own columns come from the adopted copy, and readings follow z's."""
        work = self._work
        places = np.r_[: self.tables.words, work.readings : work.size]
        places[block] += work.adopted
        return encode_rows(matrix, work.next_z + block.start, places)

    @cached_property
    def _predictions(self) -> list[Code]:
        return [self._update(self.tables.predict.rows(b), b) for b in self.tables.blocks]

    @cached_property
    def _corrections(self) -> list[Code]:
        return list(map(self._update, self.tables.corrections, self.tables.blocks))

    @cached_property
    def read_outs(self) -> list[Code]:
        """The usual one, then the fallbacks."""
        words = self.tables.words
        matrices = [self.tables.read_out, *(fallback for _, fallback in self.tables.fallbacks)]
        return [encode_rows(matrix, self._work.x, np.arange(words)) for matrix in matrices]

    @cached_property
    def _whole_prediction(self) -> Code:
        return sum(self._predictions, Code())

    def update_code(self, node: int) -> list[Code]:
        """The prediction before, of and after the node's own substate, and its correction."""
        own = int(self.tables.own[node])
        if own < 0:
            return [self._whole_prediction, Code(), Code(), Code()]
        before, after = (
            sum(self._predictions[:own], Code()),
            sum(self._predictions[own + 1 :], Code()),
        )
        return [before, self._predictions[own], after, self._corrections[own]]

    @cached_property
    def design_id(self) -> bytes:
        """Motes whose images differ in anything that a frame depends on differ in this."""
        digest = hashlib.sha256(repr((self.period, self.tables.nodes, self.framing)).encode())
        digest.update(self.tables.sources.astype("<i4").tobytes())
        digest.update(np.r_[self.tables.state_units, self.tables.reading_units].astype("<f8"))
        for code in (*self._predictions, *self._corrections, self.read_outs[0]):
            digest.update(code.data)
        return digest.digest()[:4]

    def image(self, node: int, fallbacks: int | None = None) -> bytes:
        tables = self.tables
        own = int(tables.own[node])
        fallbacks = int(tables.fallback_counts[node]) if fallbacks is None else fallbacks
        tick_us = 1 if self.period < _MICROSECOND_PERIODS else 1000
        gap = self.safe_gaps[own] if own >= 0 else None
        readings = tables.readings_of(node)
        fields = {
            "node": node,
            "nodes": tables.nodes,
            "states": tables.states,
            "words": tables.words,
            "readings": readings.stop - readings.start,
            "substates": len(tables.sources),
            "own": own,
            "max_age": tables.max_age,
            "certified_age": OMEGA if self.certified_age is None else self.certified_age,
            "safe_gap": OMEGA if gap is None else gap,
            "period_ticks": round(self.period * 1e6 / tick_us),
            "tick_us": tick_us,
            "frame_bytes": self.framing.frame_bytes,
            "frames": self.framing.frames,
            "piece_count": len(self.framing.pieces),
            "fallback_count": fallbacks,
        }
        head = struct.pack(formats.DESIGN_FIELD, self.design_id)
        head += _ints([fields[name] for name in formats.IMAGE_FIELDS])
        head += _ints(tables.bounds.tolist())
        head += b"".join(struct.pack(formats.PIECE_FIELDS, *piece) for piece in self.framing.pieces)
        head += _ints([substate for substate, _ in tables.fallbacks[:fallbacks]])
        codes = [code.data for code in self.update_code(node) + self.read_outs[: 1 + fallbacks]]
        prefix_size = struct.calcsize(formats.IMAGE_PREFIX)
        start = prefix_size + len(head) + 4 * (len(codes) + 1)
        body = b"".join([head, _ints(list(accumulate(map(len, codes), initial=start))), *codes])
        prefix = (formats.IMAGE_MAGIC, formats.IMAGE_VERSION, prefix_size + len(body))
        return struct.pack(formats.IMAGE_PREFIX, *prefix, zlib.crc32(body)) + body

    def __iter__(self) -> Iterator[bytes]:
        return map(self.image, range(self.tables.nodes))


def _ints(values: list[int]) -> bytes:
    return struct.pack(f"<{len(values)}i", *values)
