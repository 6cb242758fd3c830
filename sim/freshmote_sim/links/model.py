"""What all link models share, and the two that are plain lists of deliveries."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Edges, Floats, Indices, Mask

Draw = Callable[[int, int], Mask]  # (first round, count) -> (count, edges) bools; called in order


class Links(Protocol):
    @property
    def edges(self) -> Edges:
        """(E, 2): sender and receiver of each link that can ever deliver."""

    @property
    def cycle(self) -> int | None:
        """Rounds until the pattern repeats; None if there is no pattern."""

    def start(self, rng: np.random.Generator) -> Draw: ...

    def chances(self, first: int, count: int) -> Floats | None:
        """(count, E): each frame's own chance to arrive. None if a link is up or down for a
        whole round."""


def by_chance(chances: Callable[[int, int], Floats], rng: np.random.Generator) -> Draw:
    def draw(first: int, count: int) -> Mask:
        table = chances(first, count)
        return rng.random(table.shape) < table

    return draw


def sorted_edges(pairs: Edges) -> tuple[Edges, Indices]:
    """The distinct pairs by receiver and then sender, and each input pair's place among them."""
    pairs = np.asarray(pairs, np.int64).reshape(-1, 2)
    keys, places = np.unique(pairs[:, 1] << 16 | pairs[:, 0], return_inverse=True)
    return np.column_stack([keys & 0xFFFF, keys >> 16]), places


@dataclass(frozen=True)
class Recorded:
    """Deliveries that happen once. No round after the last has any."""

    edges: Edges
    rounds: Indices  # of each delivery, ascending
    places: Indices  # of each delivery, in `edges`
    passes: Indices  # of each delivery, from 0
    cycle = None

    @classmethod
    def of(cls, rounds: Indices, pairs: Edges, passes: Indices | None = None) -> "Recorded":
        edges, places = sorted_edges(pairs)
        order = np.argsort(rounds, kind="stable")
        passes = np.zeros_like(rounds) if passes is None else passes
        return cls(edges, rounds[order], places[order], passes[order])

    def start(self, rng: np.random.Generator) -> Draw:
        return lambda first, count: self.between(first, count, 1)[:, 0]

    def chances(self, first: int, count: int) -> None:
        return None

    def between(self, first: int, count: int, passes: int) -> Mask:
        """(count, passes, E). Any later passes are left out."""
        delivered = np.zeros((count, passes, len(self.edges)), bool)
        rows = np.arange(*np.searchsorted(self.rounds, [first, first + count]))
        rows = rows[self.passes[rows] < passes]
        delivered[self.rounds[rows] - first, self.passes[rows], self.places[rows]] = True
        return delivered


@dataclass(frozen=True)
class Schedule:
    """Round k uses graph k modulo their number."""

    edges: Edges
    graphs: Mask  # (cycle, E) bools

    @classmethod
    def of(cls, graphs: list[Edges]) -> "Schedule":
        rounds = np.repeat(np.arange(len(graphs)), [len(graph) for graph in graphs])
        recorded = Recorded.of(rounds, np.concatenate([np.reshape(g, (-1, 2)) for g in graphs]))
        return cls(recorded.edges, recorded.between(0, len(graphs), 1)[:, 0])

    @property
    def cycle(self) -> int:
        return len(self.graphs)

    def chances(self, first: int, count: int) -> None:
        return None

    def start(self, rng: np.random.Generator) -> Draw:
        return lambda first, count: self.graphs[np.arange(first, first + count) % self.cycle]
