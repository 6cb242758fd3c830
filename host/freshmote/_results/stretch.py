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
    def squared_counts(self) -> Array:
        # Repeating is quicker than broadcasting over rows as short as these.
        errors = np.repeat(self.true_counts[:, None], len(self.model.nodes), axis=1)
        errors -= self.outputs.estimates
        errors[~self.chunk.on] = 0
        return np.square(errors, out=errors)

    @property
    def _weights(self) -> Array:
        return (self.state_units / self.model.range) ** 2 / len(self.state_units)

    @property
    def squares_by_node(self) -> Array:
        """(rounds, nodes): the mean over states, as shares of range; 0 for a node that is off."""
        return self.squared_counts @ self._weights

    @property
    def squares_by_round(self) -> Array:
        """Their sum over nodes. BLAS would round it differently in stretches of other lengths."""
        flat = self.squared_counts.reshape(len(self.chunk), -1)
        return np.einsum("kw,w->k", flat, np.tile(self._weights, len(self.model.nodes)))

    @cached_property
    def misses(self) -> Array:
        """(rounds, nodes, readings): each mote's prediction of each sensor, less the reading."""
        return self.estimates @ self.model.plant.c.T - self.chunk.readings[:, None]
