"""Each state's standard deviation, given the ages and uncertainty indices of a node's copies.

The exact variance depends on the whole history of the links. This model of it is a sum over the
sources, of entries from small tables:

    variance = fresh + sum over j of (growth_j(age) + excess_j(index) (own_j + growth_j(age)))

`fresh` is the variance when every copy is fresh, and `own` is one copy's part of it. `growth` is
what a copy's age adds while the others are fresh. Copies that are all old share their errors, so it
is raised wherever the sum would then fall short. A mote does the same sum, in rule/error_bars.py.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_sim.ages import OMEGA
from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.fusion import FusionPlan

from ..._scenario.model import Model
from ..maths.covariance import Lyapunov, variances
from ..maths.observer import Noise, Observer
from ..maths.schedule import Schedule

_AGES = np.array([0, *(1 << power for power in range(17))])  # growth is linear between these
_LEAST_SHARE: float = stock_firmware().rule.error_bars.LEAST_SHARE
_WORK = 2e8  # sources x words cubed, for following each silent source through the whole observer
_MOST_VARIANCE = 1e12  # in ranges squared: an unstable plant's would overflow
_NEGLIGIBLE = 1e-4  # of a variance
_CHUNK_VALUES = 1 << 16


@dataclass(frozen=True)
class _Tables:
    """Variances, in ranges squared. A row is a state under one set of fusion weights."""

    fresh: Floats  # (rows,)
    own: Floats  # (sources, rows)
    growth: Floats  # (sources, ages, rows)
    unheard: Floats  # (sources, rows): in place of the growth, for a source that was never heard
    counts: NDArray[np.bool_]  # (sources, rows): the source's terms are not negligible


class ErrorBars:
    """Tables are made when they are first needed."""

    def __init__(
        self, model: Model, observer: Observer, schedules: Sequence[Schedule], fusion: FusionPlan
    ) -> None:
        self._range = model.range
        self._observer, self._layout, self._schedules = observer, observer.layout, schedules
        self._noise = Noise.floored(model)
        self._excess = cache(self._excess_of)
        self._coasting = cache(self._coasting_of)
        self._views = np.vstack([self._layout.t, *(one.t[one.states] for one in fusion.weights)])
        # (sets of weights, states): a set has rows of its own only for the states that it serves.
        self._rows = np.tile(np.arange(len(model.range)), (1 + len(fusion.weights), 1))
        for number, one in enumerate(fusion.weights, 1):
            self._rows[number, one.states] = self._rows.max() + 1 + np.arange(len(one.states))

    def deviations(self, ages: NDArray[Any], indices: NDArray[Any], weights: Any) -> Floats:
        """(..., states), in the states' units. The ages and uncertainty indices are (..., sources),
        and `weights` is as `Tables.weights_in_use` gives it."""
        ages, states = np.asarray(ages), len(self._range)
        shape = (*ages.shape[:-1], states)
        indices = np.broadcast_to(indices, ages.shape).reshape(-1, ages.shape[-1])
        ages = ages.reshape(indices.shape)
        rows = self._rows[np.broadcast_to(weights, shape).reshape(-1, states), np.arange(states)]
        found = np.empty(rows.shape)
        length = max(1, _CHUNK_VALUES // states)
        for part in (slice(first, first + length) for first in range(0, len(found), length)):
            found[part] = self._sum(ages[part], indices[part], rows[part])
        found[(ages == OMEGA).all(axis=1)] = 1
        return (np.sqrt(found) * self._range).reshape(shape)

    def _sum(self, ages: NDArray[Any], indices: NDArray[Any], all_rows: Indices) -> Floats:
        tables = self._tables
        total = tables.fresh[all_rows]
        for j, states in enumerate(self._informed):
            rows, age = all_rows[:, states], ages[:, j, None]
            at = np.searchsorted(_AGES, age, "right") - 1
            below, above = tables.growth[j][at, rows], tables.growth[j][at + 1, rows]
            added = below + (above - below) * ((age - _AGES[at]) / np.diff(_AGES)[at])
            held, which = np.unique(indices[:, j], return_inverse=True)
            excess = np.array([self._excess(j, index)[states] for index in held.tolist()])
            unheard = tables.unheard[j][rows]
            if excess.any():  # no uncertainty index is worse than knowing only the range
                added += np.minimum(excess[which] * (tables.own[j][rows] + added), unheard)
            total[:, states] += np.where(age == OMEGA, unheard, added)
        return np.maximum(total, _LEAST_SHARE * tables.fresh[all_rows])

    @cached_property
    def _informed(self) -> list[Indices]:
        """Per source, the states for which it counts under any weights."""
        return [np.flatnonzero(counts[self._rows].any(axis=0)) for counts in self._tables.counts]

    @cached_property
    def _tables(self) -> _Tables:
        layout, views = self._layout, self._views
        fresh = variances(views, self._fresh).clip(0, _MOST_VARIANCE)
        own, unheard = np.empty((2, len(layout.blocks), len(views)))
        growth = np.empty((len(layout.blocks), len(_AGES), len(views)))
        for j, block in enumerate(layout.blocks):
            own[j] = variances(views[:, block], self._fresh[block, block]).clip(0, _MOST_VARIANCE)
            unheard[j] = variances(views[:, block], layout.w[block] @ layout.w[block].T)
            growth[j] = self._growth_alone(j)
        together = _growth(views, Lyapunov(layout.a, layout.a, self._kicks), self._fresh)
        growth += 1e-12 * together  # what no source causes alone is shared evenly
        growth *= np.maximum(together / np.maximum(growth.sum(axis=0), 1e-200), 1)
        np.maximum.accumulate(growth, axis=1, out=growth)
        unheard *= np.maximum((1 - fresh) / np.maximum(unheard.sum(axis=0), _NEGLIGIBLE), 1)
        counts = (own > _NEGLIGIBLE * fresh) | (unheard > _NEGLIGIBLE * unheard.max(axis=0))
        counts |= (growth > _NEGLIGIBLE * (fresh + growth.max(axis=0))).any(axis=1)
        growth *= counts[:, None]
        return _Tables(fresh, own * counts, growth, unheard * counts, counts)

    @cached_property
    def _fresh(self) -> Floats:
        covariance = self._observer.fresh_covariance(self._noise)
        return np.nan_to_num(covariance, nan=_MOST_VARIANCE).clip(-1e80, 1e80)

    @cached_property
    def _kicks(self) -> Floats:
        kicks = self._noise.kicks(self._layout.w)
        return kicks @ kicks.T

    def _coasting_of(self, j: int) -> Lyapunov:
        """Substate j with no readings. What is wrong in the others counts as noise."""
        block = self._layout.blocks[j]
        step, pull = self._layout.a[block, block], self._layout.a[block].copy()
        pull[:, block] = 0
        used = np.flatnonzero(pull.any(axis=0))
        from_others = pull[:, used] @ self._fresh[np.ix_(used, used)] @ pull[:, used].T
        return Lyapunov(step, step, self._kicks[block, block] + from_others)

    def _growth_alone(self, j: int) -> Floats:
        """While source j is silent and the others are fresh."""
        layout, block = self._layout, self._layout.blocks[j]
        is_apart = layout.kind == "fused" and not layout.unobserved  # nothing else uses its copy
        if is_apart or len(layout.sizes) * len(layout.a) ** 3 > _WORK:
            return _growth(self._views[:, block], self._coasting(j), self._fresh[block, block])
        step, noise = self._observer.while_silent(j, self._noise)
        return _growth(self._views, Lyapunov(step, step, noise), self._fresh)

    def _excess_of(self, j: int, index: int) -> Floats:
        """Per state, the share by which an index raises source j's part, at its typical age."""
        observer, uncertainties = self._observer, self._schedules[j].uncertainties
        if not uncertainties or not (index or (observer.shares[observer.readings[j]] < 1).any()):
            return np.zeros(len(self._range))
        block, stated = self._layout.blocks[j], uncertainties[index]
        starts = stated.covariance, self._fresh[block, block]
        aged = [self._coasting(j)(covariance, int(stated.age)) for covariance in starts]
        # A state that is not read from this substate goes by the substate as a whole.
        actual, steady = (variances(self._layout.t[:, block], p) + 1e-12 * p.trace() for p in aged)
        return (actual / np.maximum(steady, 1e-200)).clip(0, 1e24) - 1

    def for_mote(self, sets: int) -> bytes:
        """The file for a mote that holds this many sets of weights, the usual one included. Its
        layout is given in the firmware's error_bars.py."""
        tables, rows = self._tables, self._rows[:sets]
        starts = np.zeros(rows.shape, "<u4")
        body = bytearray(starts.nbytes)

        @cache
        def place_of_excesses(j: int, state: int) -> int:
            place, count = len(body), max(1, len(self._schedules[j].uncertainties))
            body.extend(_floats([self._excess(j, index)[state] for index in range(count)]))
            return place

        for row, first in zip(*np.unique(rows, return_index=True), strict=True):
            state = int(first) % len(self._range)
            sources = np.flatnonzero(tables.counts[:, row]).tolist()
            growth = tables.growth[:, :, row].astype(np.float32)
            ages = 1 + int((growth == growth[:, -1:]).all(axis=0).argmax())
            record = struct.pack("<HHff", len(sources), ages, self._range[state], tables.fresh[row])
            for j in sources:
                record += struct.pack("<HI", j, place_of_excesses(j, state))
                record += _floats([tables.own[j, row], tables.unheard[j, row], *growth[j, :ages]])
            starts[rows == row] = len(body)
            body.extend(record)
        body[: starts.nbytes] = starts.tobytes()
        return bytes(body)


def _growth(views: Floats, rounds: Lyapunov, covariance: Floats) -> Floats:
    """(ages, views): by how much their variances have grown at each of _AGES."""
    found = [variances(views, covariance)]
    for wait in np.diff(_AGES).tolist():
        covariance = rounds(covariance, wait)
        found.append(variances(views, covariance))
    reached = np.maximum.accumulate(np.minimum(found, _MOST_VARIANCE))
    return reached - reached[0]


def _floats(values: Any) -> bytes:
    return np.asarray(values, "<f4").tobytes()
