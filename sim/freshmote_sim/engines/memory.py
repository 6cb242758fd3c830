"""What the fast engine knows of the network, and what it keeps from round to round."""

from typing import NamedTuple

import numpy as np

from ..ages import OMEGA
from ..arrays import Ages, Edges, Indices, Mask, Words
from ..tables import Tables
from .panels import LANES, value_type


class Wiring(NamedTuple):
    senders: Indices  # of each edge; edges are sorted by receiver
    first_edges: Indices  # (nodes + 1,)
    receivers: Indices  # of each edge
    by_sender: Indices  # the edges, sorted by sender
    first_by_sender: Indices  # (nodes + 1,)
    bounds: Indices
    sent: Indices
    own: Indices
    reading_bounds: Indices
    max_age: int
    has_uncertainty: bool
    is_current: bool
    is_packed: bool  # a copy that has travelled differs from its donor's
    is_narrow: bool
    most_readings: int
    words: int
    states: int


class Memory(NamedTuple):
    """Flat arrays that hold two rounds, this and the next, so that donors stay intact.

    A node's `place` in them is its number, plus the number of nodes in the second half.
    """

    z: Words  # per place: z, the readings, the innovations, padding; then one place to spare
    ages: Ages  # per place, padded to whole LANES
    uncertainty_indices: Indices  # like ages
    holders: Indices  # like one round's ages: who held each copy before the round's slots
    offers: Indices  # one node's best: age << 16 | donor + 1, with 0 for itself
    rounds_up: Indices  # -1 for a node that is off
    late: Mask
    z_stride: int  # from one place to the next
    age_stride: int


def lay_out(tables: Tables, edges: Edges) -> tuple[Wiring, Memory]:
    nodes = tables.nodes
    senders, receivers = (edges[:, end].astype(np.int64) for end in range(2))
    by_sender = np.argsort(senders, kind="stable")
    wiring = Wiring(
        senders=senders,
        first_edges=np.searchsorted(receivers, np.arange(nodes + 1)),
        receivers=receivers,
        by_sender=by_sender,
        first_by_sender=np.searchsorted(senders[by_sender], np.arange(nodes + 1)),
        bounds=np.array(tables.bounds, np.int64),
        sent=tables.sent.astype(np.int64),
        own=np.array(tables.own, np.int64),
        reading_bounds=np.array(tables.reading_bounds, np.int64),
        max_age=tables.max_age,
        has_uncertainty=tables.has_uncertainty,
        is_current=tables.is_current,
        is_packed=bool(tables.is_narrow or (tables.sent < np.diff(tables.bounds)).any()),
        is_narrow=tables.is_narrow and tables.is_integer,
        most_readings=int(np.diff(tables.reading_bounds).max()),
        words=tables.words,
        states=tables.states,
    )
    z_stride = tables.words + 2 * wiring.most_readings + LANES
    age_stride = -(-len(tables.sources) // LANES) * LANES
    return wiring, Memory(
        z=np.zeros((2 * nodes + 1) * z_stride, value_type(tables)),
        ages=np.full(2 * nodes * age_stride, OMEGA, np.uint16),
        uncertainty_indices=np.zeros(2 * nodes * age_stride, np.uint16),
        holders=np.zeros(nodes * age_stride, np.uint16),
        offers=np.zeros(age_stride, np.uint32),
        rounds_up=np.full(nodes, -1, np.int64),
        late=np.zeros(nodes, bool),
        z_stride=z_stride,
        age_stride=age_stride,
    )
