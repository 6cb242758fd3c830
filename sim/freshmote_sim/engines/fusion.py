"""The firmware's rule/fusion.py for the fast engine: the same functions, in the same order."""

from typing import NamedTuple

import numpy as np

from freshmote_fw.formats import BLANK_UNCERTAINTY

from ..ages import OLDEST, OMEGA
from ..arrays import Indices, Words
from ..tables import Tables
from .memory import Memory, Wiring
from .panels import HIGHEST, LANES, LOWEST, Panels, apply_panel, unchecked, value_type


class Fusion(NamedTuple):
    conditions: Indices
    counts: Indices  # (nodes,): how many sets of weights each holds
    phase_table: Indices  # (sources, uncertainty indices)
    phase_count: int
    horizon: int
    first_age: int  # once the start is over, no set serves before some copy is this old
    watches: Indices
    reports: Indices  # (nodes, half-words)
    # Those of the node that is being read out:
    silences: Indices  # of the sources, and then of single sensors
    phases: Indices
    chosen: Indices  # (states,)
    scores: Indices
    rows: Words  # (states + LANES,): the results of one panel, at their states' places


def lay_out(tables: Tables, reports: Indices) -> Fusion:
    plan, sources = tables.fusion, len(tables.sources)
    firsts = [one.ages[0, 0] for one in plan.weights if one.ages[0, 0] < one.ages[0, 1]]
    diagnosis = tables.diagnosis
    count = diagnosis.silence_count(sources) if diagnosis else sources
    silences, phases = np.zeros((2, count), np.int64)
    chosen, scores = np.zeros((2, tables.states), np.int64)
    return Fusion(
        np.array(plan.conditions(len(plan.weights)), np.int64),
        tables.weight_counts.astype(np.int64),
        plan.phases.astype(np.int64),
        plan.phase_count,
        plan.horizon,
        int(min(firsts, default=OMEGA)),
        np.array(diagnosis.watch_table if diagnosis else [], np.int64),
        reports,
        silences,
        phases,
        chosen,
        scores,
        np.zeros(tables.states + LANES, value_type(tables)),
    )


def read_out(
    panels: Panels, usual_table: int, f: Fusion, node: int, z: Words, z_at: int, x: Words, x_at: int
) -> int:
    """Compute x with each state's own weights. Returns how many of its states saturated."""
    choose_rows(f, node)
    latest, overflows, saturated = -1, 0, 0
    for state in range(len(f.chosen)):
        panel = int(panels.starts[usual_table + f.chosen[state]]) + state // LANES
        if panel != latest:
            latest, overflows = panel, apply_panel(panels, panel, z, z_at, z_at, f.rows, 0)
        x[x_at + state] = f.rows[state]
        saturated += overflows > 0 and (f.rows[state] == HIGHEST or f.rows[state] == LOWEST)
    return saturated


def look_at_copies(f: Fusion, wiring: Wiring, memory: Memory, node: int, now: int) -> bool:
    """Note each source's silence and start-up phase. False if no set can serve."""
    at = (now + node) * memory.age_stride
    is_unusual = False
    for j in range(len(wiring.sent)):
        silence = int(unchecked(memory.ages)[at + j])
        uncertainty_index = int(unchecked(memory.uncertainty_indices)[at + j])
        if silence == OMEGA:
            # A late source has readings of its own while it waits for a copy.
            is_in_use = j == wiring.own[node] and uncertainty_index != BLANK_UNCERTAINTY
            silence = 0 if is_in_use else int(memory.rounds_up[node])
        f.silences[j] = silence
        f.phases[j] = f.phase_table[j, uncertainty_index] if f.phase_count > 1 else 0
        is_unusual |= silence >= f.first_age or f.phases[j] > 0
    if len(f.watches) and look_at_reports(f, len(wiring.sent), node):
        is_unusual = True
    return is_unusual


def look_at_reports(f: Fusion, sources: int, node: int) -> bool:
    is_unusual, at = False, 0
    while at < len(f.watches):
        j, silence = f.watches[at], OLDEST
        for i in range(at + 2, at + 2 + f.watches[at + 1]):
            silence = min(silence, f.reports[node, f.watches[i]])
        if j >= sources or silence > f.silences[j]:
            f.silences[j] = silence
        is_unusual |= silence >= f.first_age
        at += 2 + f.watches[at + 1]
    return is_unusual


def choose_rows(f: Fusion, node: int) -> None:
    c, at = f.conditions, 0
    for state in range(len(f.chosen)):
        f.chosen[state] = f.scores[state] = 0
    for number in range(f.counts[node]):
        ages_at = at + 1 + int(c[at])
        age, oldest, phase = OLDEST if c[at] else 0, 0, 0
        at += 1
        for j in range(len(f.silences)):
            if at < ages_at and c[at] == j:
                at, age = at + 1, min(age, int(f.silences[j]))
                oldest = max(oldest, int(f.silences[j]))
            else:
                phase = max(phase, int(f.phases[j]))
        at = ages_at + 2 * f.phase_count
        count = int(c[at])
        if c[ages_at + 2 * phase] <= age < c[ages_at + 2 * phase + 1]:
            harm = min(age, f.horizon) + 1
            while oldest >> 1 > f.horizon:
                oldest, harm = oldest >> 1, harm + min(age, f.horizon) + 1
            for i in range(count):
                state = c[at + 1 + 2 * i]
                score = c[at + 2 + 2 * i] * harm + 1
                if score >= f.scores[state]:
                    f.scores[state], f.chosen[state] = score, number + 1
        at += 1 + 2 * count
