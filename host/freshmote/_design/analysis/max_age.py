"""The default of observer.max_age: how old the links and the stated gaps let a copy get."""

from collections import Counter, deque
from collections.abc import Sequence
from functools import cache
from itertools import islice, pairwise

import numpy as np
from scipy.sparse.csgraph import dijkstra

from freshmote_sim.ages import OLDEST, newest_stamps
from freshmote_sim.arrays import Edges, Floats, Indices
from freshmote_sim.links.lossy import Lossy
from freshmote_sim.links.model import Links

from ..._scenario.model import Model
from . import gaps
from .connectivity import graph_of, hop_counts
from .frame_loss import by_span, for_whole_copies

RARE = 1e-6  # on random links, the share of rounds in which any copy may be older
LEAST_MAX_AGE = 8
_SWEEP_WORK = 1 << 25  # rounds x links x sources followed for a schedule or a trace
_MOST_PATHS = 8  # between a source and a node
_EVEN_PAIRS, _UNEVEN_PAIRS = 500, 64  # of a source and a node, whose paths are all looked for

Path = tuple[tuple[float, float], ...]  # per hop: its loss, and the chance that a loss goes on
# Paths from a source to a node that share no link, the quickest first; and how many such pairs
# they stand for.
Route = tuple[list[Path], float]


def default_max_age(model: Model, sources: list[int], spans: Sequence[int] = ()) -> int:
    """`spans` has the frames that must each arrive for a copy of each source's substate to."""
    links, nodes = model.thinned_links, len(model.nodes)
    age = max(
        _oldest(for_whole_copies(links, frames), [sources[j] for j in group], nodes)
        for frames, group in by_span(spans or [1] * len(sources)).items()
    )
    gap = _longest_usual_gap(model, sources)
    return min(max(age, LEAST_MAX_AGE) * model.radio.every + gap, OLDEST)


def _oldest(links: Links, sources: list[int], nodes: int) -> int:
    if not isinstance(links, Lossy):
        return _largest_age(links, sources, nodes)
    if np.ndim(links.loss):
        return _rare_age(_uneven_routes(links, sources, nodes))
    if links.loss == 0:
        return int(hop_counts(links.edges, sources, nodes).max())
    return _rare_age(_even_routes(links, sources, nodes))


def _longest_usual_gap(model: Model, sources: list[int]) -> int:
    """The most rounds for which a source goes without any reading, under the stated gaps."""
    longest, is_sensor = gaps.longest(model.plant, RARE), ~model.plant.is_input
    spans = [model.readings_of(source) for source in sources]
    sensed = (longest[rows][is_sensor[rows]] for rows in spans)
    return max((int(rows.min()) for rows in sensed if len(rows)), default=0)


def _largest_age(links: Links, sources: list[int], nodes: int) -> int:
    cycle = links.cycle or 1
    width = max(1, len(links.edges)) * len(sources)
    # A short cycle is repeated until news has had time to cross the network.
    rounds = min(
        max(cycle, min(cycle * (nodes + 1), 1 << 16)), max(2 * nodes, _SWEEP_WORK // width)
    )
    draw = links.start(np.random.default_rng(0))
    stamps: Indices = np.zeros((nodes, len(sources)), np.int32)
    length = max(1, (1 << 21) // max(width, nodes * len(sources)))
    oldest = 0
    for first in range(0, rounds, length):
        delivered = draw(first, min(length, rounds - first))
        history = newest_stamps(links.edges, delivered, sources, stamps, first)
        now = np.arange(first, first + len(delivered) + 1)
        oldest = max(oldest, int((now - history.min(axis=(0, 1))).max()))
        stamps = history[:, :, -1]
    return oldest


def _rare_age(routes: list[Route]) -> int:
    """An age that is passed anywhere in under RARE of rounds. It is an upper bound, since it counts
    only paths that share no link, on which the delays are independent."""
    if not routes:
        return 0
    if not all(paths for paths, _ in routes):
        return OLDEST
    horizon = max(2 * _longest_likely_delay(paths[0]) for paths, _ in routes)
    if horizon > 16 * OLDEST:
        return OLDEST
    ages = 2 << int(horizon).bit_length()
    z = np.exp(-2j * np.pi * np.fft.rfftfreq(ages))  # a delay of one round, in the transform

    @cache
    def chance_of_later(path: Path) -> Floats:
        if _longest_likely_delay(path) > ages:  # its tail would wrap round in the transform
            return np.ones(ages)
        delay = np.ones_like(z)
        for (loss, stays_down), count in Counter(path).items():
            # A hop takes a round, plus the rest of a loss if it is in one.
            delay *= (z * (1 - loss + loss * z * (1 - stays_down) / (1 - stays_down * z))) ** count
        return (1 - np.fft.irfft(delay).cumsum()).clip(0)

    chance = np.zeros(ages)
    for paths, pairs in routes:
        chance += pairs * np.prod([chance_of_later(path) for path in paths], axis=0)
    return int(np.argmax(chance < RARE)) if chance.min() < RARE else OLDEST


def _longest_likely_delay(path: Path) -> float:
    loss, stays_down = np.transpose(path)
    waits = 1 / (1 - stays_down)
    return float((1 + loss * waits).sum() + 20 * waits.max())


def _even_routes(links: Lossy, sources: list[int], nodes: int) -> list[Route]:
    """Where all links are alike, only a path's length matters. A large network gets one a pair."""
    hop = ((float(links.loss), float(links.stays_down)),)
    hops = hop_counts(links.edges, sources, nodes)
    if hops.size > _EVEN_PAIRS or len(links.edges) > 2 * _EVEN_PAIRS:
        lengths, counts = np.unique(hops[hops > 0], return_counts=True)
        return [([hop * int(length)], count) for length, count in zip(lengths, counts, strict=True)]
    return [
        ([hop * length for length in _disjoint_lengths(links.edges, sources[j], node)], 1)
        for j, node in np.argwhere(hops).tolist()
    ]


def _disjoint_lengths(edges: Edges, source: int, target: int) -> list[int]:
    """The lengths of a few paths that share no link, shortest first."""
    onward: dict[int, list[int]] = {}
    for sender, receiver in edges.tolist():
        onward.setdefault(sender, []).append(receiver)

    def take_shortest() -> int:
        parents, queue = {source: source}, deque([source])
        while queue and target not in parents:
            node = queue.popleft()
            news = [other for other in onward.get(node, ()) if other not in parents]
            parents.update(dict.fromkeys(news, node))
            queue.extend(news)
        length, node = 0, target
        while node in parents and node != source:
            onward[parents[node]].remove(node)
            length, node = length + 1, parents[node]
        return length

    return list(islice(iter(take_shortest, 0), _MOST_PATHS))


def _uneven_routes(links: Lossy, sources: list[int], nodes: int) -> list[Route]:
    """The pairs that are slowest on average stand for the others."""
    loss, stays_down = np.broadcast_arrays(links.loss, links.stays_down)
    delays = 1 + loss / (1 - stays_down)
    places = {(a, b): at for at, (a, b) in enumerate(links.edges.tolist())}

    def disjoint_paths(source: int, node: int) -> list[Path]:
        costs, paths = delays.copy(), []
        for _ in range(_MOST_PATHS):
            graph = graph_of(links.edges, nodes, costs)
            means, parents = dijkstra(graph, indices=source, return_predecessors=True)
            if not means[node] < OLDEST:
                break
            stops = [node]
            while stops[-1] != source:
                stops.append(int(parents[stops[-1]]))
            used = [places[hop] for hop in pairwise(stops[::-1])]
            paths.append(tuple(zip(loss[used], stays_down[used], strict=True)))
            costs[used] = np.inf
        return paths

    means = dijkstra(graph_of(links.edges, nodes, delays), indices=sources)
    pairs = np.count_nonzero(means)
    slowest = np.argsort(-means, axis=None, kind="stable")[: min(pairs, _UNEVEN_PAIRS)].tolist()
    return [
        (disjoint_paths(sources[at // nodes], at % nodes), pairs / len(slowest)) for at in slowest
    ]
