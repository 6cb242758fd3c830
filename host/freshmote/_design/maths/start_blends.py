"""The fused split's read-outs for a quick start.

The usual blend trusts each source with what it sees faintly, which it knows well only once it has
settled. Until then those words hold magnified noise. So the start is cut into stages, each with a
blend of its own, and the copies' levels tell a mote which stage the network has reached.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from freshmote_sim.arrays import Ages, Floats, Indices

from ..._scenario.model import Model
from . import blend
from .observer import Noise, Observer
from .schedule import Schedule, injection_at_start
from .splits import Layout

_SAMPLES_PER_OCTAVE = 4
_FIRST_COUNT = 8  # before it, news has hardly spread
_NEEDED_FROM, _NEEDED_AT = 32, 2.0  # from this count on, the usual blend has this times the error
_TOLERANCES = (1.2, 1.5, 2.0, 3.0, 5.0, np.inf)  # on an octave's error; tried until the stages fit
_AGE_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_MOST_STAGES = 5
_MOST_COEFFICIENTS = 1 << 14
_MOST_WORK = 4e10  # multiply-adds, for following the covariance through the start


@dataclass(frozen=True)
class _Octave:
    """The counts from half of `end` up to it."""

    end: int
    covariance: Floats  # of the copies, scaled so that the best blend has a variance of 1

    def error(self, t: Floats) -> float:
        """As a multiple of the best blend's."""
        seen = t[:, : len(self.covariance)]
        return float(np.sqrt(((seen @ self.covariance) * seen).sum()))


def with_start_blends(
    model: Model, observer: Observer, schedules: list[Schedule], settled: Floats, ages: Ages
) -> Observer:
    """Unchanged if the usual blend will do. That was made for the covariance `settled`, and for
    `ages`, which is (cases, sources)."""
    layout = observer.layout
    most = min(_MOST_STAGES, _MOST_COEFFICIENTS // (len(layout.t) * int(layout.is_shared.sum())))
    # The stages go by counts of readings, which keep in step only among sensors of one rate.
    is_in_step = (observer.of_sources(model.plant.every) == 1).all()
    is_long = any(schedule.settles_at > _NEEDED_FROM for schedule in schedules)
    if not (most and is_in_step and is_long and observer.fallbacks):
        return observer
    try:
        with np.errstate(all="ignore"):
            octaves = list(_octaves(observer, Noise.floored(model), schedules, settled, ages))
            if not any(o.end > _NEEDED_FROM and o.error(layout.t) > _NEEDED_AT for o in octaves):
                return observer
            tries = map(partial(_stages, observer, octaves), _TOLERANCES)
            stages = next(stages for stages in tries if len(stages) <= most)
    except np.linalg.LinAlgError:
        return observer
    ends = np.array([stage_end for stage_end, _ in stages])
    # After those for one dead source, which matter more on a board that is short of room.
    at = sum(len(aside) == 1 for aside, _ in observer.fallbacks)
    fallbacks = observer.fallbacks.copy()
    fallbacks[at:at] = [((), t) for _, t in stages]
    return replace(observer, fallbacks=fallbacks, stages=_stage_table(schedules, ends))


def _stages(
    observer: Observer, octaves: list[_Octave], tolerance: float
) -> list[tuple[int, Floats]]:
    """Each one's end and blend, the latest first. A stage takes in all the octaves that it can."""
    left = octaves.copy()
    while left[-1].error(observer.layout.t) <= _TOLERANCES[0]:
        left.pop()
    stages = []
    while left:
        group = [left.pop()]
        t = blend.best(observer.layout, group[0].covariance)
        while left:
            wider = [*group, left[-1]]
            other = blend.best(observer.layout, np.sum([o.covariance for o in wider], axis=0))
            if max(octave.error(other) for octave in wider) > tolerance:
                break
            group, t = [*group, left.pop()], other
        stages.append((group[0].end, t))
    return stages


def _stage_table(schedules: list[Schedule], ends: Indices) -> Indices:
    """(sources, levels): how many stages are still to end when a source comes to a level."""
    table = np.zeros((len(schedules), max(len(s.levels) for s in schedules)), np.int64)
    for row, schedule in zip(table, schedules, strict=True):
        counts = schedule.first_counts()
        row[: len(counts)] = (counts[:, None] < ends).sum(axis=1)
    return table


def _octaves(
    observer: Observer, noise: Noise, schedules: list[Schedule], settled: Floats, ages: Ages
) -> Iterator[_Octave]:
    end = max(schedule.settles_at for schedule in schedules)
    steps = np.arange(np.ceil(_SAMPLES_PER_OCTAVE * np.log2(end / _FIRST_COUNT)))
    counts = np.rint(_FIRST_COUNT * 2 ** (steps / _SAMPLES_PER_OCTAVE)).astype(int).tolist()
    covariances = _covariances(observer, noise, schedules, counts)
    for first in counts[::_SAMPLES_PER_OCTAVE]:
        if not (samples := list(islice(covariances, _SAMPLES_PER_OCTAVE))):
            return
        fresh = np.mean(samples, axis=0)
        coasted = _coasted(observer.layout, fresh, np.minimum(ages, first))
        # `settled` stands for the noise that the copies gather as they age.
        octave = _Octave(2 * first, fresh + coasted + settled)
        least = octave.error(blend.best(observer.layout, octave.covariance))
        yield replace(octave, covariance=octave.covariance / least**2)


def _coasted(layout: Layout, fresh: Floats, ages: Ages) -> Floats:
    """Each copy's own covariance, A^m X A^m', averaged over its ages m.

    With age, what a source was unsure of turns into other words. Copies of unlike ages also share
    less of their errors, so a blend must not count on those cancelling.
    """
    coasted = np.zeros_like(fresh)
    typical = np.quantile(ages, _AGE_QUANTILES, axis=0, method="nearest").T.tolist()
    for block, own_ages in zip(layout.blocks, typical, strict=True):
        for age in own_ages:
            step = np.linalg.matrix_power(layout.a[block, block], int(age))
            coasted[block, block] += step @ fresh[block, block] @ step.T / len(own_ages)
    return coasted


def _covariances(
    observer: Observer, noise: Noise, schedules: list[Schedule], counts: list[int]
) -> Iterator[Floats]:
    """The sources' joint covariance at each count of a start with no gaps, while the work lasts.

    With the schedules' gains L, and F = A - L C:  X[k + 1] = F X[k] F' + Q + L R L',  X[0] = W W'.
    Rounds over which no gain changes are taken by doubling.
    """
    layout = observer.layout
    seen = slice(0, layout.unseen.start)
    w, a, c = layout.w[seen], layout.a[seen, seen], np.vstack(layout.c)[:, seen]
    kicks = noise.kicks(w)
    q = kicks @ kicks.T
    r = noise.reading_covariance(observer.of_sources(np.arange(len(noise.readings))))
    changes = {entry.until for s in schedules for track in s.tracks[:1] for entry in track.entries}
    x, k, work = w @ w.T, 0, 0
    for stop in sorted({*counts, *(count for count in changes if count < counts[-1])}):
        gain = injection_at_start(observer, schedules, k)[seen]
        step, added, span = observer.step(a, c, gain), q + gain @ r @ gain.T, stop - k
        while span:
            if span & 1:
                x = step @ x @ step.T + added
            if span := span >> 1:
                step, added = step @ step, step @ added @ step.T + added
            work += 4 * len(x) ** 3
        if work > _MOST_WORK or not np.isfinite(x).all():
            return
        if (k := stop) in counts:
            yield x
