"""A round's passes: in each, every node speaks once."""

from collections.abc import Callable

import numpy as np

from ..arrays import Edges, Indices, Mask
from .model import Links, Recorded
from .radio_rounds import Gated

# (first round, count) -> (count, passes, edges) bools; called in order.
PassDraw = Callable[[int, int], Mask]


def draw_passes(links: Links, passes: int, rng: np.random.Generator) -> PassDraw:
    """Frames that are lost by chance are drawn afresh in each pass. A burst or a schedule's graph
    holds for the whole round. The first pass is the same however many follow it."""
    if isinstance(links, Gated):
        ungated = draw_passes(links.links, passes, rng)
        return lambda first, count: ungated(first, count) & links.is_on(first, count)[:, None]
    if isinstance(links, Recorded):
        return lambda first, count: links.between(first, count, passes)
    first_pass, later_rng = links.start(rng), rng.spawn(1)[0]

    def draw(first: int, count: int) -> Mask:
        delivered = np.repeat(first_pass(first, count)[:, None], passes, axis=1)
        if passes > 1 and (chances := links.chances(first, count)) is not None:
            delivered[:, 1:] = later_rng.random(delivered[:, 1:].shape) < chances[:, None]
        return delivered

    return draw


def speaking_order(nodes: int, number: int) -> range:
    """Of the pass with this number, counted from 0: the scenario's order, and then backwards."""
    return range(nodes - 1, -1, -1) if number % 2 else range(nodes)


def slot_orders(edges: Edges, passes: int) -> Indices:
    """(passes, edges): each pass's edges, in the order in which their senders speak."""
    nodes = int(edges.max(initial=0)) + 1
    slots = [np.argsort(speaking_order(nodes, number))[edges[:, 0]] for number in range(passes)]
    return np.argsort(slots, axis=1, kind="stable")
