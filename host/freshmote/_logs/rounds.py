"""Assigns timed readings to rounds, dealing with stray stamps, duplicates and held values."""

import numpy as np

from freshmote_sim.arrays import Floats, Indices, Mask

from .._errors import InputError
from .._scenario.files.dates import DAY_SECONDS
from .._scenario.text import quoted
from .account import Omissions
from .cells import Kind
from .series import LogFile, Series

_YEAR = 365 * DAY_SECONDS
_UNSET_BEFORE = 32 * _YEAR  # clocks that lost their power start in 1970, 1980 or 2000


def believable_span(seconds: Floats, period: float, is_dated: bool) -> tuple[float, float]:
    """The first and last stamp, without the few at either end that lie far from the rest."""
    stamps = np.unique(seconds)
    while len(stamps) > 3:
        cut = int(np.argmax(np.diff(stamps))) + 1
        gap = stamps[cut] - stamps[cut - 1]
        few, rest = sorted((stamps[:cut], stamps[cut:]), key=len)
        if is_dated and gap > _YEAR and stamps[cut - 1] < _UNSET_BEFORE < stamps[cut]:
            few, rest = stamps[:cut], stamps[cut:]
            is_stray = gap > np.ptp(few) + np.ptp(rest)
        elif gap > max(0.9 * _YEAR, np.ptp(rest)):
            is_stray = len(few) <= len(rest) / 2
        else:
            is_far = gap > max(10 * np.ptp(rest), 1000 * period)
            is_stray = is_far and len(few) <= max(1, len(rest) / 50)
        if not is_stray:
            break
        stamps = rest
    return stamps[0], stamps[-1]


def place(file: LogFile, series: Series, rounds: Indices, column: Floats, holds: bool) -> int:
    """Fills one sensor's `column` with each round's last reading. Returns how many were used."""
    order = np.argsort(file.times.seconds[series.rows], kind="stable")
    rows, values, rounds = series.rows[order], series.values[order], rounds[order]
    known = ~np.isnan(values)
    column[rounds[known]] = values[known]
    is_last = np.diff(rounds[known], append=-1) != 0
    differs = column[rounds[known]] != values[known]
    if differs.any():
        _require_one_sensor(file, series, rows[known], rounds[known], differs)
    lines = file.lines[rows[known]]
    series.dropped.add("with a later one in the same round", lines[differs], is_harmless=holds)
    series.dropped.add("repeated", lines[~is_last & ~differs], is_harmless=True)
    if holds and len(rows):
        latest = np.searchsorted(rounds, np.arange(len(column)), "right") - 1
        standing = np.where(latest >= 0, values[latest], np.nan)
        np.copyto(column, standing, where=np.isnan(column))
    return int(is_last.sum())


def _require_one_sensor(
    file: LogFile, series: Series, rows: Indices, rounds: Indices, differs: Mask
) -> None:
    """Different readings in one round are fine from a quick logger, but not from two sensors."""
    line = file.lines[rows[differs]].min()
    is_common = differs.sum() >= max(3, len(rows) / 5)
    if is_common or file.columns.is_counter:
        _require_one_label(file, rows, rounds)
    if file.columns.is_counter:
        raise InputError(
            f"{file.path}: line {line}: round {file.times.seconds[rows[differs]].min():.0f} has "
            "two different rows for one sensor; keep one of them"
        )
    steps = np.diff(file.times.seconds[series.rows])
    turns = np.flatnonzero(steps < 0 if (steps < 0).sum() <= (steps > 0).sum() else steps > 0) + 1
    if is_common and 0 < len(turns) <= len(rows) / 6:
        passes = np.searchsorted(series.rows[turns], rows, "right")
        overlaps = (np.diff(rounds) == 0) & (np.diff(passes) != 0) & differs[:-1]
        if overlaps.sum() >= max(3, len(rows) / 5):
            raise InputError(
                f"{file.path}: line {file.lines[series.rows[turns[0]]]}: the time starts over, and "
                "other readings follow for the same rounds; if the clock restarted, split the file "
                "there, and if they are another sensor's, set log.node or log.field"
            )


def _require_one_label(file: LogFile, rows: Indices, rounds: Indices) -> None:
    table, columns = file.table, file.columns
    taken = {*columns.time, columns.node, columns.field, *(s.column for s in columns.sources)}
    places = [
        p for p, k in enumerate(table.kinds) if k in (Kind.TEXT, Kind.NUMBER) and p not in taken
    ]
    _, cells = table.read(places, Omissions())
    is_shared = np.diff(rounds) == 0
    is_same_moment = np.diff(file.times.seconds[rows]) == 0
    for at, column in zip(places, cells, strict=True):
        names, labels = np.unique([column[row] for row in rows.tolist()], return_inverse=True)
        # Numbers may be a second quantity, so they must be few, and tell equal stamps apart.
        pairs = is_shared if table.kinds[at] is Kind.TEXT else is_same_moment
        is_label = 1 < len(names) <= min(len(rows) / 2, 2 * np.bincount(rounds).max())
        if is_label and pairs.any() and (np.diff(labels) != 0)[pairs].mean() > 0.9:
            key = "log.node" if columns.node is None else "log.field"
            raise InputError(
                f"{file.path}: column {quoted(table.called(at))} tells apart rows of the same "
                f"round, such as {quoted(str(names[0]))} and {quoted(str(names[1]))}; "
                f"add {key} = {quoted(table.called(at))}, and say which is whose with "
                + ("node.log_id" if columns.node is None else "node.columns")
            )
