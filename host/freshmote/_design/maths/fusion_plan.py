"""Chooses the weights that a fused split holds besides its usual ones, and when each serves.

The usual weights suit the ages that the links give, and sources that have settled. The host follows
the copies' covariance as some sources' copies grow old, and through the phases of the start. Where
the weights so far would cost some state or sensor too much, it adds the ones that help most.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice

import numpy as np
import scipy.linalg

from freshmote_sim.ages import OLDEST, OMEGA
from freshmote_sim.arrays import Floats, Indices, Mask
from freshmote_sim.fusion import LONGEST_HORIZON, MOST_RELIANCE, FusionPlan, Weights

from ..._scenario.model import Model
from . import fusion
from .copies import Copies
from .observer import Observer
from .schedule import Schedule


@dataclass(frozen=True)
class _Effort:
    """How closely weights follow one set of sources as their copies grow old, or the start."""

    tolerance: (
        float  # the variance left in any state or sensor, over the least that any would leave
    )
    most_steps: int
    most_ages: int  # at which weights are tried
    ranks: tuple[int, int]  # of the first step and of later ones; a board takes the lowest first


_ONE_SOURCE = _Effort(1.12, 5, 20, (0, 3))
_START = _Effort(1.5, 5, 1, (1, 1))
_ALL_BUT_ONE = _Effort(1.3, 2, 10, (2, 5))  # what a mote with no radio needs
_SEVERAL = _Effort(1.3, 1, 7, (4, 4))
_START_NEEDED_FROM, _START_NEEDED_AT = 32, 4.0  # from this round on, this variance over all states
_FIRST_PHASE = 8  # rounds; before it, news has hardly spread
_ROW_SHARE = 0.01  # a state keeps its usual row if that adds less than this share to any variance
_AGES = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 512, 1024, 4096, 16384)
_BEYOND_ANY_SCALE = 1e4  # a variance, in ranges squared, of a copy that has long since saturated
_WORK = 6e9  # words cubed, summed over the weights that are tried
_SETS_COEFFICIENTS = 1 << 14  # in all, for pairs of sources and larger sets
_MOST_SETS = 40


@dataclass(frozen=True)
class _Step:
    rank: int
    weights: Weights


def plan_for(
    model: Model, observer: Observer, copies: Copies, schedules: list[Schedule]
) -> FusionPlan:
    layout = observer.layout
    if layout.is_shared.sum() <= len(layout.t):
        return FusionPlan()  # no two sources overlap
    with np.errstate(all="ignore"):
        return _Planner(model, observer, copies, schedules).plan()


class _Planner:
    def __init__(
        self, model: Model, observer: Observer, copies: Copies, schedules: list[Schedule]
    ) -> None:
        self._model, self._observer, self._copies = model, observer, copies
        self._layout = layout = observer.layout
        self._seen = slice(0, layout.unseen.start)
        self._views = model.views
        self._floor = 1e-9 * self._variances(layout.t, copies.usual).clip(0) + 1e-24
        self._phases, self._excesses = _start_up_phases(observer, copies, schedules)
        self._steps: list[_Step] = []
        self._tries = int(_WORK / self._seen.stop**3)  # weights that may still be tried
        self._most_ages = max(2, self._tries // (2 * len(layout.sizes)))
        # How fast each state's variance grows while each source is silent, with the usual weights.
        growth = [_variances(layout.t[:, b], copies.kicks[b, b]) for b in layout.blocks]
        self._reliance = np.array(growth) / (np.sum(growth, axis=0) + 1e-300)

    def plan(self) -> FusionPlan:
        self._add_start()
        count = len(self._layout.sizes)
        order = np.argsort(-self._reliance.sum(axis=1).round(9), kind="stable").tolist()
        for sources in dict.fromkeys([*((j,) for j in order), *self._read_together()]):
            self._add_old(sources, _ONE_SOURCE)
        for kept in order if count > 2 else []:
            if self._tries > 0:
                self._add_old(tuple(j for j in range(count) if j != kept), _ALL_BUT_ONE)
        before = len(self._steps)
        sets = chain(*(combinations(range(count), size) for size in range(2, count - 1)))
        for sources in islice(sets, _MOST_SETS):
            rows = sum(len(step.weights.states) for step in self._steps[before:])
            if self._tries <= 0 or rows * self._layout.is_shared.sum() > _SETS_COEFFICIENTS:
                break
            self._add_old(sources, _SEVERAL)
        weights = [step.weights for step in sorted(self._steps, key=lambda step: step.rank)]
        if all((one.ages == one.ages[0]).all() for one in weights):
            return self._plan_of(
                [replace(one, ages=one.ages[:1]) for one in weights], FusionPlan().phases
            )
        return self._plan_of(weights, self._phases)

    @staticmethod
    def _plan_of(weights: list[Weights], phases: Indices) -> FusionPlan:
        lasting = [one.ages[0, 0] for one in weights if one.ages[0, 0] < one.ages[0, 1] == OMEGA]
        return FusionPlan(weights, phases, min(int(max(lasting, default=0)), LONGEST_HORIZON))

    def _read_together(self) -> list[tuple[int, ...]]:
        """Sources with the same node.every grow old together."""
        every = np.array([self._model.plant.every[rows].min() for rows in self._observer.readings])
        return [tuple(np.flatnonzero(every == m).tolist()) for m in np.unique(every[every > 1])]

    def _variances(self, t: Floats, covariance: Floats) -> Floats:
        """Of each state, and then of what each sensor measures."""
        return _variances(self._views @ t[:, self._seen], covariance)

    def _add_start(self) -> None:
        """The usual weights trust each source with what it sees faintly, which it knows well only
        once it has settled. Until then those words hold magnified noise."""
        if len(self._excesses) == 1:
            return
        covariances = [self._copies.usual + excess for excess in self._excesses]
        tried = [self._layout.t, *self._best_for(covariances[1:])]
        usual, *variances = [np.array([self._variances(t, c) for c in covariances]) for t in tried]
        late = np.s_[1 : -int(np.log2(_START_NEEDED_FROM / _FIRST_PHASE)), : len(self._layout.t)]
        least = np.min([usual, *variances], axis=0)[late].sum(axis=1)
        if not (usual[late].sum(axis=1) > _START_NEEDED_AT * least).any():
            return
        states = self._rows_that_matter(tried[1:], covariances[1:])
        for at, serves in self._helpful(usual[:, None], np.array(variances)[:, :, None], _START):
            serves[0] = False
            ages = np.where(serves, [0, OMEGA], 0)
            weights = self._weights((), ages, states, 0 * states, tried[1 + at])
            self._steps.append(_Step(_START.ranks[0], weights))

    def _best_for(self, covariances: list[Floats]) -> Iterator[Floats]:
        for covariance in covariances:
            self._tries -= 1
            try:
                yield fusion.best(self._layout, covariance)
            except np.linalg.LinAlgError:
                yield self._layout.t

    def _ages_for(self, sources: tuple[int, ...], most: int) -> list[int]:
        """From where the usual weights may cease to do, for as long as the copies' error grows."""
        observer, link_ages = self._observer, self._copies.ages[:, list(sources)].min(axis=1)
        first = int(np.median(link_ages)) + 1
        if all((observer.shares[observer.readings[j]] < 1).all() for j in sources):
            first = 0
        elif not observer.is_current:
            first = int(link_ages.max()) + 1  # the paper's round keeps one read-out for its links
        ages, before = [first], self._copies.spreads(first)
        for age in (age for age in _AGES if age > first):
            spreads = self._copies.spreads(age)
            is_old = np.isin(self._copies.source_of_word, sources)
            if spreads[is_old].max() > _BEYOND_ANY_SCALE or (spreads < 1.02 * before)[is_old].all():
                break
            ages, before = [*ages, age], spreads
        return ages[:: -(-len(ages) // min(most, self._most_ages))]

    def _add_old(self, sources: tuple[int, ...], effort: _Effort) -> None:
        """Adds the weights for these sources' old copies."""
        layout, ages = self._layout, self._ages_for(sources, effort.most_ages)
        covariances = [self._copies.with_old(sources, age) for age in ages]
        tried = list(self._best_for(covariances))
        lasting = None
        if len(sources) < len(layout.sizes):
            with suppress(np.linalg.LinAlgError):
                tried.append(fusion.without(layout, self._copies.usual, sources))
                lasting = len(ages)
        if lasting is not None:
            # In the end a copy may be anywhere in range, whatever the model says.
            ages.append(min(4 * ages[-1] + 1, OLDEST))
            is_old = np.isin(self._copies.source_of_word, sources)
            covariances.append(covariances[-1] + np.diag(is_old))
        states = self._rows_that_matter(tried, covariances)
        if not len(states):
            return
        reliance = np.ceil(self._reliance[list(sources)].sum(axis=0)[states] * MOST_RELIANCE)
        reliance = reliance.clip(1, MOST_RELIANCE).astype(np.int64)
        variances = np.array([self._in_each_phase(t, covariances) for t in tried])
        between = np.sqrt(np.multiply(ages[:-1], ages[1:])).astype(int) + 1
        edges = np.array([ages[0], *between, OMEGA])
        held = self._variances_so_far(sources, ages, covariances)
        for turn, (at, serves) in enumerate(self._helpful(held, variances, effort, lasting)):
            spans = [np.flatnonzero(row) for row in serves]
            bounds = np.array([edges[[s[0], s[-1] + 1]] if len(s) else [0, 0] for s in spans])
            weights = self._weights(sources, bounds, states, reliance, tried[at])
            self._steps.append(_Step(effort.ranks[turn > 0], weights))

    def _in_each_phase(self, t: Floats, covariances: list[Floats]) -> Floats:
        """(phases, covariances, views)"""
        views = self._views @ t[:, self._seen]
        at_start = np.array([_variances(views, excess) for excess in self._excesses])
        return at_start[:, None] + [_variances(views, covariance) for covariance in covariances]

    def _weights(
        self, sources: tuple[int, ...], ages: Indices, states: Indices, reliance: Indices, t: Floats
    ) -> Weights:
        whole = self._layout.t.copy()
        whole[states] = t[states]
        return Weights(sources, ages, states, reliance, whole)

    def _rows_that_matter(self, tried: list[Floats], covariances: list[Floats]) -> Indices:
        matters = np.zeros(len(self._layout.t), bool)
        for t, covariance in zip(tried, covariances, strict=True):
            added = self._views**2 * _variances((t - self._layout.t)[:, self._seen], covariance)
            allowed = _ROW_SHARE * (self._variances(t, covariance) + self._floor)
            matters |= (added > allowed[:, None]).any(axis=0)
        return np.flatnonzero(matters)

    def _variances_so_far(
        self, sources: tuple[int, ...], ages: list[int], covariances: list[Floats]
    ) -> Floats:
        """(phases, ages, views), with the weights that a mote would choose of those made so far."""
        weights = [s.weights for s in self._steps if {*s.weights.sources} <= {*sources}]
        count, phases, states = len(self._layout.sizes), len(self._excesses), len(self._layout.t)
        # Each phase stands as an uncertainty index of its own.
        plan = self._plan_of(weights, np.tile(np.arange(phases), (count, 1)))
        uncertainty_indices = np.repeat(np.arange(phases), len(ages) * count).reshape(-1, count)
        silences = np.outer(ages * phases, np.isin(np.arange(count), sources))
        chosen = plan.choose(silences, uncertainty_indices, len(weights), states)
        distinct, which = np.unique(chosen, axis=0, return_inverse=True)
        matrices = np.array([self._layout.t, *(one.t for one in weights)])
        found = np.array(
            [self._in_each_phase(t, covariances) for t in matrices[distinct, np.arange(states)]]
        )
        return found[which.reshape(phases, -1), *np.ix_(range(phases), range(len(ages)))]

    def _helpful(
        self, held: Floats, variances: Floats, effort: _Effort, lasting: int | None = None
    ) -> Iterator[tuple[int, Mask]]:
        """The weights to add, the most helpful first, and where each does better than all before.

        `held` is (phases, ages, views), and `variances` has the same for each of those tried.
        The `lasting` ones do without the sources, and come first.
        """
        least = np.fmin(np.fmin.reduce(variances, axis=0), held).clip(0) + self._floor

        def loss(found: Floats) -> Floats:
            ratios = np.nan_to_num(found / least, nan=1e30, posinf=1e30).clip(1, 1e30)
            return np.log(ratios.max(axis=-1)) + np.log(ratios).mean(axis=-1) / 4

        losses, now = loss(variances), loss(held)
        # Sources seldom fall silent during the start, which so gets no weights for that alone.
        counted = slice(None) if effort is _START else slice(1)
        for turn in range(effort.most_steps):
            gains = (now - losses)[:, counted].clip(0).sum(axis=(1, 2))
            if now[counted].max() <= np.log(effort.tolerance) or gains.max() <= 0:
                return
            at = lasting if turn == 0 and lasting is not None else int(gains.argmax())
            serves = np.array([_best_run(row) for row in now - losses[at]])
            if at == lasting:
                serves[0, np.argmax(serves[0]) if serves[0].any() else -1 :] = True
            now = np.where(serves, losses[at], now)
            yield at, serves


def _variances(views: Floats, covariance: Floats) -> Floats:
    return ((views @ covariance) * views).sum(axis=1)


def _best_run(gains: Floats) -> Mask:
    """Of the runs of gains above zero, the one that gains most."""
    runs = np.cumsum(gains <= 0)
    return (gains > 0) & (runs == np.bincount(runs, gains.clip(0)).argmax())


def _start_up_phases(
    observer: Observer, copies: Copies, schedules: list[Schedule]
) -> tuple[Indices, list[Floats]]:
    """The phase that each source's uncertainty indices show, and the covariance that it adds.

    A phase lasts until the rounds since the start have doubled. Phase 0 is the time after the last.
    """
    shares = [observer.shares[rows] for rows in observer.readings]
    rates = [1 - np.prod(1 - share) for share in shares]  # of rounds that have a reading
    gaps = [np.rint(1 / share) for share in shares]
    last = max(
        schedule.settles_at(gap) / rate
        for schedule, gap, rate in zip(schedules, gaps, rates, strict=True)
    )
    firsts = _FIRST_PHASE << np.arange(int(np.ceil(np.log2(max(last / _FIRST_PHASE, 1)))))[::-1]
    table = np.zeros((len(schedules), max(len(s.uncertainties) for s in schedules)), np.int64)
    for row, schedule, rate in zip(table, schedules, rates, strict=True):
        rounds = schedule.first_counts() / rate if schedule.is_quick else np.zeros(0)
        row[: len(rounds)] = (rounds[:, None] < 2 * firsts).sum(axis=1)
    excesses = [np.zeros_like(copies.usual)]
    for first in firsts.tolist():
        parts = zip(schedules, gaps, rates, observer.layout.sizes, strict=True)
        blocks = [
            one.excess_at(int(1.2 * first * rate), gap, size) for one, gap, rate, size in parts
        ]
        # A copy's errors turn into other words as it ages, so weights must suit both.
        excess = scipy.linalg.block_diag(*blocks)
        excesses.append((excess + copies.aged(excess)) / 2)
    return table, excesses
