"""The whole network's rounds in one loop, on integers or floats. Numba compiles it as it stands."""

import numpy as np

from ..arrays import Ages, Fates, Indices, Mask, Words
from . import reports as reporting
from .exchange import choose_donors, relay
from .fusion import Fusion
from .gain_schedules import Schedules
from .memory import Memory, Wiring
from .observer import Samples, close_round, open_round, read_out, restart
from .panels import LANES, Panels, copy_lanes, unchecked
from .reports import Reports


def run_rounds(
    panels: Panels,
    wiring: Wiring,
    memory: Memory,
    schedules: Schedules,
    fusion: Fusion,
    reports: Reports,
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
    reports_out: Indices,
) -> int:
    """Fills the flat outputs, which are padded by LANES, marks `fates`, and counts saturations."""
    nodes, sources = len(memory.late), len(wiring.sent)
    rounds_up = unchecked(memory.rounds_up)
    has_reports = len(reports.bounds) > 1
    reports_first = has_reports and wiring.is_current
    reports_last = has_reports and not wiring.is_current
    saturated = 0
    for k in range(len(on)):
        # A round opens at `opening`, is read out at `now`, and predicts into `then`.
        now = nodes if wiring.is_current else (first + k) % 2 * nodes
        then = nodes - now
        opening = then if wiring.is_current else now
        samples = Samples(readings[k], fates[k], usable[k])
        for node in range(nodes):
            if not on[k, node]:
                rounds_up[node] = -1
                continue
            if rounds_up[node] < 0:
                restart(wiring, memory, schedules, node, opening, first + k > 0)
                if has_reports:
                    reporting.restart(reports, node)
            if reports_first:
                reporting.report_readings(reports, schedules, samples, node)
                reporting.leave_out(reports, schedules, samples, node)
            saturated += open_round(panels, wiring, memory, schedules, samples, node)
            if reports_first:
                reporting.report(reports, schedules, samples, node)
        if wiring.is_current:
            relay(wiring, memory, schedules, delivered[k], on[k])
        if has_reports:
            reporting.exchange(reports, wiring, delivered[k])
        arrived = delivered[k, 0].view(np.uint8)
        for node in range(nodes):
            if not on[k, node]:
                continue
            row = k * nodes + node
            choose_donors(wiring, memory, arrived, node, now)
            saturated += read_out(panels, wiring, memory, fusion, node, now, estimates, row)
            uptimes[row] = rounds_up[node]
            for j in range(0, memory.age_stride, LANES):
                at = (now + node) * memory.age_stride + j
                copy_lanes(ages_out, row * sources + j, memory.ages, at)
                copy_lanes(uncertainty_out, row * sources + j, memory.uncertainty_indices, at)
            if has_reports:
                for at in range(reports.bounds[-1]):
                    reports_out[k, node, at] = reports.held[node, at]
                reporting.grow_older(reports, node)
            if reports_last:
                reporting.report_readings(reports, schedules, samples, node)
                reporting.leave_out(reports, schedules, samples, node)
            saturated += close_round(panels, wiring, memory, schedules, samples, node, now, then)
            if reports_last:
                reporting.report(reports, schedules, samples, node)
                reporting.pass_on(reports, node)
    return saturated
