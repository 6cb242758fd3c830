"""Whether a source's error stays bounded when readings go missing."""

import numpy as np

from freshmote_sim.arrays import Floats, Indices

from ..maths.gains import radius
from ..maths.gap_patterns import NEVER
from ..maths.observer import Observer
from ..maths.schedule import Schedule
from .certificate import safe_gap

_READINGS_OF_THE_RAREST = 200  # in the sample, unless that makes too many rounds with a reading
_MOST_STEPS = 4000
_GROWTH = 1.001  # over the whole sample


def longest_safe_gap(observer: Observer, j: int, schedule: Schedule) -> int | None:
    block = observer.layout.blocks[j]
    a, c = observer.layout.a[block, block], observer.layout.c[j][:, block]
    if not schedule.tracks:
        return safe_gap(a, [(NEVER, observer.closed_loop[block, block])])
    ends = sorted({min(track.pattern.longest) for track in schedule.tracks})
    tracks = [schedule.track_for(end) for end in ends]
    corrects = [observer.step(a, c, track.joint_gain(track.entries[-1])) for track in tracks]
    return safe_gap(a, [(end - 1, f) for end, f in zip(ends, corrects, strict=True)])


def is_stable_as_stated(
    observer: Observer, j: int, schedule: Schedule, every: Indices, missing: Floats
) -> bool:
    """Does an error shrink over a fixed sample of the stated gaps, with the settled gains?"""
    block = observer.layout.blocks[j]
    a, c = observer.layout.a[block, block], observer.layout.c[j][:, block]
    span = _READINGS_OF_THE_RAREST * every.max()
    due = [np.arange(0, span, period)[:_MOST_STEPS] for period in every]
    rounds = np.unique(np.concatenate(due))[:_MOST_STEPS]
    # Up to a round like the first, so that the whole could repeat.
    end = rounds[(rounds[:, None] % every == 0).all(axis=1)][-1] or rounds[-1]
    rounds = rounds[rounds < end]
    is_read = rounds[:, None] % every == 0
    is_read &= np.random.default_rng(0).random(is_read.shape) >= missing
    errors, log_scale, now, last_read = np.eye(len(a)), 0.0, 0, -every
    corrects: dict[bytes, Floats] = {}
    with np.errstate(all="ignore"):
        for k, read in zip(rounds[is_read.any(axis=1)], is_read[is_read.any(axis=1)], strict=True):
            gaps = np.minimum(k - last_read, NEVER)
            if (key := gaps.tobytes() + read.tobytes()) not in corrects:
                track = schedule.track_for(gaps)
                corrects[key] = observer.step(a, c, track.joint_gain(track.entries[-1], read))
            errors = corrects[key] @ np.linalg.matrix_power(a, k - now) @ errors
            size = abs(errors).max() or 1.0
            errors, log_scale = errors / size, log_scale + np.log(size)
            now, last_read = k + 1, np.where(read, k, last_read)
        errors = np.linalg.matrix_power(a, end - now) @ errors
        return bool(np.log(radius(errors)) + log_scale < np.log(_GROWTH))
