"""Predicts an observer's error on a sample of the scenario's links, many cases at once.

It works on the error alone, so an unstable plant is no trouble. Its seeds are fixed: a design
depends only on its scenario.
"""

from collections.abc import Callable, Sequence

import numpy as np

from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.fusion import FusionPlan
from freshmote_sim.tables import Tables

from ..._scenario.model import Model
from ..maths.covariance import variances
from ..maths.observer import Noise, Observer
from ..maths.schedule import Schedule, has_uncertainty
from . import gaps
from .error_bars import ErrorBars
from .link_sample import NOISE_CASES, WORK, LinkSample

_GAP_CASES = 4096


class _ErrorDynamics:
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


def expected_error(
    observer: Observer, link_sample: LinkSample, noise: Noise, views: Floats
) -> Floats:
    """The RMS error over all nodes, in each of these combinations of the states.

    The error with fresh copies is known exactly. Only what the ages add is sampled, with the
    same noise on both sides, which takes most of the luck out of it.
    """
    layout = observer.layout
    t, covariance = views @ layout.t, observer.fresh_covariance(noise)
    if not np.isfinite(covariance).all():
        return np.full(len(t), np.inf)
    rng = np.random.default_rng(1)
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    fresh = root @ rng.standard_normal((len(root), NOISE_CASES))
    if observer.is_current:
        fresh = layout.a @ fresh  # a round begins from the prediction
    errors = np.repeat(fresh[:, None], link_sample.donors.shape[1], axis=1)
    fresh = fresh[:, None]
    reading_root = observer.reading_root(noise)
    kick = noise.kicks(layout.w)
    dynamics = _ErrorDynamics(observer, link_sample)
    all_fresh = LinkSample.perfect(len(layout.sources), 1)
    fresh_dynamics = _ErrorDynamics(observer, all_fresh)
    added = []
    with np.errstate(all="ignore"):
        for donors in link_sample.donors:
            kicks = kick @ rng.standard_normal((kick.shape[1], NOISE_CASES))
            reading_errors = reading_root @ rng.standard_normal((len(reading_root), NOISE_CASES))
            read, errors = dynamics.round(errors, donors, reading_errors)
            read_fresh, fresh = fresh_dynamics.round(fresh, all_fresh.donors[0], reading_errors)
            errors, fresh = errors - kicks[:, None], fresh - kicks[:, None]
            aged = t @ read.reshape(len(read), -1)
            added.append((aged**2).mean(axis=1) - ((t @ read_fresh[:, 0]) ** 2).mean(axis=1))
        exact = variances(t, covariance)
        return np.sqrt((exact + np.mean(added[len(added) // 5 :], axis=0)).clip(0))


def cost_of_waiting(model: Model, observer: Observer) -> Floats:
    """Per state, the factor by which radio.every raises the error on perfect links."""
    sources = len(observer.layout.sources)
    bars = ErrorBars(model, observer, [Schedule([], {})] * sources, FusionPlan())
    ages = np.repeat(np.arange(model.radio.every)[:, None], sources, axis=1)
    by_age = bars.deviations(ages, 0 * ages, 0) ** 2
    return np.sqrt(by_age.mean(axis=0) / np.maximum(by_age[0], 1e-300))


def error_with_gaps(
    model: Model,
    observer: Observer,
    link_sample: LinkSample,
    schedules: Sequence[Schedule],
    bars: ErrorBars,
    tables: Tables,
) -> Floats:
    """The same where gains follow stated gaps: the error bars, over the usual ages and indices."""
    rng = np.random.default_rng(1)
    link_ages = rng.choice(link_sample.settled_ages, _GAP_CASES)
    if not (link_sample.is_real or link_sample.is_current):
        link_ages = link_ages - 1  # fresh when the radios are on, as in expected_error
    ages = gaps.with_source_ages(model.plant, observer.readings, link_ages)
    indices = np.zeros_like(ages)
    for j, schedule in enumerate(schedules if has_uncertainty(model) else []):
        shares = np.array(list(schedule.usual_indices.values()))
        indices[:, j] = rng.choice(
            list(schedule.usual_indices), _GAP_CASES, p=shares / shares.sum()
        )
    weights = tables.weights_in_use(ages, indices, 0, tables.weight_counts.argmin())
    return np.sqrt(np.mean(bars.deviations(ages, indices, weights) ** 2, axis=0)) / model.range


def start_up_peaks(
    observer: Observer, link_sample: LinkSample, injections: Callable[[int], Floats] | None = None
) -> Floats:
    """The most that each word of z, and then of x, reaches from a start anywhere in range.

    An estimate is the state plus its error, and is also a linear map of the start. Each gives a
    bound. The second is the better before news arrives, and the first once the plant has grown.
    `injections` gives each round's gains, where they are not the observer's steady ones.
    """
    layout = observer.layout
    words, states = layout.w.shape
    views = np.vstack([np.eye(words), layout.t])
    own_size = abs(views @ layout.w).sum(axis=1)
    truth = layout.w
    errors = np.repeat(-truth[:, None], link_sample.donors.shape[1], axis=1)
    dynamics = _ErrorDynamics(observer, link_sample)
    rounds = max(8, int(WORK / (link_sample.donors.shape[1] * words**2 * states)))
    # The last round in range still predicts the next.
    peaks = np.maximum(own_size, abs(views @ layout.a @ layout.w).sum(axis=1))
    with np.errstate(all="ignore"):
        for k, donors in enumerate(link_sample.donors[:rounds]):
            injection = injections(k) if injections else None
            corrected, errors = dynamics.round(errors, donors, 0.0, injection)
            moments = [(corrected, truth)] if observer.is_current else []
            truth = layout.a @ truth
            for held, true in [*moments, (errors, truth)]:
                read = (layout.t @ held.reshape(words, -1)).reshape(states, -1, states)
                viewed = np.concatenate([held, read])
                sizes = abs(viewed).sum(axis=2)
                direct = abs(viewed + np.vstack([true, layout.t @ true])[:, None]).sum(axis=2)
                peaks = np.maximum(peaks, np.fmin(sizes + own_size[:, None], direct).max(axis=1))
            if k > max(layout.sizes) and (sizes.max(axis=1) < 0.01 * peaks).all():
                break
    return peaks
