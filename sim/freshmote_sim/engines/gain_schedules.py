"""The firmware's gain_schedule.py, for all sources at once. Numba compiles it as it stands."""

from typing import NamedTuple

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw.formats import BLANK_UNCERTAINTY, READING_GATED

from ..ages import OLDEST, OMEGA
from ..arrays import Fates, Indices, Mask, Words
from ..tables import Tables
from .panels import add_product, value_type

_layout = stock_firmware().rule.gain_schedule
_SETTLED, _STRIKES_TO_FOLLOW = _layout.SETTLED, _layout.STRIKES_TO_FOLLOW
_FIRST_COUNT, _STEADY_FROM, _HEADER = _layout.FIRST_COUNT, _layout.STEADY_FROM, _layout.HEADER
_FIRST_ENTRY, _IS_USUAL = _layout.FIRST_ENTRY, _layout.IS_USUAL
_SET_BACK, _PATTERN = _layout.SET_BACK, _layout.PATTERN
_UNTIL, _UNCERTAINTY, _ENTRY = _layout.UNTIL, _layout.UNCERTAINTY, _layout.ENTRY
_UNCERTAINTY_WITHOUT_LAST = _layout.UNCERTAINTY_WITHOUT_LAST
_SHIFT, _GATE, _COLUMN = _layout.SHIFT, _layout.GATE, _layout.COLUMN


class Schedules(NamedTuple):
    words: Words  # every source's schedule
    bases: Indices  # (nodes,): where each starts, or -1
    sizes: Indices  # (nodes,): of its substate
    reading_bounds: Indices
    counts: Indices  # (nodes,)
    usual_counts: Indices
    patterns: Indices  # (nodes,): this round's choice
    entries: Indices
    uncertainty_indices: Indices
    is_steady: Mask  # (nodes,): a complete round needs no look at the schedule
    silences: Indices  # (readings,)
    strikes: Indices
    was_above: Mask
    # For a diagnosis:
    must_start_over: Mask  # (nodes,)
    noted: Words  # (readings, 2): the latest innovation, and its gate
    ignores_gate: bool


def lay_out(tables: Tables) -> Schedules:
    bases, sizes = np.full((2, tables.nodes), -1, np.int64)
    parts, end = [np.zeros(1)], 1
    for source, table, block in zip(
        tables.sources, tables.gain_tables, tables.blocks, strict=False
    ):
        if table:
            bases[source], sizes[source] = end, block.stop - block.start
            parts.append(table.schedule)
            end += len(table.schedule)
    counts, usual_counts, patterns, entries, uncertainty_indices = np.zeros(
        (5, tables.nodes), np.int64
    )
    silences, strikes = np.zeros((2, len(tables.limits)), np.int64)
    return Schedules(
        np.concatenate(parts).astype(value_type(tables)),
        bases,
        sizes,
        np.array(tables.reading_bounds, np.int64),
        counts,
        usual_counts,
        patterns,
        entries,
        uncertainty_indices,
        np.zeros(tables.nodes, bool),
        silences,
        strikes,
        np.zeros(len(tables.limits), bool),
        np.zeros(tables.nodes, bool),
        np.zeros((len(tables.limits), 2), value_type(tables)),
        bool(tables.diagnosis and tables.diagnosis.ignores_gate),
    )


def _start_at(s: Schedules, node: int, count: int, silence: int) -> None:
    s.counts[node] = s.usual_counts[node] = count
    s.is_steady[node] = False
    for row in range(s.reading_bounds[node], s.reading_bounds[node + 1]):
        s.silences[row] = silence
        s.strikes[row] = 0


def restart(s: Schedules, node: int) -> None:
    count = int(s.words[s.bases[node] + _FIRST_COUNT])
    _start_at(s, node, count, 0 if count else OMEGA)


def start_over(s: Schedules, node: int) -> None:
    s.must_start_over[node] = False
    _start_at(s, node, 0, OMEGA)


def resume(s: Schedules, node: int, age: int, uncertainty_index: int) -> None:
    rows = int(s.reading_bounds[node + 1] - s.reading_bounds[node])
    entry, count = int(s.bases[node] + s.words[s.bases[node] + _HEADER + _FIRST_ENTRY]), 0
    while uncertainty_index != BLANK_UNCERTAINTY and count < _SETTLED:
        count = int(s.words[entry + _UNTIL])
        if s.words[entry + _UNCERTAINTY] == uncertainty_index:
            break
        entry += _ENTRY + rows * (_COLUMN + int(s.sizes[node]) + rows)
    _start_at(s, node, min(count, _SETTLED), age)


def choose(s: Schedules, node: int, fates: Fates, is_complete: bool) -> bool:
    """Find this round's entry. False if the tables' own correction is the right one."""
    p, base, first = s.words, int(s.bases[node]), int(s.reading_bounds[node])
    rows = int(s.reading_bounds[node + 1]) - first
    if s.counts[node] == 0:
        for row in range(first, first + rows):
            if not fates[row]:
                s.silences[row] = 0
    pattern, row = base + _HEADER, 0
    while row < rows:
        if s.silences[first + row] > p[pattern + _PATTERN + row]:
            pattern, row = pattern + _PATTERN + 2 * rows, 0
        else:
            row += 1
    count = s.usual_counts[node] if p[pattern + _IS_USUAL] else s.counts[node]
    if is_complete and pattern == base + _HEADER and count >= p[base + _STEADY_FROM]:
        _start_at(s, node, _SETTLED, 0)
        s.is_steady[node], s.uncertainty_indices[node] = True, 0
        return False
    entry = base + int(p[pattern + _FIRST_ENTRY])
    while count >= p[entry + _UNTIL]:
        entry += _ENTRY + rows * (_COLUMN + int(s.sizes[node]) + rows)
    s.patterns[node], s.entries[node] = pattern, entry
    return True


def correct(
    s: Schedules, node: int, fates: Fates, z: Words, innovations_at: int, next_at: int
) -> tuple[int, int]:
    """Returns the readings used, and the saturations."""
    p, first, size = s.words, int(s.reading_bounds[node]), int(s.sizes[node])
    rows = int(s.reading_bounds[node + 1]) - first
    pattern, entry = int(s.patterns[node]), int(s.entries[node])
    used = saturated = row = 0
    for turn in range(rows):
        row = int(p[pattern + _PATTERN + rows + turn])
        if fates[first + row]:
            continue
        column = entry + _ENTRY + turn * (_COLUMN + size + rows)
        innovation, gate = z[innovations_at + row], p[column + _GATE]
        s.noted[first + row, 0], s.noted[first + row, 1] = innovation, gate
        if gate and not s.ignores_gate and not -gate <= innovation <= gate:
            fates[first + row] = READING_GATED
            is_consistent = (innovation > 0) == s.was_above[first + row]
            s.strikes[first + row] += 2 if is_consistent or not s.strikes[first + row] else 1
            s.was_above[first + row] = innovation > 0
            continue
        s.strikes[first + row] = 0
        used += 1
        for i in range(size + rows):
            at = next_at + i if i < size else innovations_at + i - size
            gain = p[column + _COLUMN + i]
            saturated += add_product(z, at, gain, innovation, int(p[column + _SHIFT]))
    if used:
        lacks_last = fates[first + row] != 0
        s.uncertainty_indices[node] = int(
            p[entry + (_UNCERTAINTY_WITHOUT_LAST if lacks_last else _UNCERTAINTY)]
        )
        s.counts[node] = min(s.counts[node] + 1, _SETTLED)
        set_back = _SETTLED if lacks_last else int(p[pattern + _SET_BACK])
        s.usual_counts[node] = min(s.usual_counts[node] + 1, set_back)
    return used, saturated


def close_round(s: Schedules, node: int, fates: Fates) -> None:
    for row in range(s.reading_bounds[node], s.reading_bounds[node + 1]):
        if s.strikes[row] >= _STRIKES_TO_FOLLOW:
            start_over(s, node)
            return
        if not fates[row]:
            s.silences[row] = 0
        else:
            s.silences[row] += s.silences[row] < OLDEST
            s.is_steady[node] = False


HELPERS = (_start_at, restart, start_over, resume, choose, correct, close_round)
