"""Consecutive rounds of a run, with what the motes made of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freshmote_sim.arrays import Floats, Indices, Mask
from freshmote_sim.engines.base import EngineInputs, EngineOutputs
from freshmote_sim.tables import Tables
from freshmote_sim.world import RoundInputs

from .._scenario.model import Model


@dataclass(frozen=True)
class RoundResults:
    model: Model
    world: RoundInputs
    outputs: EngineOutputs
    state_units: Floats
    sensed: Mask  # (rounds, nodes)
    saturated: int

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
        return cls(model, world, outputs, tables.state_units, inputs.sensed, saturated)

    @property
    def rounds(self) -> Indices:
        return self.world.first + np.arange(len(self.world))

    @cached_property
    def estimates(self) -> Floats:
        """(rounds, nodes, states), absolute; NaN for a node that is off."""
        estimates = self.outputs.estimates * self.state_units + self.model.plant.offset
        estimates[~self.world.on] = np.nan
        return estimates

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
        return (self.state_units / self.model.range) ** 2 / len(self.state_units)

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
    def misses(self) -> Floats:
        """(rounds, nodes, readings): each mote's prediction of each sensor, less the reading."""
        return self.estimates @ self.model.plant.c.T - self.world.readings[:, None]
