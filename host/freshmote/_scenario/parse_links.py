"""The [links] table."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Edges
from freshmote_sim.links.lossy import Lossy
from freshmote_sim.links.model import Links, Schedule, sorted_edges

from . import limits
from .k7 import read_trace
from .matrix_files import locate
from .section import Section
from .stamps import mote_id
from .text import quoted

_KEYS = {
    "random": ("edges", "loss", "burst"),
    "schedule": ("graphs",),
    "k7": ("file", "motes", "channel"),
}


def parse_links(top: Section, nodes: Mapping[str, int], period: float, folder: Path) -> Links:
    keys = ["kind", *(key for keys in _KEYS.values() for key in keys)]
    links = Section(top.get("links", {}), f"{top.prefix}links.", keys)
    implied = next((kind for kind, keys in _KEYS.items() if keys[0] in links), "random")
    kind = links.keyword("kind", list(_KEYS), implied)
    links.only(("kind", *_KEYS[kind]), f'when kind is "{kind}"')
    if kind == "random":
        return _lossy(links, nodes)
    if kind == "schedule":
        return _schedule(links, nodes)
    motes = [mote_id(mote) for mote in links.items("motes", "[3, 17, 42]")]
    if not len(set(motes)) == len(motes) == len(nodes):
        raise links.error("motes", f"needs {len(nodes)} different ids; give one per node, in order")
    channel = links.integer("channel", 0, 1 << 16) if "channel" in links else None
    path = locate(folder, links.text("file"))
    with links.blaming("file"):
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


def _lossy(links: Section, nodes: Mapping[str, int]) -> Lossy:
    if "edges" in links:
        pairs = _pairs(links, "edges", links.items("edges", '[["a", "b"]]'), nodes)
    else:
        pairs = np.argwhere(~np.eye(len(nodes), dtype=bool))
    loss = links.number("loss", 0.0, "0.3")
    if not 0 <= loss < 1:
        raise links.error("loss", f"is {loss:g}; give a probability from 0 to just under 1")
    burst = links.number("burst", example="5") if "burst" in links else None
    shortest = max(1.0, loss / (1 - loss))
    if burst is not None and burst < shortest * (1 - 1e-12):
        raise links.error(
            "burst", f"is {burst:g}, too short to lose {loss:g} of rounds; use {shortest:g} or more"
        )
    return Lossy(sorted_edges(pairs)[0], loss, burst)
