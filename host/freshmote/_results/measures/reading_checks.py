"""What became of each sensor's readings: those set aside, and the gaps."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from freshmote_fw import formats
from freshmote_sim.arrays import Floats, Indices, Mask
from freshmote_sim.world import Plant

from ..._scenario.model import Model
from ..round_results import RoundResults

_REASONS = {
    formats.READING_INVALID: "invalid",
    formats.READING_OUT_OF_SCALE: "out_of_scale",
    formats.READING_GATED: "gated",
}
_UNLIKELY = 1e-9  # the chance of a longer gap than is taken as stated


def stated_gaps(plant: Plant) -> Floats:
    """(readings,): the longest gap that node.every and node.missing account for."""
    with np.errstate(divide="ignore"):
        losses = np.ceil(np.log(_UNLIKELY) / np.log(plant.missing))
    return plant.every * (losses + 1) - 1


@dataclass
class Streak:
    """The longest unbroken run of something, in a series that comes in parts."""

    length: int = 0
    last_round: int = 0
    _open: int = 0

    def add(self, rounds: Indices, holds: Mask) -> None:
        if not holds.any():
            self._open = 0 if len(holds) else self._open
            return
        places = np.arange(len(holds))
        lengths = places - np.maximum.accumulate(np.where(holds, -1 - self._open, places))
        self._open = int(lengths[-1])
        if lengths.max() > self.length:
            self.length, self.last_round = int(lengths.max()), int(rounds[lengths.argmax()])


@dataclass
class SensorRecord:
    count: int = 0  # of all its readings
    set_aside: dict[str, dict[str, int]] = field(default_factory=dict)  # by reason
    refusals: Streak = field(default_factory=Streak)  # in readings
    gap: Streak = field(default_factory=Streak)  # in rounds


class ReadingChecks:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.records = [SensorRecord() for _ in model.channels]
        self._was_whole = True

    def add(self, results: RoundResults) -> None:
        is_absent, is_aside = np.isnan(results.world.readings), results.is_set_aside
        is_whole = not (is_absent.any() or is_aside.any())
        has_no_news, self._was_whole = is_whole and self._was_whole, is_whole
        if has_no_news:
            for record in self.records:
                record.count += len(is_absent)
            return
        rounds = results.rounds
        for at, record in enumerate(self.records):
            is_read = ~is_absent[:, at]
            record.count += int(is_read.sum())
            record.gap.add(rounds, ~is_read)
            record.refusals.add(rounds[is_read], is_aside[is_read, at])
            when, fates = rounds[is_aside[:, at]], results.outputs.fates[is_aside[:, at], at]
            for fate in set(fates.tolist()):
                own = when[fates == fate].tolist()
                blank = {"count": 0, "first_round": own[0]}
                entry = record.set_aside.setdefault(_REASONS[fate], blank)
                entry.update(count=entry["count"] + len(own), last_round=own[-1])

    def summary(self) -> dict[str, Any]:
        pairs = zip(self._model.reading_names, self.records, strict=True)
        return {
            "set_aside": {
                name: dict(sorted(r.set_aside.items())) for name, r in pairs if r.set_aside
            }
        }
