"""Motes with no observer: each holds every sensor's latest raw reading, and passes them on."""

import numpy as np

from freshmote_sim.arrays import Edges, Floats, Indices
from freshmote_sim.links.passes import slot_orders
from freshmote_sim.world import RoundInputs

_DENSE = 12  # receivers of a frame, from which one array operation beats one for each


class Forwarding:
    """They speak in turn, as under timing = "current", and the same frames arrive."""

    def __init__(self, nodes: int, owners: Indices, edges: Edges, passes: int) -> None:
        self._owners = owners  # the node of each sensor
        self._orders = slot_orders(edges, passes)
        self._edges = edges
        self.held = np.full((nodes, len(owners)), np.nan)
        # A place in a table of readings, which is higher for a newer one; 0 is for none.
        self._places = np.zeros(self.held.shape, np.int32)
        self._rows = list(self._places)

    def advance(self, world: RoundInputs, readings: Floats) -> Floats:
        """(rounds, nodes, sensors): what each holds after each round's last slot, or NaN."""
        places, sensors = self._places, np.arange(len(self._owners))
        by_age = np.argsort(places, axis=0)
        places[:] = np.where(places, 1 + np.argsort(by_age, axis=0), 0)
        table = np.vstack([np.nan * sensors, self.held[by_age, sensors], readings])
        new_places = (np.arange(len(world))[:, None] + 1 + len(places)) * ~np.isnan(readings)
        history = np.empty((len(world), *places.shape), np.int32)
        own = self._owners, sensors
        is_any_off = not world.on.all()
        for k in range(len(world)):
            places[own] = np.maximum(places[own], new_places[k])
            if is_any_off:
                places[~world.on[k]] = 0
            for order, arrived in zip(self._orders, world.delivered[k], strict=True):
                self._pass_on(self._edges[order[arrived[order]]])
            history[k] = places
        held = table[history, sensors]
        self.held = held[-1]
        return held

    def _pass_on(self, links: Edges) -> None:
        places, rows = self._places, self._rows
        if len(links) < _DENSE * len(rows):
            for sender, receiver in zip(*links.T.tolist(), strict=True):
                np.maximum(rows[receiver], rows[sender], out=rows[receiver])
            return
        for slot in np.split(links, np.flatnonzero(np.diff(links[:, 0])) + 1):
            places[slot[:, 1]] = np.maximum(places[slot[:, 1]], rows[slot[0, 0]])
