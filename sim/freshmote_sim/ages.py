"""How ages spread over links: in a round, each node takes the youngest copy that it hears.

The firmware has its own statement of the rule (index.py), and so has the compiled engine.
"""

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware

from .arrays import Ages, Edges, Indices, Mask
from .links.passes import slot_orders

OMEGA: int = stock_firmware().rule.index.OMEGA  # never heard
OLDEST: int = stock_firmware().rule.index.OLDEST


def freshest(ages: Ages, links: Edges) -> tuple[Ages, Indices]:
    """The youngest age that each node holds or hears, and whose copy that is: (nodes, sources).

    Among equals the node's own copy wins, and then that of the node listed first.
    """
    senders, receivers = links.T
    keys = ages << 16  # the lower half ranks the donor: 0 is the node itself
    np.minimum.at(keys, receivers, ages[senders] << 16 | senders[:, None] + 1)
    ranks = keys & 0xFFFF
    return keys >> 16, np.where(ranks, ranks - 1, np.arange(len(ages))[:, None])


def relayed(ages: Ages, edges: Edges, delivered: Mask) -> tuple[Ages, Indices]:
    """The ages after a round's slots, and the node that held each copy before them.

    `ages` is (nodes, sources), and `delivered` is (passes, edges). Among equals the node's own
    copy wins. Others' copies of one age are taken as alike, so any of their holders may be named.
    """
    nodes = np.arange(len(ages))[:, None]
    keys = ages << 16 | nodes
    for number, arrived in enumerate(delivered):
        senders, receivers = edges[arrived].T
        speaks_later = receivers < senders if number % 2 else receivers > senders
        # What each node holds when its turn comes: news runs on until it changes nothing.
        news = speaks_later
        while news.any():
            before = keys.copy()
            np.minimum.at(keys, receivers[news], before[senders[news]])
            news = speaks_later & (keys != before).any(axis=1)[senders]
        np.minimum.at(keys, receivers[~speaks_later], keys[senders[~speaks_later]])
    youngest = keys >> 16
    return youngest, np.where(youngest < ages, keys & 0xFFFF, nodes)


def older(ages: Ages) -> Ages:
    return ages + (ages < OLDEST)


def delays_to(receivers: Indices, nodes: int, edges: Edges, delivered: Mask) -> Ages:
    """(nodes, receivers): how many rounds ago news must have left a node to be at a receiver now.

    It is the same rule, run backwards through `delivered`, (rounds, edges), on reversed links.
    """
    delays = np.where(np.arange(nodes)[:, None] == receivers, 0, OMEGA)
    for back, links in enumerate(delivered[::-1], 1):
        if (delays < OMEGA).all():
            break
        nearest, _ = freshest(delays, edges[links, ::-1])
        delays[(delays == OMEGA) & (nearest < OMEGA)] = back
    return delays


def slot_delays_to(receivers: Indices, nodes: int, edges: Edges, delivered: Mask) -> Ages:
    """As `delays_to`, after the last slot of `delivered`, (rounds, passes, edges). News that
    crosses within that last round has a delay of 0."""
    delays = np.full((nodes, len(receivers)), OMEGA)
    # A bit for each receiver that a node's news still reaches. Slots go one by one, and so are
    # quicker on Python's integers than on arrays.
    reaches = [0] * nodes
    for bit, node in enumerate(receivers.tolist()):
        reaches[node] |= 1 << bit
    orders = slot_orders(edges, delivered.shape[1])
    for back, passes in enumerate(delivered[::-1]):
        for order, links in zip(orders[::-1, ::-1], passes[::-1], strict=True):
            for sender, receiver in zip(*edges[order[links[order]]].T.tolist(), strict=True):
                reaches[sender] |= reaches[receiver]
        is_in_time = np.array(reaches)[:, None] >> np.arange(len(receivers)) & 1 > 0
        delays[is_in_time & (delays == OMEGA)] = back
        if is_in_time.all():
            break
    return delays


def newest_stamps(
    edges: Edges, delivered: Mask, sources: list[int], start: Indices, first: int
) -> Indices:
    """(node, source, round): the last round at the source that the node has news of.

    Bellman-Ford over nodes, each relaxed for all rounds at once: a trace has too many to step.
    """
    stamps = np.repeat(start[:, :, None], len(delivered) + 1, axis=2)
    stamps[sources, np.arange(len(sources))] = np.arange(first, first + len(delivered) + 1)
    firsts = np.searchsorted(edges[:, 1], np.arange(len(start) + 1))
    by_link = np.ascontiguousarray(delivered.T)
    stale = dict.fromkeys(range(len(start)))
    while stale:
        node = next(iter(stale))
        del stale[node]
        inward = slice(firsts[node], firsts[node + 1])
        heard = (stamps[edges[inward, 0], :, :-1] * by_link[inward, None]).max(axis=0, initial=0)
        heard = np.maximum.accumulate(heard, axis=1)
        if (heard > stamps[node, :, 1:]).any():
            np.maximum(stamps[node, :, 1:], heard, out=stamps[node, :, 1:])
            stale.update(dict.fromkeys(edges[edges[:, 0] == node, 1].tolist()))
    return stamps
