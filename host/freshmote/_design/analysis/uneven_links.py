"""How old copies get on random links that each have their own loss."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from freshmote_sim.ages import OLDEST
from freshmote_sim.arrays import Floats
from freshmote_sim.links.lossy import Lossy

_PAIRS_IN_DETAIL = 64
_MOST_PATHS = 8


def hop_delay(z: Any, loss: float | Floats, stays_down: float | Floats) -> Any:
    """One hop takes a round, plus the rest of a loss if it is in one; z is the delay operator."""
    return z * (1 - loss + loss * z * (1 - stays_down) / (1 - stays_down * z))


def rare_age_on_uneven_links(links: Lossy, sources: list[int], nodes: int, rare: float) -> int:
    """An age that is passed anywhere in under `rare` of rounds, counting only paths that share
    no link. The pairs that are slowest on average are followed, and stand for the others."""
    loss = np.asarray(links.loss)
    stays_down = np.broadcast_to(links.stays_down, loss.shape)
    waits = 1 / (1 - stays_down)
    delays = 1 + loss * waits
    places = {(a, b): at for at, (a, b) in enumerate(links.edges.tolist())}
    ends = tuple(links.edges.T.astype(np.int32))

    def graph(costs: Floats) -> csr_array:
        return csr_array((costs, ends), (nodes, nodes))

    def disjoint_paths(source: int, node: int) -> list[list[int]]:
        costs, paths = delays.copy(), []
        for _ in range(_MOST_PATHS):
            means, parents = dijkstra(graph(costs), indices=source, return_predecessors=True)
            if not means[node] < OLDEST:
                break
            stops = [node]
            while stops[-1] != source:
                stops.append(int(parents[stops[-1]]))
            paths.append([places[hop] for hop in pairwise(stops[::-1])])
            costs[paths[-1]] = np.inf
        return paths

    means = dijkstra(graph(delays), indices=sources)
    pairs = np.count_nonzero(means)
    slowest = np.argsort(-means, axis=None, kind="stable")[: min(pairs, _PAIRS_IN_DETAIL)]
    routes = [disjoint_paths(sources[at // nodes], at % nodes) for at in slowest.tolist()]
    if not all(routes):
        return OLDEST
    horizon = max(2 * delays[best].sum() + 40 * waits[best].max() for best, *_ in routes)
    if horizon > 4 * OLDEST:
        return OLDEST
    z = np.exp(-2j * np.pi * np.fft.rfftfreq(2 << int(horizon).bit_length()))
    chance = np.zeros(2 * len(z) - 2)
    for paths in routes:
        later = np.ones_like(chance)
        for path in paths:
            # The tail of a path much slower than the best would wrap round in the transform.
            if delays[path].sum() + 20 * waits[path].max() <= len(chance):
                delay = np.prod([hop_delay(z, loss[at], stays_down[at]) for at in path], axis=0)
                later *= (1 - np.fft.irfft(delay).cumsum()).clip(0)
        chance += later * pairs / len(routes)
    return int(np.argmax(chance < rare)) if chance.min() < rare else OLDEST
