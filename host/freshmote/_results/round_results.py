"""Consecutive rounds of a run, with what the motes made of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from freshmote_fw import formats
from freshmote_sim.arrays import Floats, Indices, Mask
from freshmote_sim.engines.base import EngineInputs, EngineOutputs
from freshmote_sim.tables import Tables
from freshmote_sim.world import RoundInputs

from .._design.candidate import Candidate
from .._scenario.model import Model


@dataclass(frozen=True)
class RoundResults:
    model: Model
    world: RoundInputs
    outputs: EngineOutputs
    tables: Tables
    sensed: Mask  # (rounds, nodes)
    saturated: int
    has_error_bars: bool = True  # they rest on the ages, which a baseline rule ignores
    earlier: Floats | None = None  # `estimates` of the round before the first; None at the start

    @classmethod
    def of(
        cls,
        model: Model,
        tables: Tables,
        world: RoundInputs,
        inputs: EngineInputs,
        outputs: EngineOutputs,
    ) -> "RoundResults":
        saturated = inputs.clipped + outputs.saturated
        return cls(model, world, outputs, tables, inputs.sensed, saturated)

    @property
    def state_units(self) -> Floats:
        return self.tables.state_units

    @property
    def rounds(self) -> Indices:
        return self.world.first + np.arange(len(self.world))

    @cached_property
    def estimates(self) -> Floats:
        """(rounds, nodes, states), absolute; NaN for a node that is off."""
        estimates = self.outputs.estimates * self.state_units + self.model.plant.offset
        estimates[~self.world.on] = np.nan
        return estimates

    def uncertainty(self, candidate: Candidate) -> Floats:
        """Each estimate's standard deviation."""
        outputs = self.outputs
        if not self.has_error_bars:
            return np.full(outputs.estimates.shape, np.nan)
        nodes = np.arange(len(self.model.nodes))
        weights = self.tables.weights_in_use(
            outputs.ages, outputs.uncertainty_indices, outputs.uptimes, nodes, outputs.reports
        )
        held = outputs.ages, outputs.uncertainty_indices, weights, outputs.uptimes
        deviations = candidate.error_bars.deviations(*held, self.tables.diagnosis, outputs.reports)
        return np.where(self.world.on[:, :, None], deviations, np.nan)

    @cached_property
    def health(self) -> Indices | None:
        """(rounds, sensors), as formats.HEALTHS numbers them; None without diagnosis.

        A sensor's own mote is the authority. While that is off, the sensor is silent.
        """
        if self.tables.diagnosis is None:
            return None
        rows, bounds = self.model.sensor_rows, self.model.plant.reading_bounds
        owners = np.searchsorted(bounds, rows, side="right") - 1
        known = self.tables.diagnosis.health(self.outputs.reports, self.outputs.uptimes)
        return np.where(self.world.on[:, owners], known[:, owners, rows], formats.SILENT)

    @cached_property
    def is_set_aside(self) -> Mask:
        """(rounds, readings): there was a reading, and its mote did not use it."""
        fates = self.outputs.fates
        is_refused = (fates != formats.READING_USED) & (fates != formats.READING_MISSING)
        return is_refused & ~np.isnan(self.world.readings)

    @cached_property
    def accepted(self) -> RoundInputs:
        """The world without the readings that were set aside."""
        if not self.is_set_aside.any():
            return self.world
        return replace(
            self.world, readings=np.where(self.is_set_aside, np.nan, self.world.readings)
        )

    @cached_property
    def true_counts(self) -> Floats:
        """(rounds, states): the truth in the motes' own units."""
        assert self.world.truth is not None
        return (self.world.truth - self.model.plant.offset) / self.state_units

    @cached_property
    def squared_counts(self) -> Floats:
        # Repeating is quicker than broadcasting over rows as short as these.
        errors = np.repeat(self.true_counts[:, None], len(self.model.nodes), axis=1)
        errors -= self.outputs.estimates
        errors[~self.world.on] = 0
        return np.square(errors, out=errors)

    @property
    def _weights(self) -> Floats:
        """Inputs are given, not estimated, so they do not count."""
        weights = (self.state_units / self.model.range) ** 2 / self.model.state_count
        weights[self.model.state_count :] = 0
        return weights

    @property
    def squares_by_node(self) -> Floats:
        """(rounds, nodes): the mean over states, as shares of range; 0 for a node that is off."""
        return self.squared_counts @ self._weights

    @property
    def squares_by_round(self) -> Floats:
        """Their sum over nodes. BLAS would round it differently in batches of other lengths."""
        flat = self.squared_counts.reshape(len(self.world), -1)
        return np.einsum("kw,w->k", flat, np.tile(self._weights, len(self.model.nodes)))

    @cached_property
    def predictions(self) -> Floats:
        """Like `estimates`, but made before each round's readings."""
        plant = self.model.plant
        if not self.model.settings.is_current:
            return self.estimates
        start = np.full_like(self.estimates[0], np.nan) if self.earlier is None else self.earlier
        predictions = plant.predicted(np.concatenate([start[None], self.estimates[:-1]]))
        was_off = np.vstack([np.isnan(start).all(axis=1), ~self.world.on[:-1]])
        predictions[was_off] = plant.offset  # where a mote starts
        predictions[~self.world.on] = np.nan
        return predictions

    @cached_property
    def prediction_errors(self) -> Floats:
        """(rounds, nodes, sensors): each mote's prediction of each sensor, less the reading."""
        return prediction_errors_of(self.model, self.predictions, self.accepted.readings)


def prediction_errors_of(model: Model, predictions: Floats, readings: Floats) -> Floats:
    """(rounds, nodes, sensors), from predictions of the states, (rounds, nodes, states)."""
    rows = model.sensor_rows
    if model.plant.inputs:
        # No model predicts an input's step, so D takes this round's own inputs.
        predictions, given = predictions.copy(), readings[:, None, model.public_rows[len(rows) :]]
        np.copyto(predictions[:, :, model.state_count :], given, where=~np.isnan(given))
    return predictions @ model.plant.c[rows].T - (readings - model.plant.intercept)[:, None, rows]
