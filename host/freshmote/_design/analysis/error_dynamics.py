"""What one round on a sample of the links does to every node's error."""

import numpy as np

from freshmote_sim.arrays import Floats, Indices

from ..maths.observer import Observer
from .link_sample import LinkSample


class ErrorDynamics:
    """errors is (words, nodes, cases)."""

    def __init__(self, observer: Observer, link_sample: LinkSample) -> None:
        layout = observer.layout
        self._observer = observer
        self._within = np.where(layout.within_blocks, layout.a, 0)
        self._across = layout.a - self._within
        self._crossing = np.flatnonzero(self._across.any(axis=1))
        # Many small blocks are quicker as one product, and large ones one by one.
        is_blocked = layout.kind == "fused" and len(layout.a) > 64
        self._blocks = [*layout.blocks, layout.unseen] if is_blocked else [slice(None)]
        self._seen = np.arange(layout.unseen.start)
        self._substate = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
        self._word_source = link_sample.sources[self._substate]
        # Sources with equally many readings are taken in one product: their nodes, rows and C.
        counts = np.array([len(c) for c in layout.c])
        firsts = np.cumsum(counts) - counts
        self._readings = int(counts.sum())
        self._sensor_groups = []
        for count in np.unique(counts):
            group = np.flatnonzero(counts == count)
            rows, c = firsts[group, None] + np.arange(count), np.array([layout.c[j] for j in group])
            self._sensor_groups.append((link_sample.sources[group], rows, c))

    def round(
        self,
        errors: Floats,
        donors: Indices,
        reading_errors: Floats | float,
        injection: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """The errors that the round reads out, and those that it leaves, without new noise."""
        injection = self._observer.injection if injection is None else injection
        predicted = np.empty((self._readings, errors.shape[2]))
        for nodes, rows, c in self._sensor_groups:
            predicted[rows] = c @ errors.transpose(1, 0, 2)[nodes]
        corrections = (injection @ (reading_errors - predicted))[self._seen]
        if self._observer.is_current:
            errors = errors.copy()
            errors[self._seen, self._word_source] += corrections
            errors = self._adopted(errors, donors)
            return errors, self._predicted(errors, errors)
        following = self._predicted(errors, self._adopted(errors, donors))
        following[self._seen, self._word_source] += corrections
        return errors, following

    def _adopted(self, errors: Floats, donors: Indices) -> Floats:
        adopted = errors.copy()
        adopted[self._seen] = errors[self._seen[:, None], donors.T[self._substate]]
        return adopted

    def _predicted(self, own: Floats, adopted: Floats) -> Floats:
        columns = adopted.reshape(len(own), -1)
        following: Floats = np.empty_like(columns)
        for block in self._blocks:
            np.matmul(self._within[block, block], columns[block], out=following[block])
        following[self._crossing] += self._across[self._crossing] @ own.reshape(len(own), -1)
        return following.reshape(own.shape)
