"""What the links promise: who reaches whom, the paper's window T, and how old copies get."""

from collections import deque
from collections.abc import Sequence
from itertools import islice
from math import gcd

import numpy as np

from freshmote_sim.ages import OLDEST, newest_stamps
from freshmote_sim.arrays import Edges, Indices, Mask
from freshmote_sim.links.lossy import Lossy
from freshmote_sim.links.model import Links, Schedule
from freshmote_sim.links.radio_rounds import delivering_edges

from ..._errors import DesignError
from ..._scenario.model import Model
from ..._scenario.text import quoted
from . import gaps
from .frame_loss import by_span, for_whole_copies
from .uneven_links import hop_delay, rare_age_on_uneven_links

RARE = 1e-6
LEAST_MAX_AGE = 8
_SWEEP_WORK = 1 << 25  # rounds x links x sources followed for a schedule or a trace
_PAIRS_IN_DETAIL = 500


def _reached(edges: Edges, start: int, nodes: int) -> Mask:
    reached = np.arange(nodes) == start
    while len(news := edges[reached[edges[:, 0]] & ~reached[edges[:, 1]], 1]):
        reached[news] = True
    return reached


def _unreached_pair(edges: Edges, sources: list[int], nodes: int) -> tuple[int, int] | None:
    """All sources are roots if one is, and all of them reach that one."""
    first = sources[0]
    if not (onward := _reached(edges, first, nodes)).all():
        return first, int(np.argmin(onward))
    back = _reached(edges[:, ::-1], first, nodes)
    return next(((source, first) for source in sources if not back[source]), None)


def require_rooted(model: Model, sources: list[int]) -> None:
    def unreached(links: Links) -> str | None:
        pair = _unreached_pair(delivering_edges(links), sources, len(model.nodes))
        names = [quoted(model.nodes[at].name) for at in pair or ()]
        return "the source {} never reaches node {}".format(*names) if names else None

    if problem := unreached(model.links):
        raise DesignError(
            f"links: {problem}; add links that lead there, or with positions, raise links.reach"
        )
    if model.radio.every > 1 and (problem := unreached(model.thinned_links)):
        raise DesignError(
            f"radio.every: is {model.radio.every}, and {problem} in the rounds in which the "
            "radios are on; use a number that shares no factor with the length of the links' cycle"
        )


def window(model: Model, sources: list[int]) -> int | None:
    """The paper's T, in whole multiples of radio.every."""
    least = _least_window(model.thinned_links, sources, len(model.nodes))
    return least and least * model.radio.every


def _least_window(links: Links, sources: list[int], nodes: int) -> int | None:
    """The least T for which the links of rounds [kT, (k + 1)T) are rooted at every source."""
    if isinstance(links, Lossy) and not np.any(links.loss):
        return 1
    if not isinstance(links, Schedule):
        return None
    cycle = links.cycle
    for length in range(1, cycle):
        unions = (
            links.graphs[np.arange(start, start + length) % cycle].any(axis=0)
            for start in range(0, cycle, gcd(cycle, length))
        )
        if not any(_unreached_pair(links.edges[union], sources, nodes) for union in unions):
            return length
    return cycle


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
        return rare_age_on_uneven_links(links, sources, nodes, RARE)
    return _rare_age(links, sources, nodes)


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


def _rare_age(links: Lossy, sources: list[int], nodes: int) -> int:
    """An age that is passed anywhere in under RARE of rounds. An upper bound: it counts only
    paths that share no link, on which the delays are independent."""
    hops = _hop_counts(links.edges, sources, nodes)
    if links.loss == 0:
        return int(hops.max())
    if hops.size <= _PAIRS_IN_DETAIL and len(links.edges) <= 1000:
        routes = [
            _disjoint_paths(links.edges, source, node)
            for source in sources
            for node in range(nodes)
            if node != source
        ]
        weights = [1] * len(routes)
    else:
        lengths, counts = np.unique(hops[hops > 0], return_counts=True)
        routes, weights = [[length] for length in lengths.tolist()], counts.tolist()
    mean_wait = 1 / (1 - float(links.stays_down))
    horizon = (2 * hops.max() + 40) * mean_wait + nodes
    if horizon > 16 * OLDEST:
        return OLDEST
    z = np.exp(-2j * np.pi * np.fft.rfftfreq(2 << int(horizon).bit_length()))
    hop = hop_delay(z, links.loss, links.stays_down)
    later = {
        length: (1 - np.fft.irfft(hop**length).cumsum()).clip(0)
        for length in {length for route in routes for length in route}
    }
    chance = np.zeros(2 * len(z) - 2)
    for route, weight in zip(routes, weights, strict=True):
        chance += weight * np.prod([later[length] for length in route], axis=0)
    return int(np.argmax(chance < RARE)) if chance.min() < RARE else OLDEST


def hops_across(model: Model) -> int:
    """From the first sensing node to the furthest that it reaches: half the diameter or more."""
    edges, hops = model.links.edges, 0
    reached = (
        np.arange(len(model.nodes)) == np.diff(model.plant.reading_bounds).astype(bool).argmax()
    )
    while len(news := edges[reached[edges[:, 0]] & ~reached[edges[:, 1]], 1]):
        reached[news], hops = True, hops + 1
    return hops


def _hop_counts(edges: Edges, sources: list[int], nodes: int) -> Indices:
    adjacent = np.zeros((nodes, nodes), bool)
    adjacent[edges[:, 0], edges[:, 1]] = True
    hops = np.zeros((len(sources), nodes), np.int64)
    for row, source in zip(hops, sources, strict=True):
        reached = frontier = np.arange(nodes) == source
        while frontier.any():
            row += ~reached
            frontier = adjacent[frontier].any(axis=0) & ~reached
            reached = reached | frontier
    return hops


def _disjoint_paths(edges: Edges, source: int, target: int) -> list[int]:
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

    return list(islice(iter(take_shortest, 0), 8))
