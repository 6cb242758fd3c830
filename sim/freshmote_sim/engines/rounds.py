"""The whole network's round in one loop, on integers or floats. Numba compiles it as it stands."""

from typing import NamedTuple

import numpy as np

from freshmote_fw.formats import BLANK_UNCERTAINTY

from ..ages import OLDEST, OMEGA
from ..arrays import Ages, Fates, Indices, Mask, Words
from . import gain_schedules
from .fusion import Fusion, fused_read_out, look_at_copies
from .gain_schedules import Schedules
from .panels import LANES, Panels, apply_panel, copy_lanes, keep_least, unchecked

_DEAF = 0xFFFFFFFF  # a tag that makes any offer lose
_NO_GAIN, _STEADY, _SCHEDULED = range(3)
_NO_OFFERS = np.full(LANES, _DEAF, np.uint32)


class Wiring(NamedTuple):
    senders: Indices  # of each edge; edges are sorted by receiver
    first_edges: Indices  # (nodes + 1,)
    receivers: Indices  # of each edge
    by_sender: Indices  # the edges, sorted by sender
    first_by_sender: Indices  # (nodes + 1,)
    bounds: Indices
    sent: Indices
    own: Indices
    reading_bounds: Indices
    max_age: int
    has_uncertainty: bool
    is_current: bool
    is_packed: bool  # a copy that has travelled differs from its donor's
    is_narrow: bool
    most_readings: int
    words: int
    states: int


class Memory(NamedTuple):
    """z and ages are flat and hold two rounds, this and the next, so that donors stay intact."""

    z: Words  # per round and node: z, the readings, the innovations, padding; then one to spare
    ages: Ages  # per round and node, padded to whole LANES
    uncertainty_indices: Indices  # like ages
    holders: Indices  # like one round's ages: who held each copy before the round's slots
    keys: Indices  # one node's best offers: age << 16 | donor + 1, with 0 for itself
    rounds_up: Indices  # -1 for a node that is off
    late: Mask


def run_rounds(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    schedules: Schedules,
    fusion: Fusion,
    first: int,
    readings: Words,
    fates: Fates,
    usable: Indices,
    delivered: Mask,
    on: Mask,
    estimates: Words,
    ages_out: Ages,
    uncertainty_out: Indices,
    uptimes: Indices,
) -> int:
    """Fills the flat outputs, which are padded by LANES, and marks `fates`. Counts saturations."""
    z, ages, keys = memory.z, memory.ages, memory.keys
    nodes = len(memory.late)
    sources = len(wiring.bounds) - 1
    z_stride = len(z) // (2 * nodes + 1)
    age_stride = len(keys)
    age_of, best, rounds_up = unchecked(ages), unchecked(keys), unchecked(memory.rounds_up)
    senders, first_edges = unchecked(wiring.senders), unchecked(wiring.first_edges)
    starts, uncertainty_of = unchecked(panels.starts), unchecked(memory.uncertainty_indices)
    saturated = 0
    for k in range(len(on)):
        # A round begins at `first_held`, is read out at `now`, and predicts into `then`.
        now = nodes if wiring.is_current else (first + k) % 2 * nodes
        then = nodes - now
        first_held = then if wiring.is_current else now
        for i in range(nodes):
            if not on[k, i]:
                rounds_up[i] = -1
            elif rounds_up[i] < 0:
                _restart(wiring, memory, first_held + i, i, z_stride, first + k > 0)
                if schedules.bases[i] >= 0:
                    gain_schedules.restart(schedules, i)
        if wiring.is_current:
            for i in range(nodes):
                if on[k, i] and wiring.own[i] >= 0:
                    saturated += _correct_in_place(
                        panels, wiring, memory, schedules, i, readings[k], fates[k], usable[k, i]
                    )
            _relay(wiring, memory, schedules, delivered[k], on[k])
        arrived = unchecked(delivered[k, 0].view(np.uint8))
        for i in range(nodes):
            if not on[k, i]:
                continue
            z_at = (now + i) * z_stride
            ages_at = (now + i) * age_stride
            row = k * nodes + i
            x_at = row * wiring.states
            uptimes[row] = rounds_up[i]
            if fusion.counts[i] and look_at_copies(
                fusion, age_of, uncertainty_of, ages_at, wiring.own[i], rounds_up[i]
            ):
                saturated += fused_read_out(panels, fusion, i, z, z_at, estimates, x_at)
            else:
                table = 3 * sources + 1
                for panel in range(starts[table], starts[table + 1]):
                    saturated += apply_panel(panels, panel, z, z_at, z_at, estimates, x_at)

            last_edge = first_edges[i] if wiring.is_current else first_edges[i + 1]
            for j in range(0, age_stride, LANES):
                copy_lanes(ages_out, row * sources + j, ages, ages_at + j)
                copy_lanes(
                    uncertainty_out, row * sources + j, memory.uncertainty_indices, ages_at + j
                )
                copy_lanes(keys, j, _NO_OFFERS, 0)
                keep_least(keys, j, ages, ages_at + j, 0)
                for edge in range(first_edges[i], last_edge):
                    u = int(senders[edge])
                    tag = u + 1 if arrived[edge] else _DEAF  # no branch to mispredict
                    keep_least(keys, j, ages, (now + u) * age_stride + j, tag)
            own = int(wiring.own[i])
            if own >= 0 and age_of[ages_at + own] != OMEGA:
                best[own] = int(age_of[ages_at + own]) << 16
            if memory.late[i] and not wiring.is_current:
                _take_back(wiring, memory, schedules, now, i, z_stride)

            gain = _NO_GAIN
            corrects = own >= 0 and not wiring.is_current
            if corrects:
                gain = _choose_gain(
                    wiring, z, z_at, schedules, i, readings[k], fates[k], usable[k, i]
                )
            next_z_at = (then + i) * z_stride
            next_ages_at = (then + i) * age_stride
            for j in range(sources + 1):
                donor = i
                if j < sources:
                    age = int(best[j]) >> 16
                    age_of[next_ages_at + j] = age + (age < OLDEST)
                    tag = int(best[j]) & 0xFFFF
                    donor = tag - 1 if tag else i
                    uncertainty_of[next_ages_at + j] = uncertainty_of[
                        (now + donor) * age_stride + j
                    ]
                table = sources + 1 + j if gain == _STEADY and j == own else j
                donor_at = (now + donor) * z_stride
                if wiring.is_packed and donor != i:
                    spare_at = 2 * nodes * z_stride
                    _receive(wiring, z, j, z_at, donor_at, spare_at)
                    donor_at = spare_at
                for panel in range(starts[table], starts[table + 1]):
                    saturated += apply_panel(panels, panel, z, z_at, donor_at, z, next_z_at)
            rounds_up[i] = min(rounds_up[i] + 1, OLDEST)
            if corrects:
                saturated += _finish_correction(
                    panels, wiring, memory, schedules, i, fates[k], gain, z_at, then + i
                )
    return saturated


def _choose_gain(
    wiring: Wiring,
    z: Words,
    z_at: int,
    schedules: Schedules,
    node: int,
    readings: Words,
    fates: Fates,
    usable: int,
) -> int:
    """Which gain a source uses in this round. If any, its readings are put after its z."""
    base = wiring.reading_bounds[node]
    rows = wiring.reading_bounds[node + 1] - base
    gain = _STEADY if usable == rows else _NO_GAIN
    is_settled = gain == _STEADY and schedules.is_steady[node]
    if usable and schedules.bases[node] >= 0 and not is_settled:
        is_scheduled = gain_schedules.choose(schedules, node, fates, gain == _STEADY)
        gain = _SCHEDULED if is_scheduled else _STEADY
    if gain != _NO_GAIN:
        given, fate_of = unchecked(readings), unchecked(fates)
        for r in range(base, base + rows):
            unchecked(z)[z_at + wiring.words + r - base] = 0 if fate_of[r] else given[r]
    return gain


def _finish_correction(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    schedules: Schedules,
    node: int,
    fates: Fates,
    gain: int,
    z_at: int,
    place: int,
) -> int:
    """A steady gain has been applied by now. A scheduled one takes the innovations of the z at
    `z_at`, and corrects that at `place`. Returns the saturations."""
    z, own, saturated = memory.z, int(wiring.own[node]), 0
    is_corrected = gain == _STEADY
    if gain == _SCHEDULED:
        innovations_at = z_at + wiring.words + wiring.most_readings
        table, own_at = 2 * len(wiring.sent) + 1 + own, wiring.bounds[own]
        for panel in range(panels.starts[table], panels.starts[table + 1]):
            saturated += apply_panel(panels, panel, z, z_at, z_at, z, innovations_at - own_at)
        target_at = place * (len(z) // (2 * len(memory.late) + 1)) + own_at
        used, overflows = gain_schedules.correct(
            schedules, node, fates, z, innovations_at, target_at
        )
        is_corrected, saturated = used > 0, saturated + overflows
    if gain != _STEADY and schedules.bases[node] >= 0:
        gain_schedules.close_round(schedules, node, fates)
    if is_corrected:
        at = place * len(memory.keys) + own
        if wiring.has_uncertainty:
            unchecked(memory.uncertainty_indices)[at] = schedules.uncertainty_indices[node]
        if unchecked(memory.ages)[at] != OMEGA or memory.rounds_up[node] >= wiring.max_age:
            unchecked(memory.ages)[at] = 0
    return saturated


def _correct_in_place(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    schedules: Schedules,
    node: int,
    readings: Words,
    fates: Fates,
    usable: int,
) -> int:
    z, own, saturated = memory.z, int(wiring.own[node]), 0
    z_stride = len(z) // (2 * len(memory.late) + 1)
    z_at, spare_at = node * z_stride, len(z) - z_stride
    gain = _choose_gain(wiring, z, z_at, schedules, node, readings, fates, usable)
    if gain == _STEADY:
        table = len(wiring.sent) + 1 + own
        for panel in range(panels.starts[table], panels.starts[table + 1]):
            saturated += apply_panel(panels, panel, z, z_at, z_at, z, spare_at)
        for word in range(wiring.bounds[own], wiring.bounds[own + 1]):
            unchecked(z)[z_at + word] = unchecked(z)[spare_at + word]
    return saturated + _finish_correction(
        panels, wiring, memory, schedules, node, fates, gain, z_at, node
    )


def _relay(wiring: Wiring, memory: Memory, schedules: Schedules, delivered: Mask, on: Mask) -> None:
    """The round's slots: from the first half of the memory to the second. Only the ages follow
    each frame. The copies are then fetched from those who held them before the slots."""
    nodes, sources, stride = len(on), len(wiring.sent), len(memory.keys)
    z_stride, after = len(memory.z) // (2 * nodes + 1), nodes * stride
    ages, uncertainty_indices, holders = (
        unchecked(memory.ages),
        unchecked(memory.uncertainty_indices),
        unchecked(memory.holders),
    )
    for i in range(nodes):
        for at in range(i * stride, i * stride + sources):
            ages[after + at], holders[at] = ages[at], i
    for number in range(len(delivered)):
        for turn in range(nodes):
            u = nodes - 1 - turn if number % 2 else turn
            for edge in wiring.by_sender[wiring.first_by_sender[u] : wiring.first_by_sender[u + 1]]:
                if not delivered[number, edge]:
                    continue
                i = wiring.receivers[edge]
                own = wiring.own[i]
                kept = own if own >= 0 and ages[i * stride + own] != OMEGA else -1
                for j in range(sources):
                    if ages[after + u * stride + j] < ages[after + i * stride + j] and j != kept:
                        ages[after + i * stride + j] = ages[after + u * stride + j]
                        holders[i * stride + j] = holders[u * stride + j]
    z = unchecked(memory.z)
    for i in range(nodes):
        if not on[i]:
            continue
        z_at, to = i * z_stride, (nodes + i) * z_stride
        for word in range(wiring.words):
            z[to + word] = z[z_at + word]
        for j in range(sources):
            holder = int(holders[i * stride + j])
            uncertainty_indices[after + i * stride + j] = uncertainty_indices[holder * stride + j]
            if holder != i:
                _receive(wiring, memory.z, j, z_at, holder * z_stride, to)
            if holder != i and j == wiring.own[i] and schedules.bases[i] >= 0:
                at = after + i * stride + j
                gain_schedules.resume(schedules, i, int(ages[at]), int(uncertainty_indices[at]))


def _restart(
    wiring: Wiring, memory: Memory, place: int, node: int, z_stride: int, late: bool
) -> None:
    stride = len(memory.keys)
    memory.z[place * z_stride : place * z_stride + wiring.words] = 0
    memory.ages[place * stride : (place + 1) * stride] = OMEGA
    memory.uncertainty_indices[place * stride : (place + 1) * stride] = 0
    if wiring.own[node] >= 0 and not late:
        memory.ages[place * stride + wiring.own[node]] = 1 if wiring.is_current else 0
    if wiring.own[node] >= 0 and wiring.has_uncertainty:
        memory.uncertainty_indices[place * stride + wiring.own[node]] = BLANK_UNCERTAINTY
    memory.rounds_up[node] = 0
    memory.late[node] = late


def _take_back(
    wiring: Wiring, memory: Memory, schedules: Schedules, now: int, node: int, z_stride: int
) -> None:
    # Written in place: no other node reads a copy whose age is omega.
    z_at, stride = (now + node) * z_stride, len(memory.keys)
    for j in range(len(wiring.bounds) - 1):
        donor = (int(memory.keys[j]) & 0xFFFF) - 1
        if donor >= 0 and memory.ages[(now + node) * stride + j] == OMEGA:
            _receive(wiring, memory.z, j, z_at, (now + donor) * z_stride, z_at)
            if j == wiring.own[node] and schedules.bases[node] >= 0:
                uncertainty_index = int(memory.uncertainty_indices[(now + donor) * stride + j])
                gain_schedules.resume(schedules, node, int(memory.keys[j]) >> 16, uncertainty_index)


def _receive(wiring: Wiring, z: Words, j: int, own_at: int, donor_at: int, to: int) -> None:
    """Substate j as a frame brings it. The words that do not travel stay the node's own."""
    last_sent = wiring.bounds[j] + wiring.sent[j]
    for word in range(wiring.bounds[j], wiring.bounds[j + 1]):
        z[to + word] = z[(donor_at if word < last_sent else own_at) + word]
        if wiring.is_narrow and word < last_sent:
            z[to + word] = min((int(z[to + word]) + 0x8000) >> 16, 0x7FFF) << 16


HELPERS = (
    _choose_gain,
    _finish_correction,
    _correct_in_place,
    _relay,
    _restart,
    _take_back,
    _receive,
)
