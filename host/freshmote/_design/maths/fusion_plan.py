"""Chooses the fusion weights that a mote holds besides its usual ones, and when each set serves.

The usual weights suit the ages that the links give, and sources that have settled. The plan goes
through the situations in which they may not do: the start, one silent source, all but one,
several, and with a diagnosis the failure of one among a source's sensors. For each, it

1. works out the copies' covariance at a few ages, and the best weights for each of those;
2. compares the variances that these leave with those of the weights that it has so far;
3. adds the weights that help most, until no state or sensor loses more than a tolerance.

Variances are of "views": each state, and then what each sensor measures.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, combinations, islice

import numpy as np

from freshmote_sim.ages import OLDEST, OMEGA
from freshmote_sim.arrays import Floats, Indices, Mask
from freshmote_sim.fusion import LONGEST_HORIZON, MOST_RELIANCE, FusionPlan, Weights

from ..._scenario.model import Model
from . import diagnosis, fusion
from .copies import Copies
from .covariance import variances
from .observer import Observer
from .schedule import Schedule
from .start_up import StartUp


@dataclass(frozen=True)
class _Effort:
    """How closely the weights follow one kind of situation."""

    tolerance: float  # the variance left in any view, over the least that any weights would leave
    most_sets: int
    most_ages: int  # at which weights are tried
    ranks: tuple[int, int]  # of the first set and of later ones; a board takes the lowest first


_ONE_SOURCE = _Effort(tolerance=1.12, most_sets=5, most_ages=20, ranks=(0, 3))
_ONE_SENSOR = _Effort(tolerance=1.3, most_sets=2, most_ages=5, ranks=(0, 3))
_START = _Effort(tolerance=1.5, most_sets=5, most_ages=1, ranks=(-1, 1))
_ALL_BUT_ONE = _Effort(tolerance=1.3, most_sets=2, most_ages=10, ranks=(2, 5))  # for a dead radio
_SEVERAL = _Effort(tolerance=1.3, most_sets=1, most_ages=7, ranks=(4, 4))
_START_NEEDED_FROM, _START_NEEDED_AT = 32, 4.0  # from this round on, this variance over all states
_ROW_SHARE = 0.01  # a state keeps its usual row if that adds less than this share to any variance
_AGES = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 512, 1024, 4096, 16384)
_BEYOND_ANY_SCALE = 1e4  # a variance, in ranges squared, of a copy that has long since saturated
_WORK = 6e9  # words cubed, summed over the weights that are tried
_MOST_GROUPS, _GROUPS_COEFFICIENTS = 40, 1 << 14  # in all, for groups of several sources


def plan_for(
    model: Model, observer: Observer, copies: Copies, schedules: list[Schedule]
) -> FusionPlan:
    layout = observer.layout
    if layout.is_shared.sum() <= len(layout.t):
        return FusionPlan()  # no two sources overlap
    with np.errstate(all="ignore"):
        return _Planner(model, observer, copies, StartUp.of(observer, copies, schedules)).plan()


@dataclass(frozen=True)
class _Silence:
    """Some sources' copies growing old, while the others keep their usual ages."""

    sources: tuple[int, ...]
    is_old: Mask  # per word
    ages: list[int]
    covariances: list[Floats]  # at each age

    @cached_property
    def _old_rows(self) -> Floats:
        return np.array([covariance[self.is_old] for covariance in self.covariances])

    def variances(self, views: Floats, ages: slice) -> Floats:
        """(ages, views). Only the old copies' rows and columns change with age."""
        of_others = variances(views * ~self.is_old, self.covariances[0])
        products = views[:, self.is_old] @ self._old_rows[ages]
        return of_others + np.einsum("avw,vw->av", products, views * (2 - self.is_old))


class _Planner:
    def __init__(self, model: Model, observer: Observer, copies: Copies, start: StartUp) -> None:
        self._model, self._observer, self._copies, self._start = model, observer, copies, start
        self._layout = layout = observer.layout
        self._seen = slice(0, layout.unseen.start)
        self._views = model.views
        self._watched = diagnosis.watched_sensors(model, observer)
        self._floor = 1e-9 * variances(self._viewed(layout.t), copies.usual).clip(0) + 1e-24
        self._ranked: list[tuple[int, Weights]] = []
        self._tries = int(_WORK / self._seen.stop**3)  # weights that may still be tried
        self._most_ages = max(2, self._tries // (2 * len(layout.sizes)))
        # How fast each state's variance grows while each source is silent, with the usual weights.
        growth = [variances(layout.t[:, b], copies.kicks[b, b]) for b in layout.blocks]
        self._reliance = np.array(growth) / (np.sum(growth, axis=0) + 1e-300)

    def plan(self) -> FusionPlan:
        count = len(self._layout.sizes)
        by_reliance = np.argsort(-self._reliance.sum(axis=1).round(9), kind="stable").tolist()
        self._add_start()
        for sources in dict.fromkeys([*((j,) for j in by_reliance), *self._read_together()]):
            self._add_silence(sources, _ONE_SOURCE)
        for number, rows in self._watched.items():
            if number >= count and self._tries > 0:
                self._add_failed_sensor(number, rows[0])
        for kept in by_reliance if count > 2 else []:
            if self._tries > 0:
                self._add_silence(tuple(j for j in range(count) if j != kept), _ALL_BUT_ONE)
        self._add_groups(count)
        weights = [one for _, one in sorted(self._ranked, key=lambda ranked: ranked[0])]
        if any((one.ages != one.ages[0]).any() for one in weights):
            return _plan_of(weights, self._start.phases)
        # All phases are alike, so a mote need not tell them apart.
        return _plan_of([replace(one, ages=one.ages[:1]) for one in weights], FusionPlan().phases)

    def _read_together(self) -> list[tuple[int, ...]]:
        """Sources with the same node.every grow old together."""
        every = np.array([self._model.plant.every[rows].min() for rows in self._observer.readings])
        return [tuple(np.flatnonzero(every == m).tolist()) for m in np.unique(every[every > 1])]

    def _add_groups(self, count: int) -> None:
        """Pairs of silent sources, and then larger groups, for as long as there is room."""
        before, words = len(self._ranked), self._layout.is_shared.sum()
        groups = chain(*(combinations(range(count), size) for size in range(2, count - 1)))
        for sources in islice(groups, _MOST_GROUPS):
            rows = sum(len(weights.states) for _, weights in self._ranked[before:])
            if self._tries <= 0 or rows * words > _GROUPS_COEFFICIENTS:
                return
            self._add_silence(sources, _SEVERAL)

    def _add_start(self) -> None:
        """The usual weights trust each source with what it sees faintly, which it knows well only
        once it has settled. Until then those words hold magnified noise."""
        start, usual = self._start, self._copies.usual
        if not len(start.first_rounds):
            return
        tried = [self._best_for(usual + excess) for excess in start.excesses[1:]]
        viewed = map(self._viewed, [self._layout.t, *tried])
        found = np.array([variances(v, usual) + start.added_variances(v) for v in viewed])
        late = found[:, 1 + np.flatnonzero(start.first_rounds >= _START_NEEDED_FROM)]
        late = late[..., : len(self._layout.t)]
        if not (late[0].sum(axis=1) > _START_NEEDED_AT * late.min(axis=0).sum(axis=1)).any():
            return
        states = self._rows_that_matter(tried, list(usual + start.excesses[1:]))
        helpful = self._most_helpful(found[0, :, None], found[1:, :, None], _START)
        for turn, (at, serves) in enumerate(helpful):
            serves[0] = False
            ages = np.where(serves, [0, OMEGA], 0)
            weights = Weights((), ages, states, 0 * states, self._with_rows(tried[at], states))
            self._ranked.append((_START.ranks[turn > 0], weights))

    def _add_silence(self, sources: tuple[int, ...], effort: _Effort) -> None:
        is_old = np.isin(self._copies.source_of_word, sources)
        ages = self._ages_to_try(sources, is_old, effort.most_ages)
        covariances = [self._copies.with_old(sources, age) for age in ages]
        tried = [self._best_for(covariance) for covariance in covariances]
        lasting = None  # which of those tried does without these sources
        if not is_old.all():
            with suppress(np.linalg.LinAlgError):
                tried.append(fusion.without(self._layout, self._copies.usual, sources))
                lasting = len(ages)
                # In the end a copy may be anywhere in range, whatever the model says.
                ages.append(min(4 * ages[-1] + 1, OLDEST))
                covariances.append(covariances[-1] + np.diag(is_old))
        silence = _Silence(sources, is_old, ages, covariances)
        self._add_weights(
            silence, tried, self._reliance[list(sources)].sum(axis=0), effort, lasting
        )

    def _add_failed_sensor(self, number: int, row: int) -> None:
        """Its source goes on with its other readings, so only a part of the copy grows old."""
        j = next(j for j, rows in enumerate(self._observer.readings) if row < rows.stop)
        is_old, usual = self._copies.source_of_word == j, self._copies.usual
        ages, covariances = [], []
        for age, excess in diagnosis.excesses_without(self._observer, j, row):
            ages.append(age)
            covariances.append(usual.copy())
            covariances[-1][np.ix_(is_old, is_old)] += excess
        tried = [self._best_for(covariance) for covariance in covariances]
        silence = _Silence((number,), is_old, ages, covariances)
        # With a little less reliance, it yields to the weights for when the whole source is silent.
        self._add_weights(silence, tried, 0.9 * self._reliance[j], _ONE_SENSOR, len(ages) - 1)

    def _add_weights(
        self,
        silence: _Silence,
        tried: list[Floats],
        shares: Floats,
        effort: _Effort,
        lasting: int | None,
    ) -> None:
        """`shares` says how much each state relies on what is silent."""
        states = self._rows_that_matter(tried, silence.covariances)
        if not len(states):
            return
        found = np.array([self._variances_in(silence, t) for t in tried])
        reliance = np.ceil(shares[states] * MOST_RELIANCE).clip(1, MOST_RELIANCE).astype(np.int64)
        helpful = self._most_helpful(self._variances_so_far(silence), found, effort, lasting)
        for turn, (at, serves) in enumerate(helpful):
            t = self._with_rows(tried[at], states)
            ages = _spans_of_age(silence.ages, serves)
            weights = Weights(silence.sources, ages, states, reliance, t)
            self._ranked.append((effort.ranks[turn > 0], weights))

    def _ages_to_try(self, sources: tuple[int, ...], is_old: Mask, most: int) -> list[int]:
        """From where the usual weights may cease to do, for as long as the copies' error grows."""
        observer, link_ages = self._observer, self._copies.ages[:, list(sources)].min(axis=1)
        first = int(np.median(link_ages)) + 1
        if all((observer.shares[observer.readings[j]] < 1).all() for j in sources):
            first = 0
        elif not observer.is_current:
            first = int(link_ages.max()) + 1  # the paper's round keeps one read-out for its links
        ages, before = [first], self._copies.spreads(first)[is_old]
        for age in (age for age in _AGES if age > first):
            spreads = self._copies.spreads(age)[is_old]
            if spreads.max() > _BEYOND_ANY_SCALE or (spreads < 1.02 * before).all():
                break
            ages, before = [*ages, age], spreads
        stride = -(-len(ages) // min(most, self._most_ages))
        return ages[::stride]

    def _best_for(self, covariance: Floats) -> Floats:
        self._tries -= 1
        try:
            return fusion.best(self._layout, covariance)
        except np.linalg.LinAlgError:
            return self._layout.t

    def _rows_that_matter(self, tried: list[Floats], covariances: list[Floats]) -> Indices:
        """The states whose usual weights fall short of those tried, each under its covariance."""
        matters = np.zeros(len(self._layout.t), bool)
        for t, covariance in zip(tried, covariances, strict=True):
            added = self._views**2 * variances((t - self._layout.t)[:, self._seen], covariance)
            allowed = _ROW_SHARE * (variances(self._viewed(t), covariance) + self._floor)
            matters |= (added > allowed[:, None]).any(axis=0)
        return np.flatnonzero(matters)

    def _with_rows(self, t: Floats, states: Indices) -> Floats:
        """The usual weights, but for these states."""
        whole = self._layout.t.copy()
        whole[states] = t[states]
        return whole

    def _viewed(self, t: Floats) -> Floats:
        return self._views @ t[:, self._seen]

    def _variances_in(self, silence: _Silence, t: Floats, ages: slice = slice(None)) -> Floats:
        """(phases, ages, views)"""
        views = self._viewed(t)
        return self._start.added_variances(views)[:, None] + silence.variances(views, ages)

    def _variances_so_far(self, silence: _Silence) -> Floats:
        """The same, with the weights that a mote would choose of those made so far."""
        weights = [one for _, one in self._ranked if {*one.sources} <= {*silence.sources}]
        count, states = len(self._layout.sizes), len(self._layout.t)
        phases, ages = len(self._start.excesses), len(silence.ages)
        # Each phase stands as an uncertainty index of its own.
        plan = _plan_of(weights, np.tile(np.arange(phases), (count, 1)))
        indices = np.repeat(np.arange(phases), ages * count).reshape(-1, count)
        is_silent = np.isin(np.arange(max(count, 1 + max(silence.sources))), silence.sources)
        silences = np.outer(silence.ages * phases, is_silent)
        chosen = plan.choose(silences, indices, len(weights), states)
        distinct, which = np.unique(chosen, axis=0, return_inverse=True)
        held = np.array([self._layout.t, *(one.t for one in weights)])[distinct, np.arange(states)]
        found = np.empty((phases, ages, len(self._views)))
        for number, t in enumerate(held):
            in_phase, at_age = np.nonzero(which.reshape(phases, ages) == number)
            span = slice(at_age.min(), at_age.max() + 1)
            in_span = self._variances_in(silence, t, span)
            found[in_phase, at_age] = in_span[in_phase, at_age - span.start]
        return found

    def _most_helpful(
        self, so_far: Floats, tried: Floats, effort: _Effort, lasting: int | None = None
    ) -> Iterator[tuple[int, Mask]]:
        """The weights to add, and the (phases, ages) at which each does better than all before.

        `so_far` has variances as (phases, ages, views), and `tried` the same for each set tried.
        The `lasting` set comes first, and serves for good.
        """
        least = np.fmin(np.fmin.reduce(tried, axis=0), so_far).clip(0) + self._floor

        def loss(found: Floats) -> Floats:
            ratios = np.nan_to_num(found / least, nan=1e30, posinf=1e30).clip(1, 1e30)
            return np.log(ratios.max(axis=-1)) + np.log(ratios).mean(axis=-1) / 4

        losses, now = loss(tried), loss(so_far)
        # Sources seldom fall silent during the start, which so gets no weights for that alone.
        counted = slice(None) if effort is _START else slice(1)
        for turn in range(effort.most_sets):
            gains = (now - losses)[:, counted].clip(0).sum(axis=(1, 2))
            if now[counted].max() <= np.log(effort.tolerance) or gains.max() <= 0:
                return
            at = lasting if turn == 0 and lasting is not None else int(gains.argmax())
            serves = np.array([_best_run(row) for row in now - losses[at]])
            if at == lasting:
                serves[0, np.argmax(serves[0]) if serves[0].any() else -1 :] = True
            now = np.where(serves, losses[at], now)
            yield at, serves


def _plan_of(weights: list[Weights], phases: Indices) -> FusionPlan:
    lasting = [one.ages[0, 0] for one in weights if one.ages[0, 0] < one.ages[0, 1] == OMEGA]
    return FusionPlan(weights, phases, min(int(max(lasting, default=0)), LONGEST_HORIZON))


def _best_run(gains: Floats) -> Mask:
    """Of the runs of gains above zero, the one that gains most."""
    runs = np.cumsum(gains <= 0)
    return (gains > 0) & (runs == np.bincount(runs, gains.clip(0)).argmax())


def _spans_of_age(ages: list[int], serves: Mask) -> Indices:
    """`Weights.ages`, given at which of the ages tried the weights serve in each phase."""
    between = np.sqrt(np.multiply(ages[:-1], ages[1:])).astype(int) + 1
    edges = np.array([ages[0], *between, OMEGA])
    runs = [np.flatnonzero(row) for row in serves]
    return np.array([edges[[run[0], run[-1] + 1]] if len(run) else [0, 0] for run in runs])
