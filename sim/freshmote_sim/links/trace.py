"""Links that follow measured delivery ratios, as in a K7 trace."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Edges, Floats, Indices
from .model import Draw, by_chance, sorted_edges

BURST_SECONDS = 30.0
ANY_CHANNEL = -1


@dataclass(frozen=True)
class Measurements:
    """A row per measurement. Motes are node numbers; a receiver of -1 is not in the scenario."""

    seconds: Floats
    senders: Indices
    receivers: Indices
    channels: Indices
    ratios: Floats


@dataclass(frozen=True)
class _Bursts:
    """One sender's bursts on one channel."""

    starts: Indices  # seconds
    places: Indices  # of the sender's links in Trace.edges
    ratios: Floats  # (bursts, places)


@dataclass(frozen=True)
class Trace:
    edges: Edges
    period: float
    duration: float
    hops: list[list[_Bursts]]  # per channel, in the order of use

    @classmethod
    def of(cls, rows: Measurements, channels: list[int], period: float, duration: float) -> "Trace":
        in_use = np.isin(rows.channels, [*channels, ANY_CHANNEL])
        alive = (
            in_use & (rows.receivers >= 0) & (rows.receivers != rows.senders) & (rows.ratios > 0)
        )
        edges, places = sorted_edges(np.column_stack([rows.senders, rows.receivers])[alive])
        place_of_row = np.full(len(alive), -1)
        place_of_row[alive] = places
        order = np.lexsort((rows.ratios, rows.seconds, rows.senders))
        hops = []
        for channel in channels:
            mine = order[np.isin(rows.channels[order], [channel, ANY_CHANNEL])]
            groups = np.split(mine, np.flatnonzero(np.diff(rows.senders[mine])) + 1)
            hops.append(
                [
                    _bursts(rows.seconds[group], place_of_row[group], rows.ratios[group])
                    for group in groups
                    if len(group)
                ]
            )
        return cls(edges, period, duration, hops)

    @property
    def cycle(self) -> int:
        return max(len(self.hops), math.ceil(self.duration / self.period))

    def start(self, rng: np.random.Generator) -> Draw:
        return by_chance(self.chances, rng)

    def chances(self, first: int, count: int) -> Floats:
        """Each link's chance to deliver in each of these rounds."""
        ratios = np.zeros((count, len(self.edges)))
        for hop, senders in enumerate(self.hops):
            rows = np.arange((hop - first) % len(self.hops), count, len(self.hops))
            # The nanosecond keeps 0.1 * 30 from falling short of a burst that starts at 3 s.
            seconds = ((first + rows) * self.period + 1e-9) % self.duration
            for bursts in senders:
                latest = np.maximum(np.searchsorted(bursts.starts, seconds, "right") - 1, 0)
                ratios[rows[:, None], bursts.places] = bursts.ratios[latest]
        return ratios


def _bursts(seconds: Floats, places: Indices, ratios: Floats) -> _Bursts:
    starts = []
    row = 0
    while row < len(seconds):
        starts.append(seconds[row])
        row = int(np.searchsorted(seconds, seconds[row] + BURST_SECONDS, "right"))
    alive = places >= 0
    links, columns = np.unique(places[alive], return_inverse=True)
    table = np.zeros((len(starts), len(links)))  # a link with no row in a burst is dead
    table[np.searchsorted(starts, seconds[alive], "right") - 1, columns] = ratios[alive]
    return _Bursts(np.array(starts), links, table)
