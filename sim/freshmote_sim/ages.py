"""How ages spread over links: in a round, each node takes the youngest copy that it hears.

`freshest` is that rule. The other two functions answer questions for which stepping it through
every round would be too slow. The firmware has its own statement of it (index.py).
"""

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware

from .arrays import Ages, Edges, Indices, Mask
from .links.passes import slot_orders

OMEGA: int = stock_firmware().rule.index.OMEGA  # never heard
OLDEST: int = stock_firmware().rule.index.OLDEST


def freshest(ages: Ages, edges: Edges, delivered: Mask, is_current: bool) -> tuple[Ages, Indices]:
    """The ages after a round's frames, and the node that held each copy before them.

    `ages` is (nodes, sources), and `delivered` is (passes, edges). If the timing `is_current`, a
    node passes on what it heard in earlier slots. Among copies of one age the node's own wins,
    and then that of the node listed first.
    """
    nodes = np.arange(len(ages))[:, None]
    keys = ages << 16 | nodes
    for number, arrived in enumerate(delivered):
        senders, receivers = edges[arrived].T
        speaks_later = is_current & (receivers < senders if number % 2 else receivers > senders)
        # Find what each node holds when its turn comes, by relaying until nothing changes.
        pending = speaks_later
        while pending.any():
            before = keys.copy()
            np.minimum.at(keys, receivers[pending], before[senders[pending]])
            pending = speaks_later & (keys != before).any(axis=1)[senders]
        np.minimum.at(keys, receivers[~speaks_later], keys[senders[~speaks_later]])
    youngest = keys >> 16
    return youngest, np.where(youngest < ages, keys & 0xFFFF, nodes)


def older(ages: Ages) -> Ages:
    return ages + (ages < OLDEST)


def delays_to(
    receivers: Indices, nodes: int, edges: Edges, delivered: Mask, is_current: bool
) -> Ages:
    """(nodes, receivers): how many rounds ago a copy must have left a node to be at a receiver now.

    It follows the frames of `delivered`, (rounds, passes, edges), backwards from the last. If the
    timing `is_current`, a copy that crosses within the last round has a delay of 0.
    """
    delays = np.where(np.arange(nodes)[:, None] == receivers, 0, OMEGA)
    bits = 1 << np.arange(len(receivers))
    reaches = (delays == 0) @ bits  # a bit for each receiver that a node can still reach
    orders = slot_orders(edges, delivered.shape[1])
    for back, passes in enumerate(delivered[::-1], 0 if is_current else 1):
        for order, arrived in zip(orders[::-1, ::-1], passes[::-1], strict=True):
            senders, hearers = edges.take(order[arrived[order]], axis=0).T
            if is_current:  # frames go one by one, which is quicker on a list than on an array
                onward = reaches.tolist()
                for sender, hearer in zip(senders.tolist(), hearers.tolist(), strict=True):
                    onward[sender] |= onward[hearer]
                reaches = np.array(onward)
            else:
                np.bitwise_or.at(reaches, senders, reaches[hearers])
        is_in_time = reaches & bits[:, None] > 0
        delays[is_in_time.T & (delays == OMEGA)] = back
        if is_in_time.all():
            break
    return delays


def newest_stamps(
    edges: Edges, delivered: Mask, sources: list[int], start: Indices, first: int
) -> Indices:
    """(node, source, round): the last round at the source whose copy has reached the node.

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
