"""Tries a scenario on motes: whether it runs, and how well its motes predict a log."""

import warnings

import numpy as np

from freshmote_sim.arrays import Floats, Mask
from freshmote_sim.world import world_rounds

from .._design.design import design, one_thread
from .._engines import start_engine
from .._errors import DesignError, FreshmoteWarning
from .._results.round_results import prediction_errors_of
from .._run import in_lock_step
from .._scenario.scenario import Scenario
from .recording import Recording

SILENCE = 12  # rounds
_ROUNDS = 2000
_SETTLING = 48


class Trial:
    def __init__(self, scenario: Scenario) -> None:
        """Raises DesignError where `design` does."""
        with warnings.catch_warnings(action="ignore", category=FreshmoteWarning):
            made = design(scenario)
        self.split, self._design, self._model = made.split, made._choice.chosen, scenario._model

    @property
    def misfit(self) -> str | None:
        """Why the boards that it names cannot run it."""
        has_boards = any(node.board for node in self._model.nodes)
        return self._design.build.budget.misfit() if has_boards else None

    def silences(self, rounds: int) -> Mask:
        """(rounds, sensors): each mote's sensors in turn, with as long a rest between."""
        turns = np.unique(self._model.owners[self._model.sensor_rows], return_inverse=True)[1]
        block = np.arange(rounds)[:, None] // SILENCE
        return (block % 2 == 1) & (block // 2 % (turns.max() + 1) == turns)

    def squared_errors(self, readings: Floats, is_silent: Mask) -> tuple[Floats, bool]:
        """Replays the readings that are not silent, over the scenario's links and with no faults.

        Returns (rounds, sensors), the squared error with which a mote predicts each reading in the
        round before, as a mean over the motes; and whether a 32-bit value saturated.
        """
        model, given = self._model, readings.copy()
        given[:, : is_silent.shape[1]][is_silent] = np.nan
        by_node = np.argsort(model.public_rows)
        links, rounds = model.gated_links, len(given)
        with warnings.catch_warnings(action="ignore", category=FreshmoteWarning), one_thread():
            engine, tables = start_engine("fixed", "freshest", self._design, links.edges, rounds)
            world = world_rounds(
                model.plant, links, [], 0, rounds, given[:, by_node], tables.passes
            )
            with engine:
                kept = list(in_lock_step(engine, tables, model, world))
        predictions = np.concatenate([results.estimates for results in kept])
        if model.settings.is_current:  # an estimate then holds its own round's readings
            predictions = np.roll(model.plant.predicted(predictions), 1, axis=0)
            predictions[0] = np.nan
        errors = prediction_errors_of(model, predictions, readings[:, by_node])
        return np.mean(errors**2, axis=1), any(results.saturated for results in kept)

    def errors_with_silences(self, recording: Recording, is_wild: Mask) -> Floats:
        """Replays the end of the log, blanking each mote's sensors in turn.

        Returns the RMS error of each sensor's predictions, of shape (2, sensors): first over the
        rounds in which it is blanked, and then over the others.
        Raises DesignError if a 32-bit value saturates.
        """
        readings = recording.as_read[-_ROUNDS:]
        is_silent = self.silences(len(readings))
        squares, has_saturated = self.squared_errors(readings, is_silent)
        if has_saturated:
            raise DesignError("its values overflow 32 bits in a replay of the log")
        by_node = [at for node in recording.nodes for at in recording.rows_of(node)]
        is_scored = np.isfinite(squares) & ~is_wild[-_ROUNDS:, by_node]
        is_scored[: min(_SETTLING, len(readings) // 4)] = False
        rows = is_scored & np.stack([is_silent, ~is_silent])
        sums = np.where(rows, squares, 0).sum(axis=1)
        return np.asarray(np.sqrt(sums / np.maximum(rows.sum(axis=1), 1)))
