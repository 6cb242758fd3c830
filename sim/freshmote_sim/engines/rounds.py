"""The whole network's round in one loop, on integers or floats. Numba compiles it as it stands."""

from typing import NamedTuple

from ..tables import OLDEST, OMEGA, Array
from .panels import LANES, Panels, apply_panel, keep_least

_DEAF = 0xFFFFFFFF  # a tag that makes any offer lose


class Wiring(NamedTuple):
    senders: Array  # of each edge; edges are sorted by receiver
    first_edges: Array  # (nodes + 1,)
    bounds: Array
    own: Array
    reading_bounds: Array
    spares: Array
    spare_counts: Array
    max_age: int
    words: int
    states: int


class Memory(NamedTuple):
    """z and ages are flat and hold two rounds, this and the next, so that donors stay intact."""

    z: Array  # per round and node: z, then the readings, then room for a panel's spare lanes
    ages: Array  # per round and node, padded to whole LANES
    keys: Array  # one node's best offers: age << 16 | donor + 1, with 0 for itself
    rounds_up: Array  # -1 for a node that is off
    late: Array


def run_rounds(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    first: int,
    readings: Array,
    sensed: Array,
    delivered: Array,
    on: Array,
    estimates: Array,
    ages_out: Array,
) -> int:
    """Fills the flat `estimates` and `ages_out`, and returns the number of saturations."""
    z, ages, keys, rounds_up, late = memory
    nodes = len(rounds_up)
    sources = len(wiring.bounds) - 1
    z_stride = len(z) // (2 * nodes)
    age_stride = len(keys)
    starts = panels.starts
    saturated = 0
    for k in range(len(on)):
        now = (first + k) % 2 * nodes
        then = nodes - now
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
            for j in range(sources):
                ages_out[row * sources + j] = ages[ages_at + j]
            table = 2 * sources + 1 + _read_out_choice(wiring, ages, ages_at, i, rounds_up[i])
            for panel in range(starts[table], starts[table + 1]):
                saturated += apply_panel(panels, panel, z, z_at, 0, estimates, row * wiring.states)

            keys[:] = _DEAF
            for j in range(0, age_stride, LANES):
                keep_least(keys, j, ages, ages_at + j, 0)
                for edge in range(wiring.first_edges[i], wiring.first_edges[i + 1]):
                    u = int(wiring.senders[edge])
                    tag = u + 1 if delivered[k, edge] else _DEAF  # no branch to mispredict
                    keep_least(keys, j, ages, (now + u) * age_stride + j, tag)
            own = int(wiring.own[i])
            if own >= 0 and ages[ages_at + own] != OMEGA:
                keys[own] = int(ages[ages_at + own]) << 16
            if late[i]:
                _take_back(wiring, memory, now, i, z_stride)

            corrects = own >= 0 and sensed[k, i]
            if corrects:
                base = wiring.reading_bounds[i]
                for r in range(wiring.reading_bounds[i + 1] - base):
                    z[z_at + wiring.words + r] = readings[k, base + r]
            next_z_at = (then + i) * z_stride
            next_ages_at = (then + i) * age_stride
            for j in range(sources + 1):
                donor = i
                if j < sources:
                    age = int(keys[j]) >> 16
                    ages[next_ages_at + j] = age + (age < OLDEST)
                    tag = int(keys[j]) & 0xFFFF
                    donor = tag - 1 if tag else i
                table = sources + 1 + j if corrects and j == own else j
                donor_at = (now + donor) * z_stride
                for panel in range(starts[table], starts[table + 1]):
                    saturated += apply_panel(panels, panel, z, z_at, donor_at, z, next_z_at)
            rounds_up[i] = min(rounds_up[i] + 1, OLDEST)
            if corrects and (ages[next_ages_at + own] != OMEGA or rounds_up[i] >= wiring.max_age):
                ages[next_ages_at + own] = 0
    return saturated


def _restart(wiring: Wiring, memory: Memory, node: int, z_at: int, slot: int, late: bool) -> None:
    stride = len(memory.keys)
    memory.z[z_at : z_at + wiring.words] = 0
    memory.ages[slot * stride : (slot + 1) * stride] = OMEGA
    if wiring.own[node] >= 0 and not late:
        memory.ages[slot * stride + wiring.own[node]] = 0
    memory.rounds_up[node] = 0
    memory.late[node] = late


def _read_out_choice(wiring: Wiring, ages: Array, ages_at: int, node: int, rounds_up: int) -> int:
    choice = 0
    longest = wiring.max_age
    for spare in range(wiring.spare_counts[node]):
        age = int(ages[ages_at + wiring.spares[spare]])
        silence = int(rounds_up) if age == OMEGA else age
        if silence > longest:
            longest = silence
            choice = spare + 1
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
