"""The whole network's round in one loop, on integers or floats. Numba compiles it as it stands."""

from typing import NamedTuple

import numpy as np

from ..ages import OLDEST, OMEGA
from ..arrays import Ages, Indices, Mask, Words
from .panels import LANES, Panels, apply_panel, copy_lanes, keep_least, unchecked

_DEAF = 0xFFFFFFFF  # a tag that makes any offer lose
_NO_OFFERS = np.full(LANES, _DEAF, np.uint32)


class Wiring(NamedTuple):
    senders: Indices  # of each edge; edges are sorted by receiver
    first_edges: Indices  # (nodes + 1,)
    bounds: Indices
    own: Indices
    reading_bounds: Indices
    fallbacks: Indices
    fallback_counts: Indices
    max_age: int
    words: int
    states: int


class Memory(NamedTuple):
    """z and ages are flat and hold two rounds, this and the next, so that donors stay intact."""

    z: Words  # per round and node: z, then the readings, then padding for a panel's lanes
    ages: Ages  # per round and node, padded to whole LANES
    keys: Indices  # one node's best offers: age << 16 | donor + 1, with 0 for itself
    rounds_up: Indices  # -1 for a node that is off
    late: Mask


def run_rounds(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    first: int,
    readings: Words,
    sensed: Mask,
    delivered: Mask,
    on: Mask,
    estimates: Words,
    ages_out: Ages,
) -> int:
    """Fills the flat `estimates` and `ages_out`, which are padded by LANES. Counts saturations."""
    z, ages, keys = memory.z, memory.ages, memory.keys
    nodes = len(memory.late)
    sources = len(wiring.bounds) - 1
    z_stride = len(z) // (2 * nodes)
    age_stride = len(keys)
    age_of, best, rounds_up = unchecked(ages), unchecked(keys), unchecked(memory.rounds_up)
    senders, first_edges = unchecked(wiring.senders), unchecked(wiring.first_edges)
    starts = unchecked(panels.starts)
    saturated = 0
    for k in range(len(on)):
        now = (first + k) % 2 * nodes
        then = nodes - now
        arrived = unchecked(delivered[k].view(np.uint8))
        for i in range(nodes):
            if not on[k, i]:
                rounds_up[i] = -1
            elif rounds_up[i] < 0:
                _restart(wiring, memory, i, (now + i) * z_stride, now + i, first + k > 0)
        for i in range(nodes):
            if not on[k, i]:
                continue
            z_at = (now + i) * z_stride
            ages_at = (now + i) * age_stride
            row = k * nodes + i
            x_at = row * wiring.states
            table = 2 * sources + 1 + _read_out_choice(wiring, age_of, ages_at, i, rounds_up[i])
            for panel in range(starts[table], starts[table + 1]):
                saturated += apply_panel(panels, panel, z, z_at, z_at, estimates, x_at)

            for j in range(0, age_stride, LANES):
                copy_lanes(ages_out, row * sources + j, ages, ages_at + j)
                copy_lanes(keys, j, _NO_OFFERS, 0)
                keep_least(keys, j, ages, ages_at + j, 0)
                for edge in range(first_edges[i], first_edges[i + 1]):
                    u = int(senders[edge])
                    tag = u + 1 if arrived[edge] else _DEAF  # no branch to mispredict
                    keep_least(keys, j, ages, (now + u) * age_stride + j, tag)
            own = int(wiring.own[i])
            if own >= 0 and age_of[ages_at + own] != OMEGA:
                best[own] = int(age_of[ages_at + own]) << 16
            if memory.late[i]:
                _take_back(wiring, memory, now, i, z_stride)

            corrects = own >= 0 and sensed[k, i]
            if corrects:
                given, base = unchecked(readings[k]), wiring.reading_bounds[i]
                for r in range(wiring.reading_bounds[i + 1] - base):
                    unchecked(z)[z_at + wiring.words + r] = given[base + r]
            next_z_at = (then + i) * z_stride
            next_ages_at = (then + i) * age_stride
            for j in range(sources + 1):
                donor = i
                if j < sources:
                    age = int(best[j]) >> 16
                    age_of[next_ages_at + j] = age + (age < OLDEST)
                    tag = int(best[j]) & 0xFFFF
                    donor = tag - 1 if tag else i
                table = sources + 1 + j if corrects and j == own else j
                donor_at = (now + donor) * z_stride
                for panel in range(starts[table], starts[table + 1]):
                    saturated += apply_panel(panels, panel, z, z_at, donor_at, z, next_z_at)
            rounds_up[i] = min(rounds_up[i] + 1, OLDEST)
            if corrects and (age_of[next_ages_at + own] != OMEGA or rounds_up[i] >= wiring.max_age):
                age_of[next_ages_at + own] = 0
    return saturated


def _restart(wiring: Wiring, memory: Memory, node: int, z_at: int, slot: int, late: bool) -> None:
    stride = len(memory.keys)
    memory.z[z_at : z_at + wiring.words] = 0
    memory.ages[slot * stride : (slot + 1) * stride] = OMEGA
    if wiring.own[node] >= 0 and not late:
        memory.ages[slot * stride + wiring.own[node]] = 0
    memory.rounds_up[node] = 0
    memory.late[node] = late


def _read_out_choice(wiring: Wiring, ages: Ages, ages_at: int, node: int, rounds_up: int) -> int:
    choice = 0
    longest = wiring.max_age
    for fallback in range(wiring.fallback_counts[node]):
        age = int(ages[ages_at + unchecked(wiring.fallbacks)[fallback]])
        silence = int(rounds_up) if age == OMEGA else age
        if silence > longest:
            longest = silence
            choice = fallback + 1
    return choice


def _take_back(wiring: Wiring, memory: Memory, now: int, node: int, z_stride: int) -> None:
    # Written in place: no other node reads a copy whose age is omega.
    for j in range(len(wiring.bounds) - 1):
        tag = int(memory.keys[j]) & 0xFFFF
        if tag and memory.ages[(now + node) * len(memory.keys) + j] == OMEGA:
            for word in range(wiring.bounds[j], wiring.bounds[j + 1]):
                donated = memory.z[(now + tag - 1) * z_stride + word]
                memory.z[(now + node) * z_stride + word] = donated


HELPERS = (_restart, _read_out_choice, _take_back)
