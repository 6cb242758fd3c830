"""Consecutive rounds of a run, with what the motes made of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freshmote_sim.engines.base import Inputs, Outputs
from freshmote_sim.tables import Array, Tables
from freshmote_sim.world import Chunk

from .._scenario.model import Model


@dataclass(frozen=True)
class Stretch:
    model: Model
    chunk: Chunk
    outputs: Outputs
    state_units: Array
    sensed: Array  # (rounds, nodes)
    saturated: int

    @classmethod
    def of(
        cls, model: Model, tables: Tables, chunk: Chunk, inputs: Inputs, outputs: Outputs
    ) -> "Stretch":
        saturated = inputs.clipped + outputs.saturated
        return cls(model, chunk, outputs, tables.state_units, inputs.sensed, saturated)

    @property
    def rounds(self) -> Array:
        return self.chunk.first + np.arange(len(self.chunk))

    @cached_property
    def estimates(self) -> Array:
        """(rounds, nodes, states), absolute; NaN for a node that is off."""
        estimates = self.outputs.estimates * self.state_units + self.model.plant.offset
        estimates[~self.chunk.on] = np.nan
        return estimates

    @cached_property
    def true_counts(self) -> Array:
        """(rounds, states): the truth in the motes' own units."""
        return (self.chunk.truth - self.model.plant.offset) / self.state_units

    @cached_property
    def squared_errors(self) -> Array | None:
        """(rounds, nodes): the mean over states, as shares of range; 0 for a node that is off."""
        if self.chunk.truth is None:
            return None
        model, counts = self.model, self.outputs.estimates
        # Repeating is quicker than broadcasting over rows as short as these.
        errors = np.repeat(self.true_counts[:, None], counts.shape[1], axis=1)
        errors -= counts
        np.square(errors, out=errors)
        weights = (self.state_units / model.range) ** 2 / len(model.range)
        means = (errors.reshape(-1, len(weights)) @ weights).reshape(counts.shape[:2])
        means[~self.chunk.on] = 0
        return means

    @cached_property
    def misses(self) -> Array:
        """(rounds, nodes, readings): each mote's prediction of each sensor, less the reading."""
        return self.estimates @ self.model.plant.c.T - self.chunk.readings[:, None]
