"""Each state's standard deviation, given the ages and uncertainty indices of a node's copies.

The exact variance depends on the whole history of the links. This is a model of it that fits small
tables. Age is cut into layers, (0, 1], (1, 2], (2, 4] and so on, with one more for "never heard".
What a layer adds is known for each source that is alone in being so old, and for all at once. Any
other set gets its members' own parts, and its pairs' share of the difference.

A copy's uncertainty index scales its source's part of the variance. The firmware's
rule/error_bars.py does the same sums on a mote.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshmote_sim.ages import OMEGA
from freshmote_sim.arrays import Floats
from freshmote_sim.fusion import FusionPlan

from ..._scenario.model import Model
from ..maths.observer import Noise, Observer
from ..maths.schedule import Schedule

_ALL_LAYERS = 17  # of age; the last ends past the oldest
_USUAL_LAYERS = 7
_WORK = 1e10  # multiply-adds, for following each silent source through the whole observer
_MOST_VARIANCE = 1e12  # in ranges squared: an unstable plant's would overflow
_NEGLIGIBLE = 1e-4  # of a variance
_UNPAIRED = 1e-3  # below this share of a layer, pairs say nothing of who causes the difference
_LEAST_SHARE = 1e-3  # of the variance with fresh copies
_CHUNK_VALUES = 1 << 18


def _doublings(step: Floats, noise: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For 1, 2, 4, ... rounds: the step's power, and the covariance of the noise gathered."""
    while True:
        yield step, noise
        # Kept finite, so that a read-out's zeros still cancel what has diverged.
        noise = (step @ noise @ step.T + noise).clip(-1e80, 1e80)
        step = (step @ step).clip(-1e40, 1e40)
        step[abs(step) < 1e-40] = 0  # subnormal numbers are slow


def _variances(views: Floats, covariance: Floats) -> Floats:
    return ((views @ covariance) * views).sum(axis=1)


def _growth(views: Floats, step: Floats, noise: Floats, start: Floats, layers: int) -> Floats:
    """(layers, views): what each layer of age adds to their variances."""
    found = [_variances(views, start)]
    for power, gathered in islice(_doublings(step, noise), layers):
        found.append(_variances(views @ power, start) + _variances(views, gathered))
    reached = np.maximum.accumulate(np.minimum(found, _MOST_VARIANCE))
    added = np.diff(reached, axis=0)
    return np.where(added > _NEGLIGIBLE**2 * reached[1:], added, 0)


@dataclass(frozen=True)
class _Table:
    """One read-out's variances, in ranges squared. Layer 0 is "never heard"."""

    fresh: Floats  # (states,)
    own: Floats  # (sources, states): each copy's part of that
    alone: Floats  # (layers, sources, states)
    paired: Floats  # (layers, states): the weight of each product of two sources' deviations
    unpaired: Floats  # (layers, states): the weight of the squared share of sources

    @classmethod
    def of(cls, fresh: Floats, own: Floats, alone: Floats, together: Floats) -> "_Table":
        matters = (alone > _NEGLIGIBLE * alone.max(axis=1, keepdims=True)).any(axis=0)
        matters |= own > _NEGLIGIBLE * fresh
        own, alone = own * matters, alone * matters
        summed = alone.sum(axis=1)
        pairs = (np.sqrt(alone).sum(axis=1) ** 2 - summed).clip(0)
        slack = _UNPAIRED * (summed + together)
        paired = (together - summed) / np.maximum(pairs + slack, 1e-300)
        return cls(fresh, own, alone, paired, paired * slack)

    def layer(self, layer: int, depths: Floats) -> Floats:
        """What it adds, given how far into it each copy is, from 0 to 1."""
        alone = depths @ self.alone[layer]
        pairs = (np.sqrt(depths) @ np.sqrt(self.alone[layer])) ** 2 - alone
        share = depths.mean(axis=1, keepdims=True)
        return (alone + self.paired[layer] * pairs + self.unpaired[layer] * share**2).clip(0)


def _depths(ages: NDArray[Any], layer: int) -> Floats:
    if layer == 0:
        return (ages == OMEGA).astype(float)
    end = 1 << layer - 1
    start = end // 2
    return np.where(ages == OMEGA, 0, (ages - start) / (end - start)).clip(0, 1)


class ErrorBars:
    """Tables are made when they are first needed."""

    def __init__(
        self, model: Model, observer: Observer, schedules: Sequence[Schedule], fusion: FusionPlan
    ) -> None:
        self._range = model.range
        self._observer = observer
        self._layout = observer.layout
        self._schedules = schedules
        self._noise = Noise.floored(model)
        self._has_gaps = [bool((observer.shares[rows] < 1).any()) for rows in observer.readings]
        self._read_outs = [self._layout.t, *(one.t for one in fusion.weights)]
        self._states = [np.arange(len(model.range)), *(one.states for one in fusion.weights)]
        self._tables: dict[int, _Table] = {}
        self._excesses: dict[tuple[int, int], Floats] = {}

    def deviations(
        self, ages: NDArray[Any], uncertainty_indices: NDArray[Any], read_outs: Any
    ) -> Floats:
        """(..., states), in the states' units. ages and uncertainty indices are (..., sources);
        read_outs is as `Tables.weights_in_use` gives it."""
        ages = np.asarray(ages)
        shape, sources = ages.shape[:-1], ages.shape[-1]
        uncertainty_indices = np.broadcast_to(uncertainty_indices, ages.shape).reshape(-1, sources)
        read_outs = np.broadcast_to(read_outs, (*shape, len(self._range))).reshape(
            len(uncertainty_indices), -1
        )
        ages = ages.reshape(-1, sources).astype(np.int64)
        used = np.flatnonzero(np.bincount(read_outs.ravel())).tolist()
        self._prepare(used, _layers_of(ages))
        variances = np.empty((len(ages), len(self._range)))
        length = max(1, _CHUNK_VALUES // max(sources, len(self._range)))
        for read_out in used:
            is_used = read_outs == read_out
            cases = np.flatnonzero(is_used.any(axis=1))
            for part in np.split(cases, range(length, len(cases), length)):
                found = self._sum(self._tables[read_out], ages[part], uncertainty_indices[part])
                variances[part] = np.where(is_used[part], found, variances[part])
        return (np.sqrt(variances) * self._range).reshape(*shape, len(self._range))

    def _sum(self, table: _Table, ages: NDArray[Any], uncertainty_indices: NDArray[Any]) -> Floats:
        variances = np.tile(table.fresh, (len(ages), 1))
        layers = 1 + _layers_of(ages)
        for layer in range(layers):
            depths = _depths(ages, layer)
            if len(old := np.flatnonzero(depths.any(axis=1))):
                variances[old] += table.layer(layer, depths[old])
        is_scaled = ((uncertainty_indices != 0) | self._has_gaps) & (ages != OMEGA)
        for j in np.flatnonzero(is_scaled.any(axis=0)).tolist():
            cases = np.flatnonzero(is_scaled[:, j])
            depths = np.array([_depths(ages[cases, j], layer) for layer in range(layers)])
            part = table.own[j] + depths.T @ table.alone[:layers, j]
            held, which = np.unique(uncertainty_indices[cases, j], return_inverse=True)
            excess = np.array(
                [self._excess(j, uncertainty_index) for uncertainty_index in held.tolist()]
            )[which]
            # No uncertainty index is worse than knowing only the range.
            variances[cases] += np.minimum(excess * part, table.alone[0, j])
        return np.maximum(variances, _LEAST_SHARE * table.fresh)

    @cached_property
    def _fresh(self) -> Floats:
        covariance = self._observer.fresh_covariance(self._noise)
        return np.nan_to_num(covariance, nan=_MOST_VARIANCE).clip(-1e80, 1e80)

    @cached_property
    def _kicks(self) -> Floats:
        kicks = self._noise.kicks(self._layout.w)
        return kicks @ kicks.T

    def _coasting(self, j: int) -> tuple[Floats, Floats]:
        """Substate j's own step and noise. What is wrong in the others counts as noise."""
        block = self._layout.blocks[j]
        pull = self._layout.a[block].copy()
        pull[:, block] = 0
        used = np.flatnonzero(pull.any(axis=0))
        doubts = pull[:, used] @ self._fresh[np.ix_(used, used)] @ pull[:, used].T
        return self._layout.a[block, block], self._kicks[block, block] + doubts

    def _alone(self, views: Floats, j: int, layers: int) -> Floats:
        """The growth while source j is silent and the others are fresh."""
        observer, layout = self._observer, self._layout
        block = layout.blocks[j]
        if 3 * _ALL_LAYERS * len(layout.sizes) * len(layout.a) ** 3 > _WORK:
            return _growth(views[:, block], *self._coasting(j), self._fresh[block, block], layers)
        step, injection = observer.closed_loop.copy(), observer.injection.copy()
        step[block], injection[block] = layout.a[block], 0
        return _growth(
            views, step, observer.added_noise(self._noise, injection), self._fresh, layers
        )

    def _prepare(self, read_outs: list[int], layers: int) -> None:
        tables, layout = self._tables, self._layout
        lacking = [r for r in read_outs if r not in tables or len(tables[r].alone) <= layers]
        if not lacking:
            return
        layers = _USUAL_LAYERS if layers <= _USUAL_LAYERS else _ALL_LAYERS
        views = np.vstack([self._read_outs[r] for r in lacking])
        fresh = _variances(views, self._fresh).clip(0, _MOST_VARIANCE)
        own = np.array([_variances(views[:, b], self._fresh[b, b]) for b in layout.blocks])
        alone = np.empty((1 + layers, *own.shape))
        for j, block in enumerate(layout.blocks):
            alone[0, j] = _variances(views[:, block], layout.w[block] @ layout.w[block].T)
            alone[1:, j] = self._alone(views, j, layers)
        together = np.vstack(
            [(1 - fresh).clip(0), _growth(views, layout.a, self._kicks, self._fresh, layers)]
        )
        parts = (fresh, own.clip(0, _MOST_VARIANCE), alone, together)
        split = (np.split(part, len(lacking), axis=-1) for part in parts)
        for read_out, *columns in zip(lacking, *split, strict=True):
            tables[read_out] = _Table.of(*columns)

    def _excess(self, j: int, number: int) -> Floats:
        """Per state, the share by which an index raises source j's part, at its typical age."""
        uncertainty_indices = self._schedules[j].uncertainty_indices
        if not uncertainty_indices or not (number or self._has_gaps[j]):
            return np.zeros(len(self._range))
        if (j, number) not in self._excesses:
            block, uncertainty_index = self._layout.blocks[j], uncertainty_indices[number]
            aged = np.array([uncertainty_index.covariance, self._fresh[block, block]])
            doublings = islice(
                _doublings(*self._coasting(j)), int(uncertainty_index.age).bit_length()
            )
            for bit, (power, gathered) in enumerate(doublings):
                if uncertainty_index.age >> bit & 1:
                    aged = (power @ aged @ power.T + gathered).clip(-1e80, 1e80)
            # A state that is not read from this substate goes by the substate as a whole.
            views = self._layout.t[:, block]
            actual, steady = (_variances(views, p) + 1e-12 * np.trace(p) for p in aged)
            ratio = actual / np.maximum(steady, 1e-200)
            self._excesses[j, number] = ratio.clip(0, 1e24) - 1
        return self._excesses[j, number]

    def for_mote(self, read_out_count: int) -> bytes:
        """The file for a mote that holds this many read-outs, the usual one included. Its layout
        is given in the firmware's error_bars.py."""
        self._prepare(list(range(read_out_count)), _ALL_LAYERS)
        states = len(self._range)
        starts = np.zeros((read_out_count, states), "<u4")
        body = bytearray(starts.nbytes)
        index_columns: dict[tuple[int, int], int] = {}
        for read_out in range(read_out_count):
            table = self._tables[read_out]
            for i in self._states[read_out].tolist():
                alone = table.alone[:, :, i]
                sources = np.flatnonzero(alone.any(axis=0) | (table.own[:, i] > 0)).tolist()
                is_used = alone.any(axis=1) | (table.unpaired[:, i] != 0)
                layers = 1 + int(np.flatnonzero(is_used).max(initial=0))
                record = struct.pack("<HHff", len(sources), layers, self._range[i], table.fresh[i])
                record += _floats([table.paired[:layers, i], table.unpaired[:layers, i]])
                for j in sources:
                    if (j, i) not in index_columns:
                        index_columns[j, i] = len(body)
                        count = max(1, len(self._schedules[j].uncertainty_indices))
                        body += _floats(
                            [
                                self._excess(j, uncertainty_index)[i]
                                for uncertainty_index in range(count)
                            ]
                        )
                    record += struct.pack("<HIf", j, index_columns[j, i], table.own[j, i])
                    record += _floats(alone[:layers, j])
                starts[read_out, i] = len(body)
                body += record
        body[: starts.nbytes] = starts.tobytes()
        return bytes(body)


def _layers_of(ages: NDArray[Any]) -> int:
    """How many layers of age the oldest copy that was heard reaches into."""
    oldest = int(ages.max(initial=0, where=ages != OMEGA))
    return oldest and 1 + (oldest - 1).bit_length()


def _floats(values: Any) -> bytes:
    return np.asarray(values, "<f4").tobytes()
