"""What frames do on a mote, for the fast engine: each node adopts the freshest copy it hears."""

import numpy as np

from ..ages import OMEGA
from ..arrays import Fates, Mask, Words
from . import gain_schedules
from .gain_schedules import Schedules
from .memory import Memory, Wiring
from .panels import LANES, copy_lanes, keep_least, unchecked

_DEAF = 0xFFFFFFFF  # a tag that makes any offer lose
_NO_OFFERS = np.full(LANES, _DEAF, np.uint32)


def choose_donors(wiring: Wiring, memory: Memory, arrived: Fates, node: int, now: int) -> None:
    """Fill `memory.offers` as the paper's round does. After `relay`, no neighbour has more."""
    ages, offers, stride = memory.ages, memory.offers, memory.age_stride
    senders, first_edges = unchecked(wiring.senders), unchecked(wiring.first_edges)
    at = (now + node) * stride
    last_edge = first_edges[node] if wiring.is_current else first_edges[node + 1]
    for j in range(0, stride, LANES):
        copy_lanes(offers, j, _NO_OFFERS, 0)
        keep_least(offers, j, ages, at + j, 0)
        for edge in range(first_edges[node], last_edge):
            sender = int(senders[edge])
            tag = sender + 1 if unchecked(arrived)[edge] else _DEAF  # no branch to mispredict
            keep_least(offers, j, ages, (now + sender) * stride + j, tag)
    own = int(unchecked(wiring.own)[node])
    if own >= 0 and unchecked(ages)[at + own] != OMEGA:  # a source takes no copy of its own
        unchecked(offers)[own] = int(unchecked(ages)[at + own]) << 16


def relay(wiring: Wiring, memory: Memory, schedules: Schedules, delivered: Mask, on: Mask) -> None:
    """The round's slots: from the first half of the memory to the second. Only the ages follow
    each frame. The copies are then fetched from those who held them before the slots."""
    nodes, sources, stride = len(on), len(wiring.sent), memory.age_stride
    z_stride, after = memory.z_stride, nodes * stride
    ages, holders = unchecked(memory.ages), unchecked(memory.holders)
    uncertainty_indices = unchecked(memory.uncertainty_indices)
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
                receive(wiring, memory.z, j, z_at, holder * z_stride, to)
            if holder != i and j == wiring.own[i] and schedules.bases[i] >= 0:
                at = after + i * stride + j
                gain_schedules.resume(schedules, i, int(ages[at]), int(uncertainty_indices[at]))


def receive(wiring: Wiring, z: Words, j: int, own_at: int, donor_at: int, to: int) -> None:
    """Substate j as a frame brings it. The words that do not travel stay the node's own."""
    last_sent = wiring.bounds[j] + wiring.sent[j]
    for word in range(wiring.bounds[j], wiring.bounds[j + 1]):
        z[to + word] = z[(donor_at if word < last_sent else own_at) + word]
        if wiring.is_narrow and word < last_sent:
            z[to + word] = min((int(z[to + word]) + 0x8000) >> 16, 0x7FFF) << 16


HELPERS = (choose_donors, relay, receive)
