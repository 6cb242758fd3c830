"""The error of the start that no uncertainty index states, by the rounds since the start.

An index takes its source to be alone, to have Kalman gains from the start on, and to miss only the
readings that the scenario states. Each function here follows what one of these leaves out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.world import correlation_root

from ..._scenario.model import Model
from ..maths.covariance import variances
from ..maths.gap_patterns import NEVER
from ..maths.observer import Observer
from ..maths.schedule import SETTLED, Schedule, has_uncertainty
from .error_dynamics import ErrorDynamics
from .link_sample import LinkSample

_layout = stock_firmware().rule.error_bars
# The first round of each of the firmware's classes of time, and where the last ends.
TIMES = np.array([*range(8), *(step << octave for octave in range(13) for step in range(8, 16))])
TIMES = np.append(TIMES, 1 << 16)
_ON_THE_LINKS = 128  # rounds; from then on, what is left changes too slowly for ages to matter
_LINK_STARTS = 4  # at which the sample is entered, since the first few frames decide much
_MOST_COLUMNS = 48
_GONE = 1e-3  # of a word's settled variance
_LARGEST = 1e20
_STARTS_WITH_GAPS, _MOST_UNSTATED, _LONGEST_WITH_GAPS = 256, 0.7, 1024
_LEAST_CASES, _LEAST_FACTOR = 24, 1.3  # for a factor to be more than luck


def time_class(rounds: Indices) -> Indices:
    return np.searchsorted(TIMES, rounds, "right") - 1


class InitialError:
    """Follows a start from anywhere in range through the sources' own copies. That is all that is
    needed without a quick start. With one, it is what each source passes to the others."""

    def __init__(
        self, model: Model, observer: Observer, schedules: list[Schedule], links: LinkSample
    ) -> None:
        self._model, self._observer, self._schedules = model, observer, schedules
        self._layout = layout = observer.layout
        self._links, self._c = links, np.vstack(layout.c)
        self._seen = seen = layout.unseen.start
        self._rates = [1 - np.prod(1 - model.plant.shares[rows]) for rows in observer.readings]
        self._is_stated = np.zeros((len(layout.a), 1), bool)
        self._is_stated[:seen, 0] = np.repeat([one.is_quick for one in schedules], layout.sizes)
        own_c = np.zeros((len(layout.c), len(layout.a)), bool)
        for row, block in zip(own_c, layout.blocks, strict=True):
            row[block] = True
        self._own_c = self._c * np.repeat(own_c, [len(c) for c in layout.c], axis=0)
        self._own_a = layout.a * layout.within_blocks
        self._is_coupled = layout.kind != "fused" and len(layout.sizes) > 1
        self._holders = np.zeros(len(layout.a), int)  # the node whose copy of each word counts
        self._holders[:seen] = np.repeat(links.sources, layout.sizes)

    def roots(self, settled: Floats) -> list[Floats]:
        """Per class of time, E for which E E' is the covariance that is added. They end once that
        is nothing beside the words' `settled` variances."""
        roots: list[Floats] = []
        if self._is_stated[: self._seen].all() and not self._is_coupled:
            return roots
        with np.errstate(all="ignore"):
            for root in self._by_class():
                root = np.nan_to_num(root, nan=_LARGEST).clip(-_LARGEST, _LARGEST)
                if len(roots) > 2 and ((root**2).sum(axis=1) <= _GONE * settled).all():
                    break
                roots.append(root)
        return roots

    def _by_class(self) -> Iterator[Floats]:
        observer, layout, links = self._observer, self._layout, self._links
        first = layout.w.copy()
        first[layout.unseen] = 0
        if first.shape[1] > _MOST_COLUMNS:
            mix = np.random.default_rng(1).standard_normal((first.shape[1], _MOST_COLUMNS))
            first = first @ mix / np.sqrt(_MOST_COLUMNS)
        if not self._is_coupled:
            links = LinkSample.perfect(len(layout.sizes), 1)
        dynamics = ErrorDynamics(observer, links)
        every = self._model.radio.every
        entered = np.arange(_LINK_STARTS if links.is_real else 1) * (len(links.donors) // 5)
        entered -= entered % every
        errors = [np.repeat(first[:, None], links.donors.shape[1], axis=1) for _ in entered]
        holders = np.arange(len(first)), self._holders * links.is_real
        alone = first * self._is_stated
        for start, end in zip(TIMES[:-1].tolist(), TIMES[1:].tolist(), strict=True):
            if start < _ON_THE_LINKS:
                for k in range(start, end):
                    gain, read = self._injection(k), []
                    for at, offset in enumerate(entered):
                        donors = links.donors[(k + offset) % len(links.donors)]
                        held, errors[at] = dynamics.round(errors[at], donors, 0.0, gain)
                        read.append(held[holders])
                    corrected = alone - gain @ (self._own_c @ alone)
                    stated = corrected if observer.is_current else alone
                    alone = self._own_a @ stated
                    if not observer.is_current:
                        alone -= gain @ (self._own_c @ stated)
                    whole, own = np.hstack(read), np.tile(stated, len(read))
                    if k == (start + end - 1) // 2:
                        yield (whole - own) / np.sqrt(len(read))
                continue
            # Gains for stated gaps stand as the steady ones. The paper's work only when there is a
            # reading.
            gain = self._injection(start, is_averaged=True)
            pace = 1.0 if has_uncertainty(self._model) else min(self._rates)
            rounds = round(end * pace) - round(start * pace)
            yield (whole - own) / np.sqrt(len(entered))
            step = observer.step(layout.a, self._c, gain)
            whole = np.linalg.matrix_power(step, rounds) @ whole
            step = observer.step(self._own_a, self._own_c, gain)
            own = np.linalg.matrix_power(step, rounds) @ own

    def _injection(self, k: int, is_averaged: bool = False) -> Floats:
        """All gains in round k, if stated gaps were evenly spaced."""
        observer, gains = self._observer, []
        parts = zip(self._schedules, observer.gains, observer.readings, self._rates, strict=True)
        for schedule, gain, rows, rate in parts:
            shares = self._model.plant.shares[rows]
            if (shares == 1).all():
                early = schedule.gain_at_start(k)
                gain = gain if early is None else early
            elif not is_averaged:
                is_read = np.floor(k * shares + 1e-9) > np.floor((k - 1) * shares + 1e-9)
                count = int(k * rate + 1e-9) if schedule.is_quick else SETTLED
                # No gap comes before the first reading.
                if schedule.tracks and (k or count < schedule.steady_from):
                    track = schedule.track_for(np.rint(1 / shares.clip(1e-9)) if k else 1)
                    entry = next(entry for entry in track.entries if count < entry.until)
                    gain = track.joint_gain(entry, is_read)
                gain = gain * is_read
            gains.append(gain)
        return replace(observer, gains=gains).injection


@dataclass(frozen=True)
class Signs:
    """What each of a source's uncertainty indices tells of gaps in its start."""

    # The first of its columns of factors. Column 0 is for an index that tells nothing, and there is
    # a run each for the usual starts, the starts of unstated patterns, and the ends of those.
    firsts: Indices
    due: Indices  # the last round in which it shows, if no other gaps have held the start back

    @classmethod
    def of(cls, model: Model, observer: Observer, j: int, schedule: Schedule) -> "Signs":
        firsts, due = np.zeros((2, max(1, len(schedule.uncertainties))), np.int64)
        rate = max(1 - np.prod(1 - model.plant.shares[observer.readings[j]]), 1e-9)
        tracks = schedule.tracks if schedule.is_quick else []
        shown = [(t.pattern.is_usual, e.until > SETTLED, e) for t in tracks for e in t.entries]
        # An index that several entries share goes by the most harmless, which comes last.
        for is_usual, is_last, entry in sorted(shown, key=lambda one: (*one[:2], one[2].until)):
            run = 0 if is_usual else 1 + is_last
            indices = list(entry.indices)
            firsts[indices] = 0 if is_usual and is_last else 1 + run * _layout.LATENESSES
            due[indices] = min(int((entry.until - observer.is_current) / rate), NEVER - 1)
        return cls(firsts, due)

    def columns(self, indices: Indices, rounds: Indices) -> Indices:
        """An index that is late by a greater share of the rounds so far takes a later column."""
        lag = (rounds - self.due[indices]).clip(0)
        lateness = -(-lag * (_layout.LATENESSES - 1) // np.maximum(rounds, 1))
        return np.where(self.firsts[indices], self.firsts[indices] + lateness, 0)

    @property
    def horizon(self) -> int:
        """Rounds within which a start with gaps is over, or too long to follow."""
        last = self.due[self.firsts == 1].max(initial=-1) + 1
        return min(int(last / (1 - _MOST_UNSTATED)), _LONGEST_WITH_GAPS)


def factors_for_gaps(
    model: Model, observer: Observer, j: int, schedule: Schedule, views: Floats
) -> Floats:
    """(pairs of classes of time, Signs' columns): the variance of these views of substate j, over
    what its index states. A start's gains suit even spacing, so other gaps leave initial error.

    The factors come from starts with random gaps, whose errors have long tails. They are set by
    the 99th percentile, since a state has the errors of several sources.
    """
    signs, width = Signs.of(model, observer, j, schedule), _layout.COLUMNS
    if not signs.horizon:
        return np.ones((0, width))
    stated = [variances(views, one.covariance) for one in schedule.uncertainties]
    deviations = np.sqrt(np.maximum(stated, 1e-200))
    cells, sizes = [], []
    with np.errstate(all="ignore"):
        for k, indices, errors in _starts_with_gaps(model, observer, j, schedule, signs.horizon):
            time = np.array(k + (not observer.is_current))
            cells.append(time_class(time) // 2 * width + signs.columns(indices, time))
            sizes.append(np.nan_to_num(abs(errors @ views.T) / deviations[indices], nan=_LARGEST))
    cell_of, size_of = np.concatenate(cells), np.vstack(sizes).clip(0, 1e6)
    factors = np.ones((cell_of.max(initial=0) // width + 1, width))
    order, counts = np.argsort(cell_of), np.bincount(cell_of)
    for cell, cases in enumerate(np.split(order, np.cumsum(counts)[:-1])):
        if len(cases) >= _LEAST_CASES:
            factors.flat[cell] = (np.quantile(size_of[cases], 0.99) / 2.576) ** 2
    factors[factors < _LEAST_FACTOR] = 1
    factors[:, : 1 if model.plant.missing[observer.readings[j]].any() else 2] = 1
    runs = factors[:, 1:].reshape(len(factors), -1, _layout.LATENESSES)
    factors[:, 1:] = np.maximum.accumulate(runs, axis=2).reshape(len(factors), -1)
    return factors


def _starts_with_gaps(
    model: Model, observer: Observer, j: int, schedule: Schedule, rounds: int
) -> Iterator[tuple[int, Indices, Floats]]:
    """Per round, the indices and errors of those starts that had a reading. Each start misses its
    own share of them, and takes its gains as the firmware's gain_schedule.py does."""
    block, rows, tracks = observer.layout.blocks[j], observer.readings[j], schedule.tracks
    a, c = observer.layout.a[block, block], observer.layout.c[j][:, block]
    kick, misreading = (
        np.sqrt(np.diag(one))[:, None] * correlation_root(_correlation(one))
        for one in observer.noises[j]
    )
    misreading = misreading * np.sqrt(observer.shares[rows, None])
    entries = [(at, entry) for at, track in enumerate(tracks) for entry in track.entries]
    ends = np.array([at * 2 * SETTLED + entry.until for at, entry in entries])
    gains, effects, indices = (
        np.array([getattr(entry, name) for _, entry in entries])
        for name in ("gains", "effects", "indices")
    )
    longest = np.array([track.pattern.longest for track in tracks])
    orders = np.array([track.order for track in tracks])
    is_usual = np.array([track.pattern.is_usual for track in tracks])
    set_backs = np.array([track.set_back for track in tracks])

    rng, cases = np.random.default_rng(1), np.arange(_STARTS_WITH_GAPS)
    unstated = np.linspace(-0.2, 1, len(cases)).clip(0)[:, None] * _MOST_UNSTATED
    chances = (1 - unstated) * (1 - model.plant.missing[rows])
    errors = rng.standard_normal((len(cases), len(a)))
    gaps, (count, usual_count) = np.full(chances.shape, NEVER), np.zeros((2, len(cases)), int)
    for k in range(rounds):
        is_read = (rng.random(chances.shape) < chances) & (k % model.plant.every[rows] == 0)
        gaps[is_read & (count == 0)[:, None]] = 1
        track = (gaps[:, None] <= longest).all(axis=2).argmax(axis=1)
        shown = np.where(is_usual[track], usual_count, count)
        entry = np.searchsorted(ends, track * 2 * SETTLED + shown, "right")
        innovations = rng.standard_normal(chances.shape) @ misreading.T - errors @ c.T
        correction = np.zeros_like(errors)
        for turn, row in enumerate(orders[track].T):
            used = (innovations[cases, row] * is_read[cases, row])[:, None]
            correction += gains[entry, turn] * used
            innovations += effects[entry, turn] * used
        kicks = rng.standard_normal(errors.shape) @ kick.T
        held = errors + correction if observer.is_current else errors @ a.T + correction + kicks
        errors = held @ a.T + kicks if observer.is_current else held
        has_read, has_last = is_read.any(axis=1), is_read[cases, row]
        yield k, indices[entry, 1 - has_last][has_read], held[has_read]
        count += has_read
        latest = np.where(has_last, set_backs[track], SETTLED)
        usual_count = np.where(has_read, np.minimum(usual_count + 1, latest), usual_count)
        gaps = np.where(is_read, 1, np.minimum(gaps + 1, NEVER))


def _correlation(covariance: Floats) -> Floats:
    deviations = np.sqrt(np.diag(covariance).clip(1e-300))
    return covariance / deviations / deviations[:, None]
