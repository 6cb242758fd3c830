"""Motes with no observer: each holds every sensor's latest raw reading, and passes them on."""

from functools import cached_property
from itertools import compress

import numpy as np

from freshmote_sim.arrays import Edges, Floats, Indices, Mask
from freshmote_sim.links.passes import slot_orders
from freshmote_sim.world import RoundInputs

_DENSE = 12  # receivers of a frame, from which one array operation beats one for each


class Forwarding:
    """They speak in turn, as under timing = "current", and the same frames arrive."""

    def __init__(self, nodes: int, owners: Indices, edges: Edges, passes: int) -> None:
        self._owners = owners  # the node of each sensor
        self._orders = slot_orders(edges, passes)
        self._links = edges[self._orders.ravel()]  # a whole round's, in the order of its slots
        self.held = np.full((nodes, len(owners)), np.nan)
        # Each held reading's row in a table of readings: higher for a newer one, and 0 for none.
        self._places = np.zeros(self.held.shape, np.int32)

    def advance(self, world: RoundInputs, readings: Floats) -> Floats:
        """(rounds, nodes, sensors): what each holds after each round's last slot, or NaN."""
        places, sensors = self._places, np.arange(len(self._owners))
        by_age = np.argsort(places, axis=0)
        places[:] = np.where(places, 1 + np.argsort(by_age, axis=0), 0)
        table = np.vstack([np.nan * sensors, self.held[by_age, sensors], readings])
        new_places = (np.arange(len(world))[:, None] + 1 + len(places)) * ~np.isnan(readings)
        history = np.zeros((len(world), *places.shape), np.int32)
        history[:, self._owners, sensors] = new_places
        arrivals = np.hstack([world.delivered[:, at, by] for at, by in enumerate(self._orders)])
        is_dense = np.count_nonzero(arrivals) >= _DENSE * world.on.size * len(self._orders)
        pass_on = self._pass_on_by_slot if is_dense else self._pass_on_by_link
        is_any_off = not world.on.all()
        for now, arrived, on in zip(history, arrivals, world.on, strict=True):
            np.maximum(places, now, out=places)
            if is_any_off:
                places[~on] = 0
            pass_on(arrived)
            now[:] = places
        held = table[history, sensors]
        self.held = held[-1]
        return held

    @cached_property
    def _rows_of_links(self) -> list[tuple[Indices, Indices]]:
        rows = list(self._places)
        return [(rows[sender], rows[receiver]) for sender, receiver in self._links.tolist()]

    def _pass_on_by_link(self, arrived: Mask) -> None:
        maximum = np.maximum
        for sent, held in compress(self._rows_of_links, arrived.tobytes()):
            maximum(held, sent, out=held)

    def _pass_on_by_slot(self, arrived: Mask) -> None:
        places, links = self._places, self._links[arrived]
        for slot in np.split(links, np.flatnonzero(np.diff(links[:, 0])) + 1):
            places[slot[:, 1]] = np.maximum(places[slot[:, 1]], places[slot[:1, 0]])
