"""The ways in which a source's readings may be spaced, for each of which it holds gains."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import ceil, log, prod, sqrt

import numpy as np

from freshmote_sim.arrays import Floats, Indices

NEVER = 1 << 16  # as a gap: a dead sensor, or one that has not been read yet
_LONGEST_CLASS = 1024
_RARE = 1e-3  # the chance of a gap that is still called usual
_MOST_USUAL = 48
_ALL_SUBSETS_UP_TO = 4  # rows
_LADDERS = ((2, 3), (2,), (4,), (32,))  # classes end at these times the powers of the first


@dataclass(frozen=True)
class Pattern:
    """Gaps are rounds from one reading of a row to its next, so 1 means none. One per row."""

    longest: tuple[int, ...]  # that the pattern covers
    gaps: tuple[int, ...]  # that its gains are made for
    history: tuple[int, ...]  # the gaps before this one
    unusual_rows: int  # whose gap is longer than was stated
    is_usual: bool


@dataclass(frozen=True)
class _Class:
    longest: int
    typical: int


def _classes(ladder: tuple[int, ...], step: int, longest: int, exact: int = 0) -> list[_Class]:
    """Geometric classes of the multiples of `step`. `exact` is a gap that must be met exactly."""
    rungs = {rung * ladder[0] ** power for rung in ladder for power in range(16)} | {1}
    ends = {step * rung for rung in rungs if step * rung < longest} | {longest, exact or longest}
    classes, start = [], step
    for end in sorted(ends):
        typical = end if end == exact else step * round(sqrt(start * end) / step)
        classes.append(_Class(end, min(typical, end)))
        start = end + step
    return classes


def longest_usual_gaps(every: Indices, missing: Floats, rare: float = _RARE) -> list[int]:
    """Per row, a gap that is passed with at most the chance `rare`."""
    tries = [ceil(log(rare) / log(share)) if 0 < share < 1 else 1 for share in missing]
    return [min(int(period) * count, NEVER - 1) for period, count in zip(every, tries, strict=True)]


def _usual(every: Indices, missing: Floats, mean: tuple[int, ...], most: int) -> list[Pattern]:
    """Every mix of the rows' stated gaps, as finely as `most` patterns allow."""
    step, longest = int(np.gcd.reduce(every)), longest_usual_gaps(every, missing)
    for ladder in _LADDERS:
        rows = [
            _classes(ladder, step, end, int(period))
            for end, period in zip(longest, every, strict=True)
        ]
        if prod(map(len, rows)) <= most:
            break
    else:
        rows = [[_Class(end, gap)] for end, gap in zip(longest, mean, strict=True)]
    return [
        Pattern(tuple(c.longest for c in mix), tuple(c.typical for c in mix), mean, 0, True)
        for mix in product(*rows)
    ]


def _dead_sets(rows: int) -> Iterator[tuple[int, ...]]:
    sizes = range(1, rows) if rows <= _ALL_SUBSETS_UP_TO else (1, rows - 1)
    return (dead for size in sizes for dead in combinations(range(rows), size))


def _unusual(stated: list[_Class], shortest: int, ladder: tuple[int, ...]) -> Iterator[Pattern]:
    """What was not stated: rows that die, and rows that are slow, alone or together."""
    rows = range(len(stated))

    def pattern(changes: dict[int, _Class]) -> Pattern:
        mix = [changes.get(row, stated[row]) for row in rows]
        gaps, longest = tuple(c.typical for c in mix), tuple(c.longest for c in mix)
        count = sum(end > usual.longest for end, usual in zip(longest, stated, strict=True))
        return Pattern(longest, gaps, gaps, count, False)

    never, most = _Class(NEVER, NEVER), max(_LONGEST_CLASS, *(c.longest for c in stated))
    yield pattern(dict.fromkeys(rows, _Class(NEVER, min(4 * most, NEVER - 1))))
    yield from (pattern(dict.fromkeys(dead, never)) for dead in _dead_sets(len(rows)))
    for slow in _classes(ladder, 1, most) if ladder else []:
        late = [row for row in rows if stated[row].longest < slow.longest]
        if late or slow.longest < shortest:
            yield pattern(dict.fromkeys(late or rows, slow))
        for row in late if len(rows) > 1 else []:
            yield pattern({row: slow})
    for slow in _classes(_LADDERS[2], 1, most) if ladder and len(rows) > 1 else []:
        for row in (row for row in rows if stated[row].longest < slow.longest):
            yield pattern(dict.fromkeys(rows, never) | {row: slow})


def gap_patterns(every: Indices, missing: Floats, most: int) -> list[Pattern]:
    """About `most` at most, the tightest first. The last one covers any gaps."""
    longest = longest_usual_gaps(every, missing)
    spacing = np.minimum(every / np.maximum(1 - missing, 1 / NEVER), longest)
    mean = tuple(int(gap) for gap in np.rint(spacing))
    found = {p.longest: p for p in _usual(every, missing, mean, min(most, _MOST_USUAL))}
    stated = [_Class(end, gap) for end, gap in zip(longest, mean, strict=True)]
    for ladder in (*_LADDERS, ()):
        more = {p.longest: p for p in _unusual(stated, int(np.gcd.reduce(every)), ladder)}
        if len(found) + len(more) <= most:
            break
    kept = dict(list(more.items())[: max(0, most - len(found))]) | found
    return sorted(kept.values(), key=lambda p: (p.unusual_rows, sum(map(log, p.longest))))
