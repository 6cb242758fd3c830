"""The whole network's round in one loop, on integers or floats. Numba compiles it as it stands."""

from typing import NamedTuple

import numpy as np

from freshmote_fw.formats import BLANK_LEVEL

from ..ages import OLDEST, OMEGA
from ..arrays import Ages, Fates, Indices, Mask, Words
from . import gain_schedules
from .gain_schedules import Schedules
from .panels import LANES, Panels, apply_panel, copy_lanes, keep_least, unchecked

_DEAF = 0xFFFFFFFF  # a tag that makes any offer lose
_NO_OFFERS = np.full(LANES, _DEAF, np.uint32)


class Wiring(NamedTuple):
    senders: Indices  # of each edge; edges are sorted by receiver
    first_edges: Indices  # (nodes + 1,)
    bounds: Indices
    sent: Indices
    own: Indices
    reading_bounds: Indices
    fallbacks: Indices  # each is a count, and then that many substates
    fallback_counts: Indices
    stages: Indices  # (sources, levels)
    stage_counts: Indices  # (nodes,): how many of its fallbacks are for the start
    before_stages: int
    max_age: int
    has_levels: bool
    is_packed: bool  # a copy that has travelled differs from its donor's
    is_narrow: bool
    most_readings: int
    words: int
    states: int


class Memory(NamedTuple):
    """z and ages are flat and hold two rounds, this and the next, so that donors stay intact."""

    z: Words  # per round and node: z, the readings, the innovations, padding; then one to spare
    ages: Ages  # per round and node, padded to whole LANES
    levels: Indices  # like ages
    keys: Indices  # one node's best offers: age << 16 | donor + 1, with 0 for itself
    rounds_up: Indices  # -1 for a node that is off
    late: Mask


def run_rounds(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    schedules: Schedules,
    first: int,
    readings: Words,
    fates: Fates,
    usable: Indices,
    delivered: Mask,
    on: Mask,
    estimates: Words,
    ages_out: Ages,
    levels_out: Indices,
    read_outs: Indices,
) -> int:
    """Fills the flat outputs, which are padded by LANES, and marks `fates`. Counts saturations."""
    z, ages, keys = memory.z, memory.ages, memory.keys
    nodes = len(memory.late)
    sources = len(wiring.bounds) - 1
    z_stride = len(z) // (2 * nodes + 1)
    age_stride = len(keys)
    age_of, best, rounds_up = unchecked(ages), unchecked(keys), unchecked(memory.rounds_up)
    senders, first_edges = unchecked(wiring.senders), unchecked(wiring.first_edges)
    starts, level_of = unchecked(panels.starts), unchecked(memory.levels)
    saturated = 0
    for k in range(len(on)):
        now = (first + k) % 2 * nodes
        then = nodes - now
        arrived = unchecked(delivered[k, 0].view(np.uint8))
        for i in range(nodes):
            if not on[k, i]:
                rounds_up[i] = -1
            elif rounds_up[i] < 0:
                _restart(wiring, memory, i, (now + i) * z_stride, now + i, first + k > 0)
                if schedules.bases[i] >= 0:
                    gain_schedules.restart(schedules, i)
        for i in range(nodes):
            if not on[k, i]:
                continue
            z_at = (now + i) * z_stride
            ages_at = (now + i) * age_stride
            row = k * nodes + i
            x_at = row * wiring.states
            choice = _read_out_choice(wiring, age_of, ages_at, i, rounds_up[i])
            if not choice and wiring.stage_counts[i]:
                choice = _read_out_for_start(wiring, level_of, ages_at, i)
            read_outs[row] = choice
            table = 3 * sources + 1 + choice
            for panel in range(starts[table], starts[table + 1]):
                saturated += apply_panel(panels, panel, z, z_at, z_at, estimates, x_at)

            for j in range(0, age_stride, LANES):
                copy_lanes(ages_out, row * sources + j, ages, ages_at + j)
                copy_lanes(levels_out, row * sources + j, memory.levels, ages_at + j)
                copy_lanes(keys, j, _NO_OFFERS, 0)
                keep_least(keys, j, ages, ages_at + j, 0)
                for edge in range(first_edges[i], first_edges[i + 1]):
                    u = int(senders[edge])
                    tag = u + 1 if arrived[edge] else _DEAF  # no branch to mispredict
                    keep_least(keys, j, ages, (now + u) * age_stride + j, tag)
            own = int(wiring.own[i])
            if own >= 0 and age_of[ages_at + own] != OMEGA:
                best[own] = int(age_of[ages_at + own]) << 16
            has_schedule = schedules.bases[i] >= 0
            if memory.late[i]:
                _take_back(wiring, memory, now, i, z_stride)
                if has_schedule and age_of[ages_at + own] == OMEGA and best[own] & 0xFFFF:
                    donor = (int(best[own]) & 0xFFFF) - 1
                    level = int(level_of[(now + donor) * age_stride + own])
                    gain_schedules.resume(schedules, i, int(best[own]) >> 16, level)

            base = wiring.reading_bounds[i]
            rows = wiring.reading_bounds[i + 1] - base
            corrects = own >= 0 and usable[k, i] == rows  # by the steady gain
            looks_up = has_schedule and not (corrects and schedules.is_steady[i])
            is_scheduled = False
            if looks_up and usable[k, i]:
                is_scheduled = gain_schedules.choose(schedules, i, fates[k], corrects)
                corrects = not is_scheduled
            if corrects or is_scheduled:
                given, fate_of = unchecked(readings[k]), unchecked(fates[k])
                for r in range(base, base + rows):
                    unchecked(z)[z_at + wiring.words + r - base] = 0 if fate_of[r] else given[r]
            next_z_at = (then + i) * z_stride
            next_ages_at = (then + i) * age_stride
            for j in range(sources + 1):
                donor = i
                if j < sources:
                    age = int(best[j]) >> 16
                    age_of[next_ages_at + j] = age + (age < OLDEST)
                    tag = int(best[j]) & 0xFFFF
                    donor = tag - 1 if tag else i
                    level_of[next_ages_at + j] = level_of[(now + donor) * age_stride + j]
                table = sources + 1 + j if corrects and j == own else j
                donor_at = (now + donor) * z_stride
                if wiring.is_packed and donor != i:
                    spare_at = 2 * nodes * z_stride
                    _receive(wiring, z, j, z_at, donor_at, spare_at)
                    donor_at = spare_at
                for panel in range(starts[table], starts[table + 1]):
                    saturated += apply_panel(panels, panel, z, z_at, donor_at, z, next_z_at)
            if is_scheduled:
                innovations_at = z_at + wiring.words + wiring.most_readings
                table, own_at = 2 * sources + 1 + own, wiring.bounds[own]
                for panel in range(starts[table], starts[table + 1]):
                    saturated += apply_panel(
                        panels, panel, z, z_at, z_at, z, innovations_at - own_at
                    )
                used, overflows = gain_schedules.correct(
                    schedules, i, fates[k], z, innovations_at, next_z_at + own_at
                )
                corrects, saturated = used > 0, saturated + overflows
            if looks_up:
                gain_schedules.close_round(schedules, i, fates[k])
            if corrects and wiring.has_levels:
                level_of[next_ages_at + own] = schedules.levels[i]
            rounds_up[i] = min(rounds_up[i] + 1, OLDEST)
            if corrects and (age_of[next_ages_at + own] != OMEGA or rounds_up[i] >= wiring.max_age):
                age_of[next_ages_at + own] = 0
    return saturated


def _restart(wiring: Wiring, memory: Memory, node: int, z_at: int, slot: int, late: bool) -> None:
    stride = len(memory.keys)
    memory.z[z_at : z_at + wiring.words] = 0
    memory.ages[slot * stride : (slot + 1) * stride] = OMEGA
    memory.levels[slot * stride : (slot + 1) * stride] = 0
    if wiring.own[node] >= 0 and not late:
        memory.ages[slot * stride + wiring.own[node]] = 0
    if wiring.own[node] >= 0 and wiring.has_levels:
        memory.levels[slot * stride + wiring.own[node]] = BLANK_LEVEL
    memory.rounds_up[node] = 0
    memory.late[node] = late


def _read_out_choice(wiring: Wiring, ages: Ages, ages_at: int, node: int, rounds_up: int) -> int:
    sources, is_any_silent = len(wiring.bounds) - 1, False
    if wiring.fallback_counts[node]:
        for j in range(ages_at, ages_at + sources):
            is_any_silent |= (rounds_up if ages[j] == OMEGA else ages[j]) > wiring.max_age
    best = best_score = at = 0
    for number in range(1, 1 + wiring.fallback_counts[node] if is_any_silent else 1):
        score, end = 0, at + 1 + int(wiring.fallbacks[at])
        for place in range(at + 1, end):
            j = wiring.fallbacks[place]
            silence = int(rounds_up) if ages[ages_at + j] == OMEGA else int(ages[ages_at + j])
            if silence > wiring.max_age:
                score += silence + 2 * sources
            else:
                score -= 2 if j == wiring.own[node] else 1
        if score > best_score:
            best, best_score = number, score
        at = end
    return best


def _read_out_for_start(wiring: Wiring, levels: Indices, at: int, node: int) -> int:
    stage = 0
    for j in range(len(wiring.stages)):
        stage = max(stage, int(wiring.stages[j, levels[at + j]]))
    stage = min(stage, int(wiring.stage_counts[node]))
    return wiring.before_stages + stage if stage else 0


def _take_back(wiring: Wiring, memory: Memory, now: int, node: int, z_stride: int) -> None:
    # Written in place: no other node reads a copy whose age is omega.
    for j in range(len(wiring.bounds) - 1):
        tag = int(memory.keys[j]) & 0xFFFF
        if tag and memory.ages[(now + node) * len(memory.keys) + j] == OMEGA:
            z_at = (now + node) * z_stride
            _receive(wiring, memory.z, j, z_at, (now + tag - 1) * z_stride, z_at)


def _receive(wiring: Wiring, z: Words, j: int, own_at: int, donor_at: int, to: int) -> None:
    """Substate j as a frame brings it. The words that do not travel stay the node's own."""
    last_sent = wiring.bounds[j] + wiring.sent[j]
    for word in range(wiring.bounds[j], wiring.bounds[j + 1]):
        z[to + word] = z[(donor_at if word < last_sent else own_at) + word]
        if wiring.is_narrow and word < last_sent:
            z[to + word] = min((int(z[to + word]) + 0x8000) >> 16, 0x7FFF) << 16


HELPERS = (_restart, _read_out_choice, _read_out_for_start, _take_back, _receive)
