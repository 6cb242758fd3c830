"""The [links] table."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Edges, Floats
from freshmote_sim.links.distance import Moving, pairs_in_reach
from freshmote_sim.links.lossy import Lossy
from freshmote_sim.links.model import Links, Schedule, sorted_edges

from .. import limits
from ..files.k7 import read_trace
from ..files.matrix_files import locate
from ..section import Section
from ..text import mote_id, quoted
from .places import PLACE_KEYS, parse_tours

_KEYS = {
    "random": ("edges", "loss", "burst", "shape"),
    "schedule": ("graphs",),
    "k7": ("file", "motes", "channel"),
    "distance": ("reach", "loss", "area", "seed"),
}


def parse_links(
    top: Section, sections: Mapping[str, Section], period: float, folder: Path
) -> Links:
    nodes = {name: at for at, name in enumerate(sections)}
    keys = ["kind", *dict.fromkeys(key for keys in _KEYS.values() for key in keys)]
    links = top.table("links", keys)
    implied = next((kind for kind, keys in _KEYS.items() if keys[0] in links), "random")
    kind = links.keyword("kind", list(_KEYS), implied)
    links.only(("kind", *_KEYS[kind]), f'when kind is "{kind}"')
    if kind == "distance":
        return _by_distance(links, list(sections.values()), period)
    for node in sections.values():
        for key in (key for key in PLACE_KEYS if key in node):
            raise node.error(
                key, 'has no meaning unless links.kind is "distance"; set that, or remove it'
            )
    if kind == "random":
        return _random(links, nodes)
    if kind == "schedule":
        return _schedule(links, nodes)
    motes = [mote_id(mote) for mote in links.items("motes", "[3, 17, 42]")]
    if not len(set(motes)) == len(motes) == len(nodes):
        raise links.error("motes", f"needs {len(nodes)} different ids; give one per node, in order")
    channel = links.integer("channel", 0, 1 << 16) if "channel" in links else None
    path = locate(folder, links.text("file"))
    with links.prefixing_errors("file"):
        return read_trace(path, motes, channel, period)


def _pairs(links: Section, key: str, pairs: object, nodes: Mapping[str, int]) -> Edges:
    numbers = []
    for pair in pairs if isinstance(pairs, list | tuple) else [pairs]:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise links.error(key, f'{quoted(pair)} is not a link; write ["sender", "receiver"]')
        sender, receiver = (links.node(key, name, nodes) for name in pair)
        if sender != receiver:  # a node always has its own copy
            numbers.append((sender, receiver))
    return np.array(numbers, np.int64).reshape(-1, 2)


def _schedule(links: Section, nodes: Mapping[str, int]) -> Schedule:
    listed = links.items("graphs", '[[["a", "b"]], [["b", "a"]]]')
    if not listed:
        raise links.error("graphs", "is empty; list at least one graph")
    graphs = [_pairs(links, "graphs", graph, nodes) for graph in listed]
    if len(graphs) * len(sorted_edges(np.concatenate(graphs))[0]) > limits.SCHEDULE_CELLS:
        raise links.error("graphs", "is past the limit on graphs times links; shorten it")
    return Schedule.of(graphs)


def _shaped(shape: str, count: int) -> Edges:
    """Both ways between neighbours. A star's hub is the first node, and a grid fills by rows."""
    width = math.ceil(math.sqrt(count))
    pairs = {
        "line": [(i - 1, i) for i in range(1, count)],
        "ring": [(i, (i + 1) % count) for i in range(count) if count > 1],
        "star": [(0, i) for i in range(1, count)],
        "grid": [(i - 1, i) for i in range(count) if i % width]
        + [(i - width, i) for i in range(width, count)],
    }[shape]
    return np.array(pairs + [pair[::-1] for pair in pairs], np.int64).reshape(-1, 2)


def _loss(links: Section) -> float:
    loss = links.number("loss", 0.0, "0.3")
    if not 0 <= loss < 1:
        raise links.error("loss", f"is {loss:g}; give a probability from 0 to just under 1")
    return loss


def _listed(links: Section, nodes: Mapping[str, int], usual: float) -> tuple[Edges, Floats]:
    """The edges, and the loss of each."""
    losses: dict[tuple[int, int], float] = {}
    for edge in links.items("edges", '[["a", "b"]]'):
        pair, loss = edge, usual
        if isinstance(edge, list | tuple) and len(edge) == 3:
            *pair, loss = edge
            if isinstance(loss, bool) or not isinstance(loss, Real) or not 0 <= float(loss) < 1:
                raise links.error(
                    "edges",
                    f"{quoted(edge)} is not a link with its loss, from 0 to just under 1; "
                    'write ["sender", "receiver", 0.3]',
                )
        for sender, receiver in _pairs(links, "edges", [pair], nodes).tolist():
            if losses.setdefault((sender, receiver), float(loss)) != loss:
                raise links.error("edges", f"{quoted(pair)} has two losses; list it once")
    edges = sorted_edges(np.array(list(losses), np.int64))[0]
    return edges, np.array([losses[sender, receiver] for sender, receiver in edges.tolist()])


def _random(links: Section, nodes: Mapping[str, int]) -> Lossy:
    loss = _loss(links)
    if links.one_of("edges", "shape") == "edges":
        return _lossy(links, *_listed(links, nodes, loss))
    pairs: Edges = np.argwhere(~np.eye(len(nodes), dtype=bool))
    if "shape" in links:
        pairs = _shaped(links.keyword("shape", ("line", "ring", "star", "grid")), len(nodes))
    return _lossy(links, sorted_edges(pairs)[0], np.array([loss]))


def _lossy(links: Section, edges: Edges, losses: Floats) -> Lossy:
    worst = float(losses.max(initial=0))
    burst = links.number("burst", example="5") if "burst" in links else None
    shortest = max(1.0, worst / (1 - worst))
    if burst is not None and burst < shortest * (1 - 1e-12):
        raise links.error(
            "burst",
            f"is {burst:g}, too short to lose {worst:g} of rounds; use {shortest:g} or more",
        )
    return Lossy(edges, worst if (losses == worst).all() else losses, burst)


def _by_distance(links: Section, nodes: Sequence[Section], period: float) -> Links:
    reach = links.number("reach", example="30")
    if reach <= 0:
        raise links.error("reach", f"is {reach:g}; give a distance above 0, in position's unit")
    tours = parse_tours(links, nodes)
    moving = Moving(pairs_in_reach(tours, reach), tours, reach, _loss(links), period)
    if any(tour.lap for tour in tours):
        return moving
    return _lossy(links, moving.edges, np.minimum(1 - moving.chances(0, 1)[0], 1 - 1e-12))
