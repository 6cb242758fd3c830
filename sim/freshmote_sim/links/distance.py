"""Links that fade with distance, between nodes that may move."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Edges, Floats
from .model import Draw, by_chance, sorted_edges

_CYCLE_ROUNDS = (1024, 1 << 16)  # the least and the most that stand for all of the movement


def delivery(distances: Floats, reach: float) -> Floats:
    """1 side by side, falling with the square of the distance to 0 at `reach`."""
    return 1 - np.minimum(distances / reach, 1) ** 2


@dataclass(frozen=True)
class Tour:
    """A node's closed path, walked again and again. One that stands still has a single stop."""

    stops: Floats  # (stops, dimensions)
    seconds: Floats  # at which each is reached

    @classmethod
    def through(cls, points: Floats, speed: float) -> "Tour":
        stops = np.vstack([points, points[:1]])
        lengths = np.linalg.norm(np.diff(stops, axis=0), axis=1)
        if not (speed and lengths.any()):
            return cls(stops[:1], np.zeros(1))
        return cls(stops, np.r_[0, lengths.cumsum()] / speed)

    @property
    def lap(self) -> float:
        return float(self.seconds[-1])

    def at(self, seconds: Floats) -> Floats:
        within = seconds % self.lap if self.lap else seconds
        return np.column_stack([np.interp(within, self.seconds, axis) for axis in self.stops.T])


def pairs_in_reach(tours: list[Tour], reach: float) -> Edges:
    """Those whose tours' bounding boxes are: exact for nodes that stand still."""
    low = np.array([tour.stops.min(axis=0) for tour in tours])
    high = np.array([tour.stops.max(axis=0) for tour in tours])
    gaps = np.maximum(low[:, None] - high, low - high[:, None]).clip(0)
    is_near = np.linalg.norm(gaps, axis=2) < reach
    return sorted_edges(np.argwhere(is_near & ~np.eye(len(tours), dtype=bool)))[0]


@dataclass(frozen=True)
class Moving:
    """Positions are taken when a round begins."""

    edges: Edges
    tours: list[Tour]
    reach: float
    loss: float  # at no distance
    period: float

    @property
    def cycle(self) -> int:
        """Tours of different lengths never repeat together, so this is the longest one's."""
        least, most = _CYCLE_ROUNDS
        lap = max(tour.lap for tour in self.tours) / self.period
        return max(least, math.ceil(min(lap, most)))

    def start(self, rng: np.random.Generator) -> Draw:
        return by_chance(self.chances, rng)

    def chances(self, first: int, count: int) -> Floats:
        seconds = np.arange(first, first + count, dtype=np.float64) * self.period
        places = np.stack([tour.at(seconds) for tour in self.tours], axis=1)
        apart = np.linalg.norm(places[:, self.edges[:, 0]] - places[:, self.edges[:, 1]], axis=2)
        return (1 - self.loss) * delivery(apart, self.reach)

    def edges_that_meet(self) -> Edges:
        """Paths may cross with their nodes never there together."""
        has_met = np.zeros(len(self.edges), bool)
        length = max(1, min(self.cycle, (1 << 19) // max(len(self.edges), len(self.tours))))
        for first in range(0, min(8 * self.cycle, 64 * length), length):
            has_met |= self.chances(first, length).any(axis=0)
            if has_met.all():
                break
        return self.edges[has_met]
