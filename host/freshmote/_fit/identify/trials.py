"""Fitting a candidate to parts of the log, and scoring it on the rest."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from freshmote_sim.arrays import Floats

from .em import improve
from .forecast import forecast, last_readings
from .model import Model, Structure
from .record import Record
from .smoother import Smoother
from .starts import first_model

# A fold holds out three of the blocks. The blocks' scatter gives a score its error bar.
FOLDS, BLOCKS = 4, 12
# A quarter of a shorter log is often unlike the rest, so there a fold's blocks lie apart.
LONG_LOG = 1000
# The smoother's work (Smoother.work, times passes) that one candidate may take on a long log.
WORK = 2e6
FEWEST_PASSES, MOST_PASSES = 24, 45


@dataclass(frozen=True)
class Candidate:
    structure: Structure
    model: Model  # of the last fold
    losses: Floats  # (3, blocks, sensors): log of a forecast's errors over the last reading's

    @property
    def score(self) -> float:
        return float(np.exp(self.losses.mean()))


class Trials:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.whole = Smoother(record)
        self.horizon = int(np.clip(len(record) // 16, 4, 20))
        self.baselines = last_readings(record, self.horizon)
        self.passes = int(np.clip(WORK / self.whole.work, FEWEST_PASSES, MOST_PASSES))
        # Equal in readings, not in time, so that a long gap cannot empty a block.
        read = np.flatnonzero(np.isfinite(record.readings).any(axis=1))
        edges = [*read[np.arange(BLOCKS) * len(read) // BLOCKS].tolist(), len(record)]
        quarters = [slice(*ends) for ends in pairwise(edges[:: BLOCKS // FOLDS])]
        self.last_quarter = quarters[-1]
        if len(read) < LONG_LOG:
            blocks = [slice(*ends) for ends in pairwise(edges)]
            self._folds = [blocks[first::FOLDS] for first in range(FOLDS)]
        else:
            affordable = max(int(WORK / (MOST_PASSES * self.whole.work)), 1)
            self._folds = [[quarter] for quarter in quarters[-affordable:]]
        self._smoothers = [Smoother(record.without(fold)) for fold in self._folds]
        # At first the filter knows nothing of the hidden states, whatever the model's worth.
        self._scored = read[read >= max(self._folds[0][0].start, read[0] + self.horizon + 4)]

    def candidate(self, hidden: int, structure: Structure) -> Candidate:
        predicted = np.full_like(self.baselines, np.nan)
        for fold, smoother in zip(self._folds, self._smoothers, strict=True):
            model = self._fit(smoother, hidden, structure)
            first = fold[0].start
            made = forecast(model, self.record, slice(first, fold[-1].stop), self.horizon)
            for rounds in fold:
                predicted[:, rounds] = made.predicted[:, rounds.start - first : rounds.stop - first]
        return Candidate(structure, model, self._losses(predicted))

    def before_last_quarter(self, candidate: Candidate) -> Model:
        if self._folds[-1] == [self.last_quarter]:
            return candidate.model
        smoother = Smoother(self.record.without([self.last_quarter]))
        return self._fit(smoother, candidate.model.hidden, candidate.structure)

    def on_whole_log(self, model: Model, structure: Structure) -> Model:
        """A short log is fitted from scratch, since its last quarter may change the model much."""
        if self._folds[-1] == [self.last_quarter]:
            return improve(model, self.whole, structure, 2 * self.passes)
        return self._fit(self.whole, model.hidden, structure)

    def _fit(self, smoother: Smoother, hidden: int, structure: Structure) -> Model:
        return improve(first_model(smoother, hidden, structure), smoother, structure, self.passes)

    def _losses(self, predicted: Floats) -> Floats:
        errors = (np.stack([predicted, self.baselines]) - self.record.readings)[:, :, self._scored]
        squares = np.where(np.isfinite(errors).all(axis=0), errors, 0) ** 2
        edges = np.linspace(0, len(self._scored), BLOCKS, endpoint=False).astype(int)
        sums = np.add.reduceat(squares, edges, axis=2)
        # Without this floor, a block in which the last reading is nearly exact would dominate.
        floor = 0.2 * np.median(sums[1], axis=1, keepdims=True) + self.record.least_r
        return np.log((sums[0] + floor) / (sums[1] + floor)) / 2
