"""The firmware's reports.py, raw_readings.py and judge.py for the fast engine, for all nodes.

The checks themselves are the firmware's own functions, which Numba compiles as they stand.
"""

from typing import NamedTuple

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw.formats import FULL_SCALE, READING_LEFT_OUT, READING_MISSING

from ..ages import OLDEST, OMEGA
from ..arrays import Floats, Indices, Mask
from ..tables import Tables
from .gain_schedules import Schedules
from .memory import Wiring
from .observer import Samples

checks = stock_firmware().diagnosis.checks
_restart_checks, _judge_readings = checks.restart, checks.judge_readings
_write_report = checks.write_report


class Reports(NamedTuple):
    held: Indices  # (nodes, half-words)
    heard: Indices  # the same array, but for the paper's round
    bounds: Indices  # of the reports
    own_starts: Indices  # (nodes,): -1 for a node with no report
    own_ends: Indices
    recorded_rounds: int
    tables: Indices  # every node's, end to end
    table_bounds: Indices
    states: Indices
    state_bounds: Indices
    halves: Indices  # one node's readings or innovations, as a mote has them
    count_units: Floats  # (readings,): what a mote's count is worth in this engine's numbers
    innovation_units: Floats


def lay_out(tables: Tables) -> Reports:
    layout = tables.reports
    held = np.zeros((tables.nodes, tables.report_size), np.int64)
    own_tables = tables.diagnosis.tables if tables.diagnosis else [np.zeros(0, int)] * tables.nodes
    own_starts, own_ends = np.full((2, tables.nodes), -1, np.int64)
    own_starts[list(layout.sizes)] = layout.bounds[:-1]
    own_ends[list(layout.sizes)] = layout.bounds[1:]
    state_sizes = [table[checks.STATE_SIZE] if len(table) else 0 for table in own_tables]
    return Reports(
        held,
        held if tables.is_current else held.copy(),
        np.array(layout.bounds, np.int64),
        own_starts,
        own_ends,
        layout.recorded_rounds,
        np.concatenate([np.zeros(0, np.int64), *own_tables]),
        np.cumsum([0, *map(len, own_tables)], dtype=np.int64),
        np.zeros(sum(state_sizes), np.int64),
        np.cumsum([0, *state_sizes], dtype=np.int64),
        np.zeros(4 * int(np.diff(tables.reading_bounds).max()), np.int64),
        np.ones(len(tables.limits)) if tables.is_integer else tables.sensor_units,
        np.ones(len(tables.limits)) if tables.is_integer else 2 * tables.sensor_units,
    )


def restart(r: Reports, node: int) -> None:
    for at in range(r.bounds[-1]):
        r.heard[node, at] = 0
    for report in range(len(r.bounds) - 1):
        r.heard[node, r.bounds[report]] = OMEGA
    pass_on(r, node)
    if _judges(r, node):
        table, state = r.tables[_own(r.table_bounds, node)], r.states[_own(r.state_bounds, node)]
        _restart_checks(table, state)


def grow_older(r: Reports, node: int) -> None:
    for report in range(len(r.bounds) - 1):
        if r.heard[node, r.bounds[report]] < OLDEST:
            r.heard[node, r.bounds[report]] += 1


def pass_on(r: Reports, node: int) -> None:
    for at in range(r.bounds[-1]):
        r.held[node, at] = r.heard[node, at]


def exchange(r: Reports, wiring: Wiring, delivered: Mask) -> None:
    """The round's slots."""
    nodes = len(r.own_starts)
    for number in range(len(delivered)):
        for turn in range(nodes):
            u = nodes - 1 - turn if number % 2 else turn
            for edge in wiring.by_sender[wiring.first_by_sender[u] : wiring.first_by_sender[u + 1]]:
                if not delivered[number, edge]:
                    continue
                i = wiring.receivers[edge]
                for report in range(len(r.bounds) - 1):
                    start = r.bounds[report]
                    if r.held[u, start] < r.heard[i, start] and start != r.own_starts[i]:
                        for at in range(start, r.bounds[report + 1]):
                            r.heard[i, at] = r.held[u, at]


def report_readings(r: Reports, schedules: Schedules, samples: Samples, node: int) -> None:
    first, end = schedules.reading_bounds[node], schedules.reading_bounds[node + 1]
    if not r.recorded_rounds or first == end:
        return
    width = 2 * (end - first)
    latest = r.own_ends[node] - width * r.recorded_rounds
    for at in range(r.own_ends[node] - 1, latest + width - 1, -1):
        r.heard[node, at] = r.heard[node, at - width]
    for row in range(first, end):
        word = 0
        if samples.fates[row] != READING_MISSING:
            counts = np.rint(samples.readings[row] / r.count_units[row])
            word = int(max(-FULL_SCALE, min(counts, FULL_SCALE))) + FULL_SCALE + 1
        at = latest + 2 * (row - first)
        r.heard[node, at], r.heard[node, at + 1] = word & 0xFFFF, word >> 16
    r.heard[node, r.own_starts[node]] = 0


def leave_out(r: Reports, schedules: Schedules, samples: Samples, node: int) -> None:
    if not _judges(r, node):
        return
    first, end = schedules.reading_bounds[node], schedules.reading_bounds[node + 1]
    fates = samples.fates[first:end]
    for row in range(first, end):
        if not samples.fates[row]:
            _split(r.halves, row - first, samples.readings[row] / r.count_units[row])
    table, state = r.tables[_own(r.table_bounds, node)], r.states[_own(r.state_bounds, node)]
    if _judge_readings(table, state, r.heard[node], r.halves, fates):
        schedules.must_start_over[node] = True
    for fate in fates:
        samples.usable[node] -= fate == READING_LEFT_OUT


def report(r: Reports, schedules: Schedules, samples: Samples, node: int) -> None:
    if not _judges(r, node):
        return
    first, end = schedules.reading_bounds[node], schedules.reading_bounds[node + 1]
    for row in range(first, end):
        for i in range(2):
            _split(
                r.halves, 2 * (row - first) + i, schedules.noted[row, i] / r.innovation_units[row]
            )
    table, state = r.tables[_own(r.table_bounds, node)], r.states[_own(r.state_bounds, node)]
    _write_report(table, state, r.heard[node], r.halves, samples.fates[first:end])


def _judges(r: Reports, node: int) -> bool:
    return bool(r.table_bounds[node] < r.table_bounds[node + 1])


def _split(halves: Indices, at: int, value: float) -> None:
    word = int(np.rint(min(value, FULL_SCALE) if value > -FULL_SCALE else -FULL_SCALE - 1))
    halves[2 * at], halves[2 * at + 1] = word & 0xFFFF, word >> 16 & 0xFFFF


def _own(bounds: Indices, node: int) -> slice:
    """Not the part itself: compiled without its allocator, a function cannot return an array."""
    return slice(bounds[node], bounds[node + 1])


HELPERS = (
    *(restart, grow_older, pass_on, exchange, report_readings, leave_out, report),
    *(_judges, _split, _own),
    *(member for member in vars(checks).values() if hasattr(member, "__code__")),
)
