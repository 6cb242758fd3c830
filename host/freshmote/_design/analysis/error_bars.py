"""Each state's standard deviation, from what a node knows of its copies and of the sensors.

The exact variance depends on the whole history of the links. This model of it is a sum over the
sources j, of entries from small tables:

    variance = sum of scale_j (part_j + growth_j + excess_j (own_j + growth_j)) + start_j own_j
               + (sum over the sensors of influence times bias)**2

`part` is a source's part of the variance when every copy is fresh, and `own` is what its copy alone
would give. `growth` is what its age adds while the others are fresh. Copies that are all old share
their errors, so it is raised wherever the sum would then fall short. `excess` follows from its
uncertainty index, and `start` from the rounds since the start (start_error.py). Scales and biases
come from diagnosis. A mote does the same sum, in rule/error_bars.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_sim.ages import OLDEST, OMEGA
from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.fusion import FusionPlan
from freshmote_sim.health import Diagnosis

from ..._scenario.model import Model
from ..maths.covariance import Lyapunov, variances
from ..maths.observer import Noise, Observer
from ..maths.schedule import Schedule
from . import start_error
from .link_sample import LinkSample

AGES = np.array([0, *(1 << power for power in range(17))])  # growth is linear between these
_LEAST_SHARE = 2.0 ** -stock_firmware().rule.error_bars.LEAST_SHARE_BITS
_WORK = 2e8  # sources x words cubed, for following each silent source through the whole observer
_MOST_VARIANCE = 1e12  # in ranges squared: an unstable plant's would overflow
_MOST_RATIO = 1e24
_AGE_QUANTILES = (0.125, 0.375, 0.625, 0.875)
_NEGLIGIBLE = 1e-4  # of a variance
_CHUNK_VALUES = 1 << 16


@dataclass(frozen=True)
class Terms:
    """Variances, in ranges squared. A row is a state under one set of fusion weights."""

    fresh: Floats  # (rows,)
    own: Floats  # (sources, rows)
    growth: Floats  # (sources, ages, rows)
    unheard: Floats  # (sources, rows): in place of the growth, for a source that was never heard
    counts: NDArray[np.bool_]  # (sources, rows): the source's terms are not negligible

    @cached_property
    def parts(self) -> Floats:
        """(sources, rows): of `fresh`."""
        own = self.own + 1e-200 * self.counts
        return own / np.maximum(own.sum(axis=0), 1e-250) * self.fresh


class ErrorBars:
    """Tables are made when they are first needed. With no `links`, they leave out the start."""

    def __init__(
        self,
        model: Model,
        observer: Observer,
        schedules: Sequence[Schedule],
        fusion: FusionPlan,
        links: LinkSample | None = None,
    ) -> None:
        self._model, self._range, self._links = model, model.range, links
        self._observer, self._layout, self._schedules = observer, observer.layout, list(schedules)
        self.readings = observer.readings
        self._noise = Noise.floored(model)
        self.ratio = cache(self._ratio_of)
        self.signs = cache(self._signs_of)
        self.factors_for_gaps = cache(self._factors_for_gaps_of)
        self._coasting = cache(self._coasting_of)
        self._views = np.vstack([self._layout.t, *(one.t[one.states] for one in fusion.weights)])
        # (sets of weights, states): a set has rows of its own only for the states that it serves.
        self.rows = np.tile(np.arange(len(model.range)), (1 + len(fusion.weights), 1))
        for number, one in enumerate(fusion.weights, 1):
            self.rows[number, one.states] = self.rows.max() + 1 + np.arange(len(one.states))
        # A mote has no room for every row's ratios. The usual rows and those for the start have
        # their own, and each of the others takes those of one of these for the same state.
        self._ratio_views, self.ratio_rows = self._rows_with_ratios(fusion)

    def _rows_with_ratios(self, fusion: FusionPlan) -> tuple[Floats, Indices]:
        like = np.empty(len(self._views), np.int64)
        like[self.rows] = np.arange(len(self._range))
        for number, one in enumerate(fusion.weights, 1):
            if not one.sources:
                like[self.rows[number]] = self.rows[number]
        kept, places = np.unique(like, return_inverse=True)
        return self._views[kept], places

    def deviations(
        self,
        ages: Any,
        indices: Any,
        weights: Any,
        uptimes: Any = OLDEST,
        diagnosis: Diagnosis | None = None,
        reports: Any = None,
    ) -> Floats:
        """(..., states), in the states' units.

        The ages and uncertainty indices are (..., sources), and `weights` is as
        `Tables.weights_in_use` gives it. `reports` are those of a `diagnosis`.
        """
        ages, states = np.asarray(ages, np.int64), len(self._range)
        shape = (*ages.shape[:-1], states)
        indices = np.broadcast_to(indices, ages.shape).reshape(-1, ages.shape[-1])
        scales = np.ones(indices.shape)
        if diagnosis:
            reports = np.reshape(reports, (len(indices), -1))
            silences = diagnosis.lengthened(ages.reshape(indices.shape), reports)
            ages = silences[:, : len(self.readings)].reshape(ages.shape)
            by_reading = diagnosis.scales(reports)
            scales = np.column_stack([by_reading[:, span].max(axis=1) for span in self.readings])
        times = (np.expand_dims(uptimes, -1) - ages).clip(0).reshape(indices.shape)
        ages = ages.reshape(indices.shape)
        rows = self.rows[np.broadcast_to(weights, shape).reshape(-1, states), np.arange(states)]
        found = np.empty(rows.shape)
        length = max(1, _CHUNK_VALUES // states)
        for part in (slice(first, first + length) for first in range(0, len(found), length)):
            found[part] = self._sum(
                ages[part], indices[part], times[part], scales[part], rows[part]
            )
        if diagnosis:
            found += self._biased(diagnosis.biases(reports), rows) ** 2
        found[(ages == OMEGA).all(axis=1)] = 1
        return (np.sqrt(found) * self._range).reshape(shape)

    def _sum(
        self, ages: Indices, indices: Indices, times: Indices, scales: Floats, all_rows: Indices
    ) -> Floats:
        terms = self.terms
        total = terms.fresh[all_rows]
        for j, states in enumerate(self._informed):
            rows, age, time = all_rows[:, states], ages[:, j, None], times[:, j]
            at = np.searchsorted(AGES, age, "right") - 1
            below, above = terms.growth[j][at, rows], terms.growth[j][at + 1, rows]
            added = below + (above - below) * ((age - AGES[at]) / np.diff(AGES)[at])
            unheard = terms.unheard[j][rows]
            held = np.flatnonzero(np.bincount(indices[:, j]))
            which = held.searchsorted(indices[:, j])
            ratios = np.array([self.ratio(j, index) for index in held.tolist()])
            if (ratios != 1).any():  # no uncertainty index is worse than knowing only the range
                ratios = ratios[which[:, None], self.ratio_rows[rows]]
                ratios *= self._for_gaps(j, indices[:, j], time)[:, None]
                added += np.minimum((ratios - 1) * (terms.own[j][rows] + added), unheard)
            if (scales[:, j] != 1).any():
                added += (scales[:, j, None] - 1) * (terms.parts[j][rows] + added).clip(0)
            starts = self.starts[j]
            cases = np.flatnonzero(time < start_error.TIMES[len(starts)])
            classes, early = start_error.time_class(time[cases, None]), rows[cases]
            added[cases] += starts[classes, self.ratio_rows[early]] * terms.own[j][early]
            total[:, states] += np.where(age == OMEGA, unheard, added)
        return np.maximum(total, _LEAST_SHARE * terms.fresh[all_rows])

    def _for_gaps(self, j: int, indices: Indices, times: Indices) -> Floats:
        found, signs = np.ones(len(indices)), self.signs(j)
        columns, classes = signs.columns(indices, times), start_error.time_class(times) // 2
        on_time = 0 if self._model.plant.missing[self._observer.readings[j]].any() else 1
        is_early = classes <= start_error.time_class(np.array(signs.horizon)) // 2
        cases = np.flatnonzero((columns > on_time) & is_early)
        if len(cases):
            factors = self.factors_for_gaps(j)
            cases = cases[classes[cases] < len(factors)]
            found[cases] = factors[classes[cases], columns[cases]]
        return found

    def _biased(self, biases: Floats, rows: Indices) -> Floats:
        """Biases may well have one cause, so they add up as they are."""
        total = np.zeros(rows.shape)
        for reading in np.flatnonzero(biases.any(axis=0)):
            total += biases[:, reading, None] * self.influences[reading][rows]
        return total

    @cached_property
    def influences(self) -> Floats:
        """(readings, rows): how far a lasting error of one in a reading moves a row, in ranges."""
        observer, found = self._observer, np.zeros((len(self._model.plant.c), len(self._views)))
        rest = np.eye(len(observer.closed_loop)) - observer.closed_loop
        moved = np.linalg.lstsq(rest, observer.injection, rcond=1e-13)[0]
        # A rate comes back to the truth, but the first round's move is an error too.
        sizes = np.maximum(abs(self._views @ moved), abs(self._views @ observer.injection))
        found[observer.of_sources(np.arange(len(found)))] = sizes.T
        for counts, span in zip(self.terms.counts, observer.readings, strict=True):
            found[span] *= counts
        return found

    @cached_property
    def _informed(self) -> list[Indices]:
        """Per source, the states for which it counts under any weights."""
        return [np.flatnonzero(counts[self.rows].any(axis=0)) for counts in self.terms.counts]

    @cached_property
    def terms(self) -> Terms:
        layout, views = self._layout, self._views
        fresh = variances(views, self._fresh).clip(0, _MOST_VARIANCE)
        own, unheard = np.empty((2, len(layout.blocks), len(views)))
        growth = np.empty((len(layout.blocks), len(AGES), len(views)))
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
        return Terms(fresh, own * counts, growth, unheard * counts, counts)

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

    def _ratio_of(self, j: int, index: int) -> Floats:
        """Per row with ratios, by how much an index raises source j's part, at its typical age."""
        observer, uncertainties = self._observer, self._schedules[j].uncertainties
        if not uncertainties or not (index or (observer.shares[observer.readings[j]] < 1).any()):
            return np.ones(len(self._ratio_views))
        block, stated = self._layout.blocks[j], uncertainties[index]
        starts = stated.covariance, self._fresh[block, block]
        return self._over(j, *(self._coasting(j)(one, int(stated.age)) for one in starts))

    def _over(self, j: int, covariance: Floats, steady: Floats) -> Floats:
        """A row that is not read from substate j goes by the substate as a whole."""
        views = self._ratio_views[:, self._layout.blocks[j]]
        above, below = (variances(views, p) + 1e-12 * p.trace() for p in (covariance, steady))
        return (above / np.maximum(below, 1e-200)).clip(0, _MOST_RATIO)

    @cached_property
    def starts(self) -> Floats:
        """(sources, classes of time, rows with ratios)."""
        blocks, views = self._layout.blocks, self._ratio_views
        if self._links is None:
            return np.zeros((len(blocks), 0, len(views)))
        initial = start_error.InitialError(
            self._model, self._observer, self._schedules, self._links
        )
        own = np.array([variances(views[:, b], self._fresh[b, b]) for b in blocks])
        found = []
        # As a copy ages, what is wrong in one word spreads to the others.
        ages = np.quantile(self._links.settled_ages, _AGE_QUANTILES).clip(0, 64).astype(int)
        steps = [np.linalg.matrix_power(self._layout.a, age) for age in ages]
        for at_source in initial.roots(np.diag(self._fresh)):
            root = np.hstack([step @ at_source for step in steps]) / np.sqrt(len(steps))
            pairs = enumerate(blocks)
            ratios = [self._over(j, root[b] @ root[b].T, self._fresh[b, b]) for j, b in pairs]
            # All copies begin with the same error, so their parts may add up or cancel.
            whole = ((views @ root) ** 2).sum(axis=1)
            found.append(ratios * (whole / np.maximum((ratios * own).sum(axis=0), 1e-200)))
        return np.reshape(found, (-1, *own.shape)).swapaxes(0, 1).clip(0, _MOST_RATIO)

    def _signs_of(self, j: int) -> start_error.Signs:
        schedule = self._schedules[j]
        if self._links is None:
            schedule = replace(schedule, is_quick=False)
        return start_error.Signs.of(self._model, self._observer, j, schedule)

    def _factors_for_gaps_of(self, j: int) -> Floats:
        states = len(self._range)
        shares = self.terms.parts[j, :states] / np.maximum(self.terms.fresh[:states], 1e-200)
        views = self._layout.t[shares >= shares.max() / 2, self._layout.blocks[j]]
        schedule = self._schedules[j]
        return start_error.factors_for_gaps(self._model, self._observer, j, schedule, views)


def _growth(views: Floats, rounds: Lyapunov, covariance: Floats) -> Floats:
    """(ages, views): by how much their variances have grown at each of AGES."""
    found = [variances(views, covariance)]
    for wait in np.diff(AGES).tolist():
        covariance = rounds(covariance, wait)
        found.append(variances(views, covariance))
    reached = np.maximum.accumulate(np.minimum(found, _MOST_VARIANCE))
    return reached - reached[0]
