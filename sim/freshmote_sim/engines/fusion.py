"""The firmware's fusion.py, for the fast engine. Numba compiles it as it stands."""

from typing import NamedTuple

import numpy as np

from freshmote_fw.formats import BLANK_UNCERTAINTY

from ..ages import OLDEST, OMEGA
from ..arrays import Ages, Indices, Words
from ..tables import Tables
from .panels import HIGHEST, LANES, LOWEST, Panels, apply_panel, value_type


class Fusion(NamedTuple):
    conditions: Indices
    counts: Indices  # (nodes,): how many sets of weights each holds
    phase_table: Indices  # (sources, uncertainty indices)
    phase_count: int
    horizon: int
    first_age: int  # once the start is over, no set serves before some copy is this old
    # Those of the node that is being read out:
    silences: Indices  # (sources,)
    phases: Indices
    chosen: Indices  # (states,)
    scores: Indices
    rows: Words  # (states + LANES,): the results of one panel, at their states' places


def lay_out(tables: Tables) -> Fusion:
    plan, sources = tables.fusion, len(tables.sources)
    firsts = [one.ages[0, 0] for one in plan.weights if one.ages[0, 0] < one.ages[0, 1]]
    silences, phases = np.zeros((2, sources), np.int64)
    chosen, scores = np.zeros((2, tables.states), np.int64)
    return Fusion(
        np.array(plan.conditions(len(plan.weights)), np.int64),
        tables.weight_counts.astype(np.int64),
        plan.phases.astype(np.int64),
        plan.phase_count,
        plan.horizon,
        int(min(firsts, default=OMEGA)),
        silences,
        phases,
        chosen,
        scores,
        np.zeros(tables.states + LANES, value_type(tables)),
    )


def look_at_copies(
    f: Fusion, ages: Ages, uncertainty_indices: Indices, at: int, own: int, uptime: int
) -> bool:
    """Note each source's silence and start-up phase. False if no set can serve."""
    is_unusual = False
    for j in range(len(f.silences)):
        silence, uncertainty_index = int(ages[at + j]), int(uncertainty_indices[at + j])
        if silence == OMEGA:
            silence = 0 if j == own and uncertainty_index != BLANK_UNCERTAINTY else int(uptime)
        f.silences[j] = silence
        f.phases[j] = f.phase_table[j, uncertainty_index] if f.phase_count > 1 else 0
        is_unusual |= silence >= f.first_age or f.phases[j] > 0
    return is_unusual


def choose_rows(f: Fusion, node: int) -> None:
    c, at = f.conditions, 0
    for state in range(len(f.chosen)):
        f.chosen[state] = f.scores[state] = 0
    for number in range(f.counts[node]):
        ages_at = at + 1 + int(c[at])
        age, phase = OLDEST if c[at] else 0, 0
        at += 1
        for j in range(len(f.silences)):
            if at < ages_at and c[at] == j:
                at, age = at + 1, min(age, int(f.silences[j]))
            else:
                phase = max(phase, int(f.phases[j]))
        at = ages_at + 2 * f.phase_count
        count = int(c[at])
        if c[ages_at + 2 * phase] <= age < c[ages_at + 2 * phase + 1]:
            for i in range(count):
                state = c[at + 1 + 2 * i]
                score = c[at + 2 + 2 * i] * (min(age, f.horizon) + 1) + 1
                if score >= f.scores[state]:
                    f.scores[state], f.chosen[state] = score, number + 1
        at += 1 + 2 * count


def fused_read_out(
    panels: Panels, f: Fusion, node: int, z: Words, z_at: int, out: Words, out_at: int
) -> int:
    """Compute x with each state's own weights. Returns how many of its states saturated."""
    choose_rows(f, node)
    usual_table = 3 * len(f.silences) + 1
    latest, overflows, saturated = -1, 0, 0
    for state in range(len(f.chosen)):
        panel = int(panels.starts[usual_table + f.chosen[state]]) + state // LANES
        if panel != latest:
            latest, overflows = panel, apply_panel(panels, panel, z, z_at, z_at, f.rows, 0)
        out[out_at + state] = f.rows[state]
        saturated += overflows > 0 and (f.rows[state] == HIGHEST or f.rows[state] == LOWEST)
    return saturated
