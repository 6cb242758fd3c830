"""Motes with no observer: each holds every sensor's latest raw reading, and passes them on.

Frames go one after another, so NumPy cannot take them together. Instead, a sensor's readings are
ranked from 1, the oldest, and all that a mote holds is one Python integer. It has a field for each
sensor, with as many bits set as the reading's rank. Keeping the newer readings is then one OR.
"""

import numpy as np

from freshmote_sim.arrays import Edges, Floats, Indices
from freshmote_sim.links.passes import slot_orders
from freshmote_sim.world import RoundInputs

_ROUNDS_PER_RANKING = 96  # ranking afresh keeps the fields short


class Forwarding:
    """They speak in turn, as under timing = "current", and the same frames arrive."""

    def __init__(self, nodes: int, owners: Indices, edges: Edges, passes: int) -> None:
        self._owners = owners.tolist()  # the node of each sensor
        self._orders = slot_orders(edges, passes)
        self._senders, self._receivers = edges[self._orders.ravel()].T.copy()
        self.held = np.full((nodes, len(owners)), np.nan)
        self._ranks = np.zeros(self.held.shape, np.int64)  # of each held reading; 0 is for none

    def advance(self, world: RoundInputs, readings: Floats) -> Floats:
        """(rounds, nodes, sensors): what each holds after each round's last slot, or NaN."""
        sensors, parts = np.arange(len(self._owners)), []
        for start in range(0, len(world), _ROUNDS_PER_RANKING):
            end = start + _ROUNDS_PER_RANKING
            ranks = _without_gaps(self._ranks)
            earlier = np.full((ranks.max(initial=0) + 1, len(sensors)), np.nan)
            earlier[ranks, sensors] = self.held
            history = self._spread(ranks, len(earlier), world.part(start, end), readings[start:end])
            parts.append(np.vstack([earlier, readings[start:end]])[history, sensors])
            self._ranks, self.held = history[-1], parts[-1][-1]
        return np.concatenate(parts)

    def _spread(self, ranks: Indices, first: int, world: RoundInputs, readings: Floats) -> Indices:
        """The ranks after each round. The first round's readings have the rank `first`."""
        words = (first + len(world)) // 64 + 1
        bits, size = 64 * words, 8 * words * len(self._owners)
        fields = np.packbits(np.tri(first, bits, -1, bool), axis=1, bitorder="little")
        motes = [int.from_bytes(row.tobytes(), "little") for row in fields[ranks]]
        arrivals = np.hstack([world.delivered[:, at, by] for at, by in enumerate(self._orders)])
        is_any_off, history = not world.on.all(), []
        for k, is_read in enumerate((~np.isnan(readings)).tolist()):
            field = (1 << first + k) - 1
            for sensor, owner in enumerate(self._owners):
                if is_read[sensor]:
                    motes[owner] |= field << sensor * bits
            for node in np.flatnonzero(~world.on[k]) if is_any_off else ():
                motes[node] = 0
            senders, receivers = self._senders[arrivals[k]], self._receivers[arrivals[k]]
            for sender, receiver in zip(senders.data, receivers.data, strict=True):
                motes[receiver] |= motes[sender]
            history += [mote.to_bytes(size, "little") for mote in motes]
        counts = np.bitwise_count(np.frombuffer(b"".join(history), np.uint64))
        return np.asarray(counts.reshape(len(world), *ranks.shape, words) @ np.ones(words, int))


def _without_gaps(ranks: Indices) -> Indices:
    """Renumbers each column 1, 2, 3, ... in the same order. A rank of 0 stays."""
    columns = np.arange(ranks.shape[1])
    is_held = np.zeros((ranks.max(initial=0) + 1, len(columns)), bool)
    is_held[ranks, columns] = ranks > 0
    return np.cumsum(is_held, axis=0)[ranks, columns]
