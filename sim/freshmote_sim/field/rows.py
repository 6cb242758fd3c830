"""What the motes held in each of the network's rounds, gathered as they read it out."""

from typing import Any

import numpy as np

from freshmote_fw import formats

from ..arrays import Floats
from ..engines.base import EngineOutputs
from ..tables import Tables
from ..world import RoundInputs
from .process import Draw


class Row:
    def __init__(self, tables: Tables, draw: Draw) -> None:
        nodes, sources = tables.nodes, len(tables.sources)
        self.draw = draw
        self.start = np.nan  # seconds
        self.truth: Floats | None = None
        self.readings = np.full(len(tables.limits), np.nan)
        self.fates = np.full(len(tables.limits), formats.READING_MISSING, np.uint8)
        self.frames_heard = np.zeros(draw.delivered.shape, int)  # (passes, edges)
        self.opened_at = np.full(nodes, np.nan)  # NaN for a mote that opened no round near this
        self.read_out_at = np.full(nodes, np.nan)
        self.numbers = np.full(nodes, -1)  # each mote's own for the round
        self.estimates = np.zeros((nodes, tables.states), np.int32)
        self.ages, self.uncertainty_indices = np.zeros((2, nodes, sources), np.uint16)
        self.uptimes = np.zeros(nodes, np.uint16)
        self.reports = np.zeros((nodes, tables.report_size), np.uint16)
        self.saturated = 0

    def note(self, node: int, mote: Any, read_out_at: float) -> None:
        observer, image = mote.observer, mote.image
        observer.read_out()
        self.read_out_at[node] = read_out_at
        self.estimates[node] = observer.work[image.x_at // 4 : image.readings_at // 4]
        self.ages[node], self.uptimes[node] = observer.freshness.ages, observer.freshness.rounds_up
        if observer.reports:
            self.reports[node] = observer.reports.held
        if image.has_uncertainty:
            self.uncertainty_indices[node] = np.frombuffer(
                observer.work, np.uint16, image.substates, image.uncertainty_at
            )


def batch(first: int, rows: list[Row], frames: int) -> tuple[RoundInputs, EngineOutputs]:
    def stacked(name: str) -> Any:
        return np.array([getattr(row, name) for row in rows])

    on = ~np.isnan(stacked("read_out_at")) & np.array([row.draw.on for row in rows])
    truth = None if rows[0].truth is None else stacked("truth")
    delivered = stacked("frames_heard") >= frames
    world = RoundInputs(first, truth, stacked("readings"), delivered, on)
    parts = map(
        stacked, ("estimates", "ages", "uncertainty_indices", "uptimes", "fates", "reports")
    )
    return world, EngineOutputs(*parts, saturated=int(stacked("saturated").sum()))  # type: ignore[misc]
