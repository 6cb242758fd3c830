"""Links between radios that are on only in every m-th round, from round 0."""

from dataclasses import dataclass, replace
from math import gcd, lcm

import numpy as np

from ..arrays import Edges, Floats, Mask
from .distance import Moving
from .lossy import Lossy
from .model import Draw, Links, Schedule
from .trace import Trace


@dataclass(frozen=True)
class Gated:
    links: Links
    every: int

    @property
    def edges(self) -> Edges:
        return self.links.edges

    @property
    def cycle(self) -> int | None:
        return self.links.cycle and lcm(self.links.cycle, self.every)

    def is_on(self, first: int, count: int) -> Mask:
        return np.arange(first, first + count)[:, None] % self.every == 0

    def start(self, rng: np.random.Generator) -> Draw:
        draw = self.links.start(rng)
        return lambda first, count: draw(first, count) & self.is_on(first, count)

    def chances(self, first: int, count: int) -> Floats | None:
        chances = self.links.chances(first, count)
        return None if chances is None else chances * self.is_on(first, count)


def gated(links: Links, every: int) -> Links:
    """The same links, with nothing delivered in the rounds between."""
    return links if every == 1 else Gated(links, every)


def thinned(links: Links, every: int) -> Links:
    """A scenario's links with the rounds between left out: round k here is round k * every."""

    def turns(cycle: int) -> list[int]:
        return [k * every % cycle for k in range(cycle // gcd(cycle, every))]

    if every == 1:
        return links
    if isinstance(links, Schedule):
        return replace(links, graphs=links.graphs[turns(links.cycle)])
    if isinstance(links, Moving):
        return replace(links, period=links.period * every)
    if isinstance(links, Trace):
        hops = [links.hops[turn] for turn in turns(len(links.hops))]
        return replace(links, period=links.period * every, hops=hops)
    assert isinstance(links, Lossy)
    if links.burst is None:
        return links
    memory = (links.stays_down - links.goes_down) ** every
    return replace(links, burst=1 / np.maximum((1 - links.loss) * (1 - memory), 1e-12))


def delivering_edges(links: Links) -> Edges:
    """Those that do deliver in some round."""
    if isinstance(links, Moving):
        return links.edges_that_meet()
    if isinstance(links, Schedule):
        return links.edges[links.graphs.any(axis=0)]
    if isinstance(links, Trace):
        places = {int(at) for hop in links.hops for bursts in hop for at in bursts.places}
        return links.edges[sorted(places)]
    return links.edges
