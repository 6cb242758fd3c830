"""How well the motes did: against the truth, or against the readings if there is none."""

from array import array
from typing import Any

import numpy as np

from freshmote_sim.arrays import Floats
from freshmote_sim.world import first_scored

from ..._scenario.model import Model
from ..round_results import RoundResults


def _in_order(values: Floats) -> Any:
    """A sum that does not depend on how an engine cuts up the rounds, so all give one score."""
    return np.cumsum(values, axis=0)[-1]


class Score:
    def __init__(self, model: Model, rounds: int | None) -> None:
        self._model = model
        self._skip = first_scored(rounds or 0)
        # A drive that ends early has a different first fifth, so it keeps each round's figures.
        self._by_round = None if rounds else array("d")
        self._squares, self._count = 0.0, 0
        self._prediction_squares: Any = 0.0
        self._prediction_counts: Any = 0
        # Prediction errors are too many for that: their sums are kept at rounds 2% apart.
        self._marks: list[tuple[int, Any, Any]] = [(0, 0.0, 0)]

    def add(self, results: RoundResults) -> None:
        scored = slice(max(0, self._skip - results.world.first), None)
        on = results.world.on
        if scored.start >= len(on):
            return
        if results.world.truth is None:
            errors = results.prediction_errors[scored]
            self._prediction_squares = self._prediction_squares + np.nansum(errors**2, axis=0)
            self._prediction_counts = self._prediction_counts + (~np.isnan(errors)).sum(axis=0)
            done = results.world.first + len(on)
            if self._by_round is not None and done > 1.02 * self._marks[-1][0]:
                self._marks.append((done, self._prediction_squares, self._prediction_counts))
        elif self._by_round is None:
            self._squares = _in_order(np.r_[self._squares, results.squares_by_round[scored]])
            self._count += int(np.count_nonzero(on[scored]))
        else:
            self._by_round.extend(
                np.column_stack([results.squares_by_round, on.sum(axis=1)]).ravel()
            )

    def summary(self, rounds: int) -> dict[str, Any]:
        squares, count = self._squares, self._count
        if self._by_round:
            by_round = np.reshape(self._by_round, (-1, 2))
            squares, count = _in_order(by_round[first_scored(rounds) :])
        summary: dict[str, Any] = {"rms_error": np.sqrt(squares / count) if count else None}
        if np.ndim(self._prediction_counts):
            model = self._model
            *_, (_, early, skipped) = (m for m in self._marks if m[0] <= first_scored(rounds))
            errors = np.sqrt(
                (self._prediction_squares - early) / (self._prediction_counts - skipped)
            )
            names = [model.channels[row].name for row in model.sensor_rows]
            spans = model.reading_range[model.sensor_rows]
            summary["prediction_error"] = {
                node: dict(zip(names, row.tolist(), strict=True))
                for node, row in zip(model.node_names, errors, strict=True)
            }
            shares = (errors / spans)[:, spans > 0]
            known = shares[~np.isnan(shares)]
            summary["rms_prediction_error"] = np.sqrt(np.mean(known**2)) if known.size else None
        return summary
