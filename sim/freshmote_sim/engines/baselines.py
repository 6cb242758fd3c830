"""The paper's two consensus rules that fail (its section 3), for comparison."""

import numpy as np

from ..ages import OMEGA, freshest, older
from ..arrays import Edges, Floats, Mask, Words
from ..tables import Tables
from .base import Engine, EngineInputs, EngineOutputs


class BaselineEngine(Engine):
    """`uniform` averages a node's copy with all that it hears. `tree` copies the node's parent in
    the round's breadth-first tree from the source. Sources use their steady gains, as in the paper.

    Neither rule reads ages. Those reported are of the freshest path, so runs can be compared.
    """

    longest_step = 64

    def __init__(self, tables: Tables, edges: Edges, rule: str) -> None:
        self._tables = tables
        self._edges = edges
        self._mix = self._uniform if rule == "uniform" else self._tree
        self._z = np.zeros((tables.nodes, tables.words))
        self._ages = np.full((tables.nodes, len(tables.sources)), OMEGA)
        self._ages[tables.sources, np.arange(len(tables.sources))] = 0

    def advance(self, inputs: EngineInputs) -> EngineOutputs:
        estimates, ages = [], []
        is_complete = inputs.usable == np.diff(self._tables.reading_bounds)
        with np.errstate(all="ignore"):
            for k in range(len(inputs.on)):
                estimates.append(self._z @ self._tables.read_out.values.T)
                ages.append(self._ages)
                links = self._edges[inputs.delivered[k, 0]]
                self._update(links, inputs.readings[k], is_complete[k])
                self._age(links, is_complete[k])
                self._z[~inputs.on[k]] = 0
                self._ages[~inputs.on[k]] = OMEGA
        uncertainty_indices, uptimes = (
            np.zeros_like(ages, np.uint16),
            np.zeros(inputs.on.shape, np.uint16),
        )
        return EngineOutputs(
            np.array(estimates),
            np.array(ages, np.uint16),
            uncertainty_indices,
            uptimes,
            inputs.fates,
            np.zeros((*inputs.on.shape, 0), np.uint16),
            0,
        )

    def _update(self, links: Edges, readings: Words, sensed: Mask) -> None:
        tables = self._tables
        predict = tables.predict.values
        following = self._z @ predict.T
        for j, source in enumerate(tables.sources):
            block = tables.blocks[j]
            mixed = self._z.copy()
            mixed[:, block] = self._mix(self._z[:, block], links, source)
            mixed[source] = self._z[source]
            following[:, block] = mixed @ predict[block].T
            if sensed[source]:
                known = np.concatenate([self._z[source], readings[tables.readings_of(source)]])
                following[source, block] = tables.corrections[j].values @ known
        constants = tables.predict.constants
        self._z = following if constants is None else following + constants

    def _age(self, links: Edges, sensed: Mask) -> None:
        arrived = np.ones((1, len(links)), bool)
        ages = older(freshest(self._ages, links, arrived, is_current=False)[0])
        sources = self._tables.sources
        ages[sources[sensed[sources]], np.flatnonzero(sensed[sources])] = 0
        self._ages = ages

    @staticmethod
    def _uniform(copies: Words, links: Edges, source: int) -> Floats:
        sums = copies.copy()
        np.add.at(sums, links[:, 1], copies[links[:, 0]])
        return sums / (1 + np.bincount(links[:, 1], minlength=len(copies)))[:, None]

    @staticmethod
    def _tree(copies: Words, links: Edges, source: int) -> Floats:
        parents = np.arange(len(copies))
        reached = parents == source
        while len(outward := links[reached[links[:, 0]] & ~reached[links[:, 1]]]):
            children, firsts = np.unique(outward[:, 1], return_index=True)
            parents[children] = outward[firsts, 0]
            reached[children] = True
        return copies[parents]
