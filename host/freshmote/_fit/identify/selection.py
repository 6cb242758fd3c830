"""Choosing the number of hidden states, and the random walks, on rounds that were held out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from .em import Structure, improve
from .forecast import Forecast, forecast, last_readings
from .model import Model
from .record import Record
from .smoother import Smoother
from .starts import first_models

QUARTERS = 4
BLOCKS = 12  # the held-out rounds are scored in this many blocks, whose scatter gives an error bar
# The smoother's work (Smoother.work, times passes) that one candidate may take on a long log.
WORK = 2.5e6
FEWEST_PASSES, MOST_PASSES = 24, 45
# More hidden states must lower the error by this share, and dynamics a random walk's by this.
WORTH_A_STATE = 0.01
WORTH_DYNAMICS = 0.02


@dataclass(frozen=True)
class Candidate:
    structure: Structure
    models: list[Model]  # one for each held-out quarter, the log's last quarter last
    forecast: Forecast  # of the last quarter
    losses: Floats  # (3, blocks, sensors): log of the error over the last reading's

    @property
    def hidden(self) -> int:
        return self.models[-1].hidden

    @property
    def score(self) -> float:
        return float(np.exp(self.losses.mean()))


class Trials:
    """Fits and scores candidates, with each quarter held out in turn, or on long logs the last."""

    def __init__(self, record: Record) -> None:
        self.record = record
        self.whole = Smoother(record)
        self.horizon = int(np.clip(len(record) // 16, 4, 20))
        # Quarters of the readings, not of the time, so that a long gap cannot empty one.
        read = np.flatnonzero(np.isfinite(record.readings).any(axis=1))
        edges = [0, *(int(part[0]) for part in np.array_split(read, QUARTERS)[1:]), len(record)]
        folds = int(np.clip(WORK / (MOST_PASSES * self.whole.work), 1, QUARTERS))
        self.passes = int(np.clip(WORK / self.whole.work, FEWEST_PASSES, MOST_PASSES))
        self.quarters = [slice(edges[i], edges[i + 1]) for i in range(QUARTERS - folds, QUARTERS)]
        self.baselines = last_readings(record, self.horizon)
        self._smoothers = [Smoother(record.without(quarter)) for quarter in self.quarters]

    def fit(self, smoother: Smoother, hidden: int, structure: Structure) -> Model:
        starts = first_models(smoother, hidden, structure)
        tried = [improve(start, smoother, structure, self.passes // 4) for start in starts]
        best, _ = max(tried, key=lambda pair: pair[1])
        return improve(best, smoother, structure, self.passes * 3 // 4)[0]

    def candidate(self, hidden: int, structure: Structure) -> Candidate:
        models = [self.fit(smoother, hidden, structure) for smoother in self._smoothers]
        forecasts = [
            forecast(model, self.record, quarter, self.horizon)
            for model, quarter in zip(models, self.quarters, strict=True)
        ]
        predicted = np.concatenate([each.predicted for each in forecasts], axis=1)
        return Candidate(structure, models, forecasts[-1], self._losses(predicted))

    def _losses(self, predicted: Floats) -> Floats:
        first = self.quarters[0].start
        readings = self.record.readings[first:]
        errors = np.stack([predicted - readings, self.baselines[:, first:] - readings])
        scored = np.isfinite(errors[1]) & np.isfinite(errors[0])
        squares = np.where(scored, errors, 0) ** 2
        edges = np.linspace(0, len(readings), BLOCKS, endpoint=False).astype(int)
        sums = np.add.reduceat(squares, edges, axis=2)
        # Keeps a quiet block, where the last reading is nearly exact, from deciding.
        cushion = 0.2 * np.median(sums[1], axis=1, keepdims=True) + self.record.least_r
        return np.log((sums[0] + cushion) / (sums[1] + cushion)) / 2


def select(
    trials: Trials, progress: Callable[[str, float], None], hidden: int | None
) -> tuple[Candidate, dict[int, float]]:
    """The chosen candidate, and the score of each number of hidden states that was tried."""
    sensors = trials.record.readings.shape[1]
    orders = _orders(sensors) if hidden is None else [hidden]
    tried: list[Candidate] = []
    for done, order in enumerate(orders):
        progress(f"Trying {order} hidden state{'s' * (order != 1)}", 0.75 * done / len(orders))
        tried.append(trials.candidate(order, Structure.free(sensors)))
        best = min(tried, key=lambda candidate: candidate.score)
        if order >= sensors and best is not tried[-1]:
            break
    chosen = next(each for each in tried if each.score <= best.score * (1 + WORTH_A_STATE))
    progress("Comparing with random walks", 0.75)
    return _with_walks(trials, chosen), {each.hidden: each.score for each in tried}


def _orders(sensors: int) -> list[int]:
    few = {0, 1, 2, (sensors + 2) // 2, sensors}
    return sorted(few | {more for more in (3, 4, 6) if more <= 2 * sensors + 2 and sensors < 5})


def _with_walks(trials: Trials, chosen: Candidate) -> Candidate:
    """Makes a random walk of each sensor whose dynamics do not clearly predict better."""
    everyone = np.ones(len(chosen.structure.walks), bool)
    walking = trials.candidate(0, Structure(everyone, ~everyone))
    alone = ~_clearly_negative(walking.losses[2] - walking.losses[:2].mean(axis=0).clip(max=0))
    while True:
        gains = (
            chosen.losses
            - np.minimum(walking.losses.mean(axis=1, keepdims=True), 0) * 0
            - walking.losses
        )
        beats = _clearly_negative(gains.mean(axis=0)) | _clearly_negative(gains[0])
        beats &= chosen.losses.mean(axis=(0, 1)) < 0
        walks = chosen.structure.walks | ~beats
        if np.array_equal(walks, chosen.structure.walks):
            return chosen
        hidden = 0 if walks.all() else chosen.hidden
        chosen = trials.candidate(hidden, Structure(walks, walks & alone))


def _clearly_negative(losses: Floats) -> Mask:
    """For each sensor, from its blocks' losses."""
    error = losses.std(axis=0, ddof=1) / np.sqrt(len(losses))
    return losses.mean(axis=0) < -np.maximum(WORTH_DYNAMICS, 1.5 * error)
