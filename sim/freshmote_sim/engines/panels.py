"""The tables laid out for the host's vector unit: eight rows at a time, without zero columns."""

from typing import Any, NamedTuple

import numpy as np

from freshmote_fw import formats

from ..arrays import Ages, Indices, Words
from ..tables import Matrix, Tables

LANES = 8
LOWEST = -(1 << 31)
HIGHEST = (1 << 31) - 1


class Panels(NamedTuple):
    """Table t is panels starts[t]..starts[t + 1]. The tables are: each substate's prediction
    (the unseen one last), each correction, each source's innovations, the read-out, and one
    for each set of fusion weights."""

    starts: Indices
    spans: Indices  # per panel: its first column, its first own column, its end, its first row
    columns: Indices  # places in [z, readings]: the donor's, with no gaps, and then the node's own
    coefficients: Words  # (columns, LANES)
    shifts: Indices  # (panels, LANES)
    halves: Words  # where each sum starts: its constant, and half a count to round to nearest


def lay_out(tables: Tables) -> Panels:
    whole = slice(0, tables.words)  # a read-out has the node itself as its donor
    matrices = [(tables.predict.rows(block), block) for block in tables.blocks]
    matrices += zip(tables.corrections, tables.blocks, strict=False)
    no_rows = tables.predict.rows(slice(0, 0))
    for table, block in zip(tables.gain_tables, tables.blocks, strict=False):
        matrices.append((table.innovations if table else no_rows, block))
    matrices.append((tables.read_out, whole))
    for weights, matrix in zip(tables.fusion.weights, tables.fused_read_outs, strict=True):
        is_used = np.isin(np.arange(tables.states), weights.states)
        matrices.append((Matrix(matrix.values * is_used[:, None], matrix.shifts), whole))
    starts, spans, columns, coefficients, shifts, sums = [0], [], [], [], [], []
    end = 0
    for matrix, block in matrices:
        for row in range(0, len(matrix.values), LANES):
            panel = _padded(matrix.rows(slice(row, row + LANES)))
            used = np.flatnonzero(panel.values.any(axis=0))
            inside = (used >= block.start) & (used < block.stop)
            donated = np.arange(used[inside][0], used[inside][-1] + 1) if inside.any() else used[:0]
            used = np.concatenate([donated, used[~inside]])
            spans.append((end, end + len(donated), end + len(used), block.start + row))
            end += len(used)
            columns.append(used)
            coefficients.append(panel.values[:, used].T)
            shifts.append(panel.shifts)
            sums.append(_first_sums(panel))
        starts.append(len(spans))
    return Panels(
        np.array(starts, np.uint32),
        np.array(spans, np.uint32),
        np.concatenate([*columns, [0]]).astype(np.uint32),  # an empty panel reads one too
        _aligned(np.concatenate(coefficients)),
        _aligned(np.array(shifts, np.int64)),
        _aligned(np.array(sums, coefficients[0].dtype)),
    )


def value_type(tables: Tables) -> type:
    return np.int32 if tables.is_integer else np.float64


def _aligned(values: Words) -> Words:
    """A copy in which no vector straddles two cache lines."""
    room = np.empty(values.size + LANES, values.dtype)
    start = -room.ctypes.data % (LANES * room.itemsize) // room.itemsize
    room[start : start + values.size] = values.ravel()
    return room[start : start + values.size].reshape(values.shape)


def _padded(matrix: Matrix) -> Matrix:
    padding = LANES - len(matrix.values)
    constants = None if matrix.constants is None else np.pad(matrix.constants, (0, padding))
    values = np.pad(matrix.values, ((0, padding), (0, 0)))
    return Matrix(values, np.pad(matrix.shifts, (0, padding)), constants)


def _first_sums(panel: Matrix) -> Words:
    halves = 1 << panel.shifts >> 1
    if panel.constants is None:
        return halves
    return halves + panel.constants * (formats.ONE if panel.values.dtype.kind == "i" else 1)


def add_product(z: Words, at: int, gain: Any, innovation: Any, shift: int) -> int:
    """z[at] += gain * innovation / 2**shift, as the kernel does it. Returns 1 if it saturated."""
    if z.dtype.kind == "f":
        return add_floats(z, at, gain, innovation, shift)
    return add_integers(z, at, gain, innovation, shift)


def add_floats(z: Words, at: int, gain: Any, innovation: Any, shift: int) -> int:
    z[at] += gain * innovation
    return 0


def add_integers(z: Words, at: int, gain: Any, innovation: Any, shift: int) -> int:
    most = HIGHEST >> max(0, formats.MIN_SHIFT - shift)  # as the firmware magnifies it
    if shift < formats.MIN_SHIFT:
        innovation = min(max(innovation, -most), most)
    product = np.int64(gain) * np.int64(innovation) + (1 << shift >> 1)
    exact = np.int64(z[at]) + (product >> shift)
    z[at] = min(max(exact, LOWEST), HIGHEST)
    return 1 if z[at] != exact else 0


def apply_panel(
    panels: Panels, panel: int, z: Words, own_at: int, donor_at: int, out: Words, out_at: int
) -> int:
    """Write all LANES results, so `out` needs padding. Returns how many saturated."""
    first, first_own, end, row = panels.spans[panel].tolist()
    places = panels.columns[first:end].astype(np.intp) + own_at
    places[: first_own - first] += donor_at - own_at
    lanes = slice(out_at + row, out_at + row + LANES)
    if z.dtype.kind == "f":
        out[lanes] = z[places] @ panels.coefficients[first:end] + panels.halves[panel]
        return 0
    sums = z[places].astype(np.int64) @ panels.coefficients[first:end]
    rounded = (sums + panels.halves[panel]) >> panels.shifts[panel]
    out[lanes] = np.minimum(np.maximum(rounded, LOWEST), HIGHEST)
    return int(np.count_nonzero(out[lanes] != rounded))


def keep_least(keys: Indices, at: int, offers: Ages, offers_at: int, tag: int) -> None:
    """For LANES substates: keys = min(keys, offered age << 16 | tag)."""
    mine = keys[at : at + LANES]
    np.minimum(mine, offers[offers_at : offers_at + LANES].astype(np.uint32) << 16 | tag, out=mine)


def unchecked(array: Words) -> Words:
    """Compiled, it is a bare pointer, which spares each index the test for being negative."""
    return array


def copy_lanes(dest: Words, at: int, source: Words, source_at: int) -> None:
    dest[at : at + LANES] = source[source_at : source_at + LANES]
