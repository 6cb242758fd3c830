"""Predicts an observer's error on a sample of the scenario's links, many cases at once.

It works on the error alone, so an unstable plant is no trouble. Its seeds are fixed: a design
depends only on its scenario.
"""

from collections.abc import Callable, Sequence

import numpy as np

from freshmote_sim.arrays import Floats
from freshmote_sim.fusion import FusionPlan
from freshmote_sim.tables import Tables

from ..._scenario.model import Model
from ..maths.covariance import variances
from ..maths.observer import Noise, Observer
from ..maths.schedule import Schedule, has_uncertainty
from . import gaps
from .error_bars import ErrorBars
from .error_dynamics import ErrorDynamics
from .link_sample import NOISE_CASES, WORK, LinkSample

_GAP_CASES = 4096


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
    dynamics = ErrorDynamics(observer, link_sample)
    all_fresh = LinkSample.perfect(len(layout.sources), 1)
    fresh_dynamics = ErrorDynamics(observer, all_fresh)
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
    dynamics = ErrorDynamics(observer, link_sample)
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
