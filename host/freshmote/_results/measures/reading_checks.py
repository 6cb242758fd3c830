"""What became of each sensor's readings: those set aside, and the gaps."""

from typing import Any

import numpy as np

from freshmote_fw import formats
from freshmote_sim.arrays import Floats
from freshmote_sim.world import Plant

from ..._scenario.model import Model
from ..round_results import RoundResults
from .tallies import Streaks, Tally, tally

_REASONS = {
    formats.READING_INVALID: "invalid",
    formats.READING_OUT_OF_SCALE: "out_of_scale",
    formats.READING_GATED: "gated",
    formats.READING_LEFT_OUT: "left_out",
}
_UNLIKELY = 1e-9  # the chance of a longer gap than is taken as stated


def stated_gaps(plant: Plant) -> Floats:
    """(readings,): the longest gap that node.every and node.missing account for."""
    with np.errstate(divide="ignore"):
        losses = np.ceil(np.log(_UNLIKELY) / np.log(plant.missing))
    return plant.every * (losses + 1) - 1


class ReadingChecks:
    def __init__(self, model: Model) -> None:
        self._names = model.reading_names
        self.gaps = Streaks(len(self._names))  # in rounds
        self.refusals = Streaks(len(self._names))  # in readings set aside, but not by diagnosis
        self.set_aside: list[dict[str, Tally]] = [{} for _ in self._names]  # by reason

    def add(self, results: RoundResults) -> None:
        is_absent, is_aside = np.isnan(results.world.readings), results.is_set_aside
        is_refused = is_aside & (results.outputs.fates != formats.READING_LEFT_OUT)
        self.gaps.add(results.world.first, is_absent, ~is_absent)
        self.refusals.add(results.world.first, is_refused, ~(is_absent | is_refused))
        if not is_aside.any():
            return
        for fate, reason in _REASONS.items():
            is_hit = is_aside & (results.outputs.fates == fate)
            for at in np.flatnonzero(is_hit.any(axis=0)):
                tallies = self.set_aside[at]
                tallies[reason] = tally(tallies.get(reason), results.rounds[is_hit[:, at]])

    def summary(self) -> dict[str, Any]:
        pairs = zip(self._names, self.set_aside, strict=True)
        return {"set_aside": {name: dict(sorted(found.items())) for name, found in pairs if found}}
