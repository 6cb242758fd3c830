"""Plays an observer's error over a sample of the scenario's links, many cases at once.

It works on the error alone, so an unstable plant is no trouble. Its seeds are fixed: a design
depends only on its scenario.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from freshmote_sim.tables import OLDEST, OMEGA, Array

from .._scenario.model import Model
from .observer import Noise, Observer
from .splits import Layout

ROUNDS = 320
_WORK = 4e9  # multiply-adds for one rehearsal
_NOISE_CASES = 16


@dataclass(frozen=True)
class Weather:
    """Who took whose copy of each substate, and how old it was, over the sample."""

    sources: Array
    donors: Array  # (rounds, nodes, sources)
    ages: Array  # before each round's update
    is_real: bool  # False: the network was too large, and perfect links stand in for it

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "Weather":
        nodes, edges, sources = len(model.nodes), model.links.edges, np.array(layout.sources)
        per_round = max(nodes * len(layout.a) ** 2 * _NOISE_CASES, 50 * len(edges) * len(sources))
        if per_round * ROUNDS > 2 * _WORK:
            return cls._perfect(len(sources))
        delivered = model.links.start(np.random.default_rng(0))(0, ROUNDS)
        own = (sources, np.arange(len(sources)))
        ages = np.full((nodes, len(sources)), OMEGA)
        all_donors, all_ages = [], []
        for links in delivered:
            ages[own] = 0
            all_ages.append(ages)
            senders, receivers = edges[links].T
            keys = ages << 16
            np.minimum.at(keys, receivers, ages[senders] << 16 | senders[:, None] + 1)
            tags, ages = keys & 0xFFFF, keys >> 16
            all_donors.append(np.where(tags, tags - 1, np.arange(nodes)[:, None]))
            ages = ages + (ages < OLDEST)
        return cls(sources, np.array(all_donors), np.array(all_ages), True)

    @classmethod
    def _perfect(cls, count: int) -> "Weather":
        # Hearing all sources in every round, one node stands for them all.
        shape = (ROUNDS, 1, count)
        return cls(np.zeros(count, int), np.zeros(shape, int), np.zeros(shape, int), False)


class _Play:
    """errors is (words, nodes, cases)."""

    def __init__(self, observer: Observer, weather: Weather, cases: int) -> None:
        layout = observer.layout
        self._observer = observer
        self._within = np.where(layout.within_blocks, layout.a, 0)
        self._across = layout.a - self._within
        self._crossing = np.flatnonzero(self._across.any(axis=1))
        self._seen = np.arange(layout.unseen.start)
        self._substate = np.repeat(np.arange(len(layout.sizes)), layout.sizes)
        self._word_source = weather.sources[self._substate]
        self._c = np.vstack(layout.c)
        self._reading_source = np.repeat(weather.sources, [len(c) for c in layout.c])
        per_round = weather.donors.shape[1] * len(layout.a) ** 2 * cases
        self._donors = weather.donors[: max(8, int(_WORK / per_round))]

    def rounds(self) -> Iterator[Array]:
        return iter(self._donors)

    def step(self, errors: Array, donors: Array, reading_errors: Array | float) -> Array:
        words = len(errors)
        adopted = errors.copy()
        adopted[self._seen] = errors[self._seen[:, None], donors.T[self._substate]]
        following = self._within @ adopted.reshape(words, -1)
        following[self._crossing] += self._across[self._crossing] @ errors.reshape(words, -1)
        following = following.reshape(errors.shape)
        predicted = (self._c @ errors.reshape(words, -1)).reshape(len(self._c), *errors.shape[1:])
        surprise = reading_errors - predicted[np.arange(len(self._c)), self._reading_source]
        following[self._seen, self._word_source] += (self._observer.injection @ surprise)[
            self._seen
        ]
        return following


def expected_error(observer: Observer, weather: Weather, noise: Noise) -> Array:
    """Each state's RMS error over all nodes, as a share of range.

    The error with fresh copies is known exactly. Only what the ages add is sampled, with the
    same noise on both sides, which takes most of the luck out of it.
    """
    layout = observer.layout
    covariance = observer.fresh_covariance(noise)
    if not np.isfinite(covariance).all():
        return np.full(len(layout.t), np.inf)
    rng = np.random.default_rng(1)
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    fresh = root @ rng.standard_normal((len(root), _NOISE_CASES))
    errors = np.repeat(fresh[:, None], weather.donors.shape[1], axis=1)
    deviations = observer.of_sources(noise.readings)[:, None]
    kick = layout.w * noise.process
    play = _Play(observer, weather, _NOISE_CASES)
    added = []
    with np.errstate(all="ignore"):
        for donors in play.rounds():
            kicks = kick @ rng.standard_normal((kick.shape[1], _NOISE_CASES))
            reading_errors = deviations * rng.standard_normal((len(deviations), _NOISE_CASES))
            errors = play.step(errors, donors, reading_errors) - kicks[:, None]
            fresh = observer.closed_loop @ fresh + observer.injection @ reading_errors - kicks
            aged = layout.t @ errors.reshape(len(errors), -1)
            added.append((aged**2).mean(axis=1) - ((layout.t @ fresh) ** 2).mean(axis=1))
        exact = ((layout.t @ covariance) * layout.t).sum(axis=1)
        return np.sqrt((exact + np.mean(added[len(added) // 5 :], axis=0)).clip(0))


def start_up_peaks(observer: Observer, weather: Weather) -> Array:
    """The most that each word of z, and then of x, reaches from a start anywhere in range.

    An estimate is the state plus its error, and is also a linear map of the start. Each gives a
    bound. The second is the better before news arrives, and the first once the plant has grown.
    """
    layout = observer.layout
    words, states = layout.w.shape
    views = np.vstack([np.eye(words), layout.t])
    own_size = abs(views @ layout.w).sum(axis=1)
    truth = layout.w
    errors = np.repeat(-truth[:, None], weather.donors.shape[1], axis=1)
    play = _Play(observer, weather, states)
    # The last round in range still predicts the next.
    peaks = np.maximum(own_size, abs(views @ layout.a @ layout.w).sum(axis=1))
    with np.errstate(all="ignore"):
        for k, donors in enumerate(play.rounds()):
            errors, truth = play.step(errors, donors, 0.0), layout.a @ truth
            read = (layout.t @ errors.reshape(words, -1)).reshape(states, -1, states)
            viewed = np.concatenate([errors, read])
            sizes = abs(viewed).sum(axis=2)
            direct = abs(viewed + np.vstack([truth, layout.t @ truth])[:, None]).sum(axis=2)
            peaks = np.maximum(peaks, np.fmin(sizes + own_size[:, None], direct).max(axis=1))
            if k > max(layout.sizes) and (sizes.max(axis=1) < 0.01 * peaks).all():
                break
    return peaks
