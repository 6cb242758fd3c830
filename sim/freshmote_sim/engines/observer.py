"""The firmware's rule/observer.py for the fast engine: the same functions, in the same order.

They cannot be one source. A mote has objects, frames and rows that viper reads in half-words;
here all nodes share flat arrays, and a product is a table of panels for vector instructions.
`now` and `then` say which half of the memory holds this round and the next. Each step returns how
many words saturated.
"""

from typing import NamedTuple

from freshmote_fw.formats import BLANK_UNCERTAINTY

from ..ages import OLDEST, OMEGA
from ..arrays import Fates, Indices, Words
from . import fusion as fused
from . import gain_schedules
from .exchange import receive
from .fusion import Fusion
from .gain_schedules import Schedules
from .memory import Memory, Wiring
from .panels import Panels, apply_panel, unchecked

# The panels have a table per substate for each of these, and then those of the read-outs.
_CORRECTION, _INNOVATIONS, _READ_OUT = 1, 2, 3


class Samples(NamedTuple):
    """One round's readings, already screened."""

    readings: Words
    fates: Fates
    usable: Indices  # (nodes,): how many of each node's count


def open_round(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    schedules: Schedules,
    samples: Samples,
    node: int,
) -> int:
    if wiring.is_current and unchecked(wiring.own)[node] >= 0:
        return _correct(panels, wiring, memory, schedules, samples, node, 0, 0)
    return 0


def _correct(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    schedules: Schedules,
    samples: Samples,
    node: int,
    now: int,
    then: int,
) -> int:
    """Apply the round's readings to the node's own substate, and renew its age if any was used."""
    z, own, sources = memory.z, int(unchecked(wiring.own)[node]), len(wiring.sent)
    z_at, to = (now + node) * memory.z_stride, (then + node) * memory.z_stride
    first, end = unchecked(wiring.reading_bounds)[node], unchecked(wiring.reading_bounds)[node + 1]
    for row in range(first, end):
        reading = 0 if unchecked(samples.fates)[row] else unchecked(samples.readings)[row]
        unchecked(z)[z_at + wiring.words + row - first] = reading

    has_schedule = unchecked(schedules.bases)[node] >= 0
    if has_schedule and schedules.must_start_over[node]:
        gain_schedules.start_over(schedules, node)
    used = int(unchecked(samples.usable)[node])
    is_steady = used == end - first
    if not has_schedule:
        used = 1 if is_steady else 0
    elif used and not (is_steady and schedules.is_steady[node]):
        is_steady = not gain_schedules.choose(schedules, node, samples.fates, is_steady)
    saturated = 0
    if not wiring.is_current:
        table = _CORRECTION * sources + 1 + own if is_steady else own
        saturated = _apply(panels, table, z, z_at, z_at, z, to)
    elif is_steady:  # each row reads the whole substate, so the results are moved in afterwards
        spare_at = len(z) - memory.z_stride
        saturated = _apply(panels, _CORRECTION * sources + 1 + own, z, z_at, z_at, z, spare_at)
        for word in range(wiring.bounds[own], wiring.bounds[own + 1]):
            unchecked(z)[to + word] = unchecked(z)[spare_at + word]
    if has_schedule and not is_steady:
        if used:
            own_at, innovations_at = wiring.bounds[own], z_at + wiring.words + wiring.most_readings
            table = _INNOVATIONS * sources + 1 + own
            saturated += _apply(panels, table, z, z_at, z_at, z, innovations_at - own_at)
            used, overflows = gain_schedules.correct(
                schedules, node, samples.fates, z, innovations_at, to + own_at
            )
            saturated += overflows
        gain_schedules.close_round(schedules, node, samples.fates)
    if used:
        at = (then + node) * memory.age_stride + own
        if wiring.has_uncertainty:
            unchecked(memory.uncertainty_indices)[at] = schedules.uncertainty_indices[node]
        if unchecked(memory.ages)[at] != OMEGA or memory.rounds_up[node] >= wiring.max_age:
            unchecked(memory.ages)[at] = 0
    return saturated


def read_out(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    fusion: Fusion,
    node: int,
    now: int,
    estimates: Words,
    row: int,
) -> int:
    """Compute x from the copies that are held."""
    z_at, x_at = (now + node) * memory.z_stride, row * wiring.states
    table = _READ_OUT * len(wiring.sent) + 1
    if fusion.counts[node] and fused.look_at_copies(fusion, wiring, memory, node, now):
        return fused.read_out(panels, table, fusion, node, memory.z, z_at, estimates, x_at)
    return _apply(panels, table, memory.z, z_at, z_at, estimates, x_at)


def close_round(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    schedules: Schedules,
    samples: Samples,
    node: int,
    now: int,
    then: int,
) -> int:
    """Predict from the copies that were adopted."""
    if memory.late[node] and not wiring.is_current:
        _take_back(wiring, memory, schedules, node, now)
    z, sources, own = memory.z, len(wiring.sent), unchecked(wiring.own)[node]
    ages, indices = unchecked(memory.ages), unchecked(memory.uncertainty_indices)
    z_at, to = (now + node) * memory.z_stride, (then + node) * memory.z_stride
    unchecked(memory.rounds_up)[node] = min(unchecked(memory.rounds_up)[node] + 1, OLDEST)
    saturated = 0
    for j in range(sources):  # in order, since a panel writes past the end of its substate
        offer = int(unchecked(memory.offers)[j])
        age, donor = offer >> 16, (offer & 0xFFFF) - 1 if offer & 0xFFFF else node
        at = (then + node) * memory.age_stride + j
        ages[at] = age + (age < OLDEST)
        indices[at] = indices[(now + donor) * memory.age_stride + j]
        if j == own and not wiring.is_current:
            saturated += _correct(panels, wiring, memory, schedules, samples, node, now, then)
            continue
        donor_at = (now + donor) * memory.z_stride
        if wiring.is_packed and donor != node:
            spare_at = len(z) - memory.z_stride
            receive(wiring, z, j, z_at, donor_at, spare_at)
            donor_at = spare_at
        saturated += _apply(panels, j, z, z_at, donor_at, z, to)
    return saturated + _apply(panels, sources, z, z_at, z_at, z, to)  # what no sensor sees


def _take_back(wiring: Wiring, memory: Memory, schedules: Schedules, node: int, now: int) -> None:
    """A late starter's blanks must not leak into other substates through the cross terms."""
    # Written in place: no other node reads a copy whose age is omega.
    z_at = (now + node) * memory.z_stride
    for j in range(len(wiring.sent)):
        offer = int(memory.offers[j])
        age, donor = offer >> 16, (offer & 0xFFFF) - 1
        if donor >= 0 and memory.ages[(now + node) * memory.age_stride + j] == OMEGA:
            receive(wiring, memory.z, j, z_at, (now + donor) * memory.z_stride, z_at)
            if j == wiring.own[node] and schedules.bases[node] >= 0:
                index = int(memory.uncertainty_indices[(now + donor) * memory.age_stride + j])
                gain_schedules.resume(schedules, node, age, index)


def restart(
    wiring: Wiring, memory: Memory, schedules: Schedules, node: int, now: int, late: bool
) -> None:
    own = wiring.own[node]
    z_at, at = (now + node) * memory.z_stride, (now + node) * memory.age_stride
    memory.z[z_at : z_at + wiring.words] = 0
    memory.ages[at : at + memory.age_stride] = OMEGA
    memory.uncertainty_indices[at : at + memory.age_stride] = 0
    memory.rounds_up[node] = 0
    memory.late[node] = late
    if own >= 0 and not late:
        memory.ages[at + own] = 1 if wiring.is_current else 0
    if own >= 0 and wiring.has_uncertainty:
        memory.uncertainty_indices[at + own] = BLANK_UNCERTAINTY
    if schedules.bases[node] >= 0:
        gain_schedules.restart(schedules, node)


def _apply(
    panels: Panels, table: int, z: Words, own_at: int, donor_at: int, out: Words, out_at: int
) -> int:
    saturated, starts = 0, unchecked(panels.starts)
    for panel in range(starts[table], starts[table + 1]):
        saturated += apply_panel(panels, panel, z, own_at, donor_at, out, out_at)
    return saturated


HELPERS = (open_round, _correct, read_out, close_round, _take_back, restart, _apply)
