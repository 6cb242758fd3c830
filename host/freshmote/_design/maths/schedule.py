"""A source's gains for the start and for gaps: Kalman gains, each held while it costs little."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw.formats import BLANK_UNCERTAINTY
from freshmote_sim.arrays import Floats, Indices, Mask

from ..._scenario.model import Model
from .gap_patterns import NEVER, Pattern, gap_patterns
from .kalman_tracks import KalmanTracks, Steps, serves
from .observer import Observer

SETTLED: int = stock_firmware().rule.gain_schedule.SETTLED
_SLACKS = (1.0, 1.5, 2.5, 4.0)  # tried in turn, until the entries fit
_ENTRIES_PER_PATTERN = 5
_LEAST_PATTERNS = 16
_MOST_SAMPLES = 4  # per entry that there is room for
_SAME_UNCERTAINTY = np.log(1.25)  # variances that are this close share an uncertainty index
_AS_UNCERTAIN = 2.0  # a variance within this factor sets no count back
_TAIL_SHARE = 10  # a start that is cut short may take this part more entries, for its tail
_TAIL_END = 0.3  # of the settled variances: an excess that no longer counts
_LARGEST_GAIN = 1e6  # in ranges per range: more would not fit the kernel's rows


@dataclass(frozen=True)
class Uncertainty:
    """How sure a source is of its substate. A copy carries the index of one of these."""

    covariance: Floats  # (size, size): of the substate's error at age 0, in units of range
    age: int  # at which copies are typically held, given the gaps that led here


@dataclass(frozen=True)
class Entry:
    until: int  # it serves while fewer rounds than this have had a reading
    gains: Floats  # (turns, size): z += gain * innovation; in the paper's round, the next z
    effects: Floats  # (turns, rows): what each row's innovation gains from this turn's
    deviations: Floats  # (turns,): of the innovations
    indices: tuple[int, int]  # of uncertainty, with and without the last turn's reading


@dataclass(frozen=True)
class Track:
    pattern: Pattern
    order: Indices  # of the rows
    entries: list[Entry]  # the last is for good
    set_back: int = SETTLED

    def joint_gain(self, entry: Entry, is_read: Mask | None = None) -> Floats:
        """(size, rows): L, for the innovations as they are before any turn."""
        innovations = np.eye(len(self.order))
        gain = np.zeros((entry.gains.shape[1], len(self.order)))
        for turn, row in enumerate(self.order):
            if is_read is None or is_read[row]:
                gain += np.outer(entry.gains[turn], innovations[row])
                innovations = innovations + np.outer(entry.effects[turn], innovations[row])
        return gain


@dataclass(frozen=True)
class Schedule:
    uncertainties: list[Uncertainty]  # by index; 0 is the steady state with no gaps
    usual_indices: dict[int, float]  # once settled, under the stated gaps: each one's share
    tracks: list[Track] = field(default_factory=list)  # none: the steady gain alone
    is_quick: bool = False
    steady_from: int = SETTLED + 1  # the count from which a round with no gap has the steady gain

    def track_for(self, gaps: Indices | Floats | int) -> Track:
        return next(
            t
            for t in self.tracks
            if np.less_equal(np.minimum(gaps, NEVER), t.pattern.longest).all()
        )

    def gain_at_start(self, k: int) -> Floats | None:
        """In round k of a run with no gaps; None once it is the steady gain."""
        if not self.is_quick or k >= self.steady_from:
            return None
        track = self.tracks[0]
        return track.joint_gain(next(entry for entry in track.entries if k < entry.until))

    def settles_at(self, gaps: Floats) -> int:
        """The count from which a start with these gaps has settled."""
        start = self.track_for(gaps).entries[:-1] if self.is_quick else []
        return start[-1].until if start else 0

    def excess_at(self, count: int, gaps: Floats, size: int) -> Floats:
        """By how much the covariance at this count of such a start passes the settled one."""
        if not self.is_quick:
            return np.zeros((size, size))
        entries = self.track_for(gaps).entries
        entry = next(entry for entry in entries if count < entry.until)
        now, settled = (
            self.uncertainties[one.indices[0]].covariance for one in (entry, entries[-1])
        )
        values, vectors = np.linalg.eigh(now - settled)
        return vectors * values.clip(0) @ vectors.T

    def first_counts(self) -> Indices:
        """Per uncertainty index, the least count that it shows: SETTLED for a settled filter's."""
        counts = np.full(len(self.uncertainties), SETTLED)
        counts[BLANK_UNCERTAINTY] = 0
        lasting = {index for track in self.tracks for index in track.entries[-1].indices}
        for track in self.tracks:
            firsts = [0, *(entry.until for entry in track.entries)]
            for first, entry in zip(firsts, track.entries[:-1], strict=False):
                passing = list({*entry.indices} - lasting)
                counts[passing] = np.minimum(counts[passing], first)
        return counts


def injection_at_start(observer: Observer, schedules: list[Schedule], k: int) -> Floats:
    """All gains as one matrix, in round k of a start with no gaps."""
    gains = [schedule.gain_at_start(k) for schedule in schedules]
    if all(gain is None for gain in gains):
        return observer.injection
    pairs = zip(gains, observer.gains, strict=True)
    return replace(observer, gains=[old if new is None else new for new, old in pairs]).injection


def has_uncertainty(model: Model) -> bool:
    return model.settings.gains == "kalman"


def has_stated_gaps(model: Model, rows: slice) -> bool:
    return bool((model.plant.shares[rows] < 1).any())


def is_needed(model: Model, rows: slice) -> bool:
    """The steady gain alone cannot do what the scenario asks."""
    settings = model.settings
    if not model.has_plant and rows.stop - rows.start > 1:  # each reading counts by itself
        return True
    return has_stated_gaps(model, rows) or settings.gate is not None or settings.diagnose


def keys_that_change_gains(model: Model) -> list[str]:
    """The scenario's keys under which the gains never become steady."""
    is_set = {
        "observer.gate": model.settings.gate is not None,
        "observer.diagnose": model.settings.diagnose,
        "node.every": (model.plant.every > 1).any(),
        "node.missing": model.plant.missing.any(),
    }
    return [key for key in is_set if is_set[key]]


def serves_every_round(model: Model, observer: Observer, j: int) -> bool:
    """The steady correction is then left out. It is dense, where a modal prediction is not."""
    is_modal = observer.layout.modes_sent is not None
    return has_uncertainty(model) and (is_modal or is_needed(model, observer.readings[j]))


def _first_uncertainties(observer: Observer, j: int) -> list[Uncertainty]:
    """The steady state, and formats.BLANK_UNCERTAINTY: anywhere in range."""
    return [
        Uncertainty(observer.covariances[j], 0),
        Uncertainty(np.eye(observer.layout.sizes[j]), 0),
    ]


def schedule_for(model: Model, observer: Observer, j: int, most_entries: int) -> Schedule:
    """Substate j's, in about `most_entries` entries at most."""
    steady = Schedule(_first_uncertainties(observer, j), {0: 1.0})
    rows = observer.readings[j]
    is_of_use = has_uncertainty(model) or rows.stop - rows.start > 1
    if not (is_needed(model, rows) or (is_of_use and most_entries)):
        return steady
    try:
        with np.errstate(all="ignore"):
            return _Builder(model, observer, j, max(1, most_entries)).schedule() or steady
    except np.linalg.LinAlgError:
        return steady


class _Builder:
    def __init__(self, model: Model, observer: Observer, j: int, most_entries: int) -> None:
        layout, plant = observer.layout, model.plant
        block, rows = layout.blocks[j], observer.readings[j]
        self._model, self._rows, self._most = model, rows, most_entries
        self._serves_every_round = serves_every_round(model, observer, j)
        self._a, self._is_current = layout.a[block, block], observer.is_current
        self._closed_loop = observer.closed_loop[block, block]
        self._q, r = observer.noises[j]
        self._spans = np.where(model.reading_range[rows] > 0, model.reading_range[rows], 1)
        self._filter = KalmanTracks(
            self._a, layout.c[j][:, block], self._q, r, plant.is_input[rows], observer.unfiltered[j]
        )
        self._patterns = gap_patterns(
            plant.every[rows],
            plant.missing[rows],
            max(min(most_entries, _LEAST_PATTERNS), most_entries // _ENTRIES_PER_PATTERN),
        )
        self._uncertainties = _first_uncertainties(observer, j)
        self._cut_short: dict[int, Steps] = {}  # by pattern: the filter where its tail begins
        self._index_numbers: dict[tuple[bytes, int], int] = {}

    def schedule(self) -> Schedule | None:
        model, patterns = self._model, self._patterns
        settled = self._filter.settled(patterns)
        starts: dict[int, list[tuple[int, Steps]]] = {at: [] for at in range(len(patterns))}
        if has_uncertainty(model):
            self._add_starts(starts, settled)
        tracks = [self._track(at, starts[at], settled[at]) for at in starts]
        usual = next(
            at
            for at, p in enumerate(patterns)
            if p.is_usual and np.less_equal(p.history, p.longest).all()
        )
        # A tail has the settled gain already, so no gap sets the count back into it.
        at_rest = self._cut_short.get(usual, settled[usual])
        kept = [
            track
            if track.pattern.is_usual
            else replace(track, set_back=self._set_back(settled[at], starts[usual], at_rest))
            for at, track in enumerate(tracks)
            if track
        ]
        if not kept or (patterns[0].is_usual and tracks[0] is None):
            return None
        any_gaps = replace(kept[-1].pattern, longest=(NEVER,) * len(self._spans))
        kept[-1] = replace(kept[-1], pattern=any_gaps)
        is_quick = has_uncertainty(model) and model.settings.start == "quick"
        schedule = Schedule(self._uncertainties, self._usual_indices(kept), kept, is_quick)
        if self._serves_every_round:
            return schedule
        if max(kept[0].pattern.gaps) > 1:
            return schedule
        return replace(schedule, steady_from=starts[0][-1][0] if starts[0] else 0)

    def _add_starts(self, starts: dict[int, list[tuple[int, Steps]]], settled: Steps) -> None:
        """The usual patterns get their entries first. A start that is cut short is still a gain:
        from then on, the settled gain works on a smaller error than it would have had."""
        room = self._most - len(self._patterns)
        for is_usual in (True, False):
            group = [at for at, p in enumerate(self._patterns) if p.is_usual == is_usual]
            if not group or room < len(group):
                continue
            patterns = [self._patterns[at] for at in group]
            counts, steps = self._filter.starts(patterns, settled[group], _MOST_SAMPLES * room)
            for slack in _SLACKS:
                runs = _runs(steps, settled[group], slack, room)
                if sum(map(len, runs)) <= room:
                    break
            wanted = [len(run) for run in runs]
            while sum(map(len, runs)) > room:
                max(runs, key=len).pop()
            for place, at in enumerate(group):
                starts[at] = [
                    (_between(counts[:, place], end), steps[(first + end - 1) // 2, place])
                    for first, end in runs[place]
                ]
                if is_usual and 1 < len(runs[place]) < wanted[place]:
                    unsettled = steps[runs[place][-1][0], place]
                    most = 1 + self._most // _TAIL_SHARE // len(group)
                    self._cut_short[at] = unsettled
                    starts[at][-1:] = self._tail(starts[at][-2][0], unsettled, settled[at], most)
            room -= sum(map(len, runs))

    def _tail(
        self, first: int, unsettled: Steps, settled: Steps, most: int
    ) -> list[tuple[int, Steps]]:
        """The last entries of a start that is cut short. They have the settled gain, and the
        uncertainty indices through which that gain works off what is left. The error bars would
        else be too narrow."""
        excesses, step = [unsettled.after - settled.after], self._closed_loop
        while (
            1 << len(excesses) < SETTLED
            and (np.diag(excesses[-1]) > _TAIL_END * settled.spreads).any()
        ):
            excesses.append(step @ excesses[0] @ step.T)  # after 1, 2, 4, ... rounds
            step = step @ step
        share_read = 1 - np.prod(1 - self._model.plant.shares[self._rows])
        ends = range(1, max(2, len(excesses)))[-most:]
        tail = []
        for start, end in pairwise([0, *ends]):
            after, before_slow = (
                settled.after + excesses[start],
                settled.before_slow + excesses[start],
            )
            until = min(first + int(np.ceil(share_read * 2 ** (end - 1))), SETTLED)
            tail.append(
                (
                    until,
                    replace(
                        settled, variances=unsettled.variances, after=after, before_slow=before_slow
                    ),
                )
            )
        return tail

    def _track(self, at: int, start: list[tuple[int, Steps]], settled: Steps) -> Track | None:
        pattern = self._patterns[at]
        order = self._filter.order(pattern)
        entries = []
        for until, steps in [*start, (SETTLED + 1, settled)]:
            effects = np.zeros_like(steps.effects)
            effects[:, order] = -steps.effects
            gains = steps.gains if self._is_current else steps.gains @ self._a.T
            sizes = np.hstack([gains, effects / self._spans]) * self._spans[order, None]
            if abs(sizes).max() < _LARGEST_GAIN:
                age = (min(pattern.history) - 1) // 2
                indices = self._index(steps.after, age), self._index(steps.before_slow, age)
                entries.append(Entry(until, gains, effects, np.sqrt(steps.variances), indices))
            elif until > SETTLED:
                return None
            else:
                return self._track(at, start[: len(entries)], settled)
        return Track(pattern, order, entries)

    def _index(self, after: Floats, age: int) -> int:
        covariance = after if self._is_current else self._a @ after @ self._a.T + self._q
        classes = np.rint(np.log(np.diag(covariance).clip(1e-300, 1)) / _SAME_UNCERTAINTY)
        key = classes.tobytes(), age.bit_length()
        if key not in self._index_numbers:
            self._index_numbers[key] = len(self._uncertainties)
            self._uncertainties.append(Uncertainty(covariance, age))
        return self._index_numbers[key]

    @staticmethod
    def _set_back(after_gap: Steps, usual_start: list[tuple[int, Steps]], usual: Steps) -> int:
        """The latest count of a usual start that leaves as much uncertainty as the gap does."""
        variances = np.minimum(after_gap.spreads, 1) / _AS_UNCERTAIN
        if not usual_start or (variances <= usual.spreads).all():
            return SETTLED
        firsts = [0, *(until for until, _ in usual_start)]
        fitting = [
            first
            for first, (_, steps) in zip(firsts, usual_start, strict=False)
            if (variances <= steps.spreads).all()
        ]
        return 1 + max(fitting, default=0)

    def _usual_indices(self, tracks: list[Track]) -> dict[int, float]:
        """Weighs each usual pattern by how often a round's silences fall in it, roughly."""
        plant = self._model.plant
        if not has_stated_gaps(self._model, self._rows):
            return {0: 1.0}
        every, missing = plant.every[self._rows], plant.missing[self._rows]
        shares: dict[int, float] = {}
        for track in (track for track in tracks if track.pattern.is_usual):
            gaps, last = np.array(track.pattern.gaps), track.order[-1]
            weight = float(np.prod(gaps * missing ** ((gaps - 1) // every)))
            is_read = 1 - missing[last] if gaps[last] % every[last] == 0 else 0.0
            is_read *= gaps.min() / gaps[last]
            if len(every) == 1:
                is_read = 1.0
            for index, share in zip(track.entries[-1].indices, (is_read, 1 - is_read), strict=True):
                shares[index] = shares.get(index, 0.0) + weight * share
        total = sum(shares.values())
        return {index: share / total for index, share in shares.items() if share} or {0: 1.0}


def _between(counts: Indices, end: int) -> int:
    """The first count that is nearer sample `end` than the one before."""
    if end == 1 or end == len(counts):
        return int(counts[end - 1]) + 1
    return min(int(counts[end - 1] + counts[end]) // 2 + 1, SETTLED)


def _runs(steps: Steps, settled: Steps, slack: float, room: int) -> list[list[tuple[int, int]]]:
    """Per pattern, the runs of samples that one gain serves, until the settled gain does. Once a
    pattern has more than `room`, the next run stands for all the rest."""
    samples, patterns = steps.variances.shape[:2]
    is_early = ~serves(settled, steps, slack / 2, is_later=True)
    ends = [1 + int(np.flatnonzero(column).max(initial=-1)) for column in is_early.T]
    columns, firsts = np.arange(patterns), np.zeros(patterns, int)
    is_first = np.zeros((samples, patterns), bool)
    is_first[:2] = True
    for sample in range(1, max(ends)):
        is_first[sample] |= ~serves(steps[firsts, columns], steps[sample], slack)
        firsts[is_first[sample]] = sample
        if is_first.sum(axis=0).min() > room:
            break
    return [
        list(pairwise([*np.flatnonzero(column[:end]).tolist(), end]))
        for column, end in zip(is_first.T, ends, strict=True)
    ]
