"""A column of time stamps as seconds, read in the one way that fits the file and the period."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import InputError
from .._scenario.files import dates
from .._scenario.files.dates import DAY_SECONDS, UNITS, Clock
from .._scenario.text import quoted
from .header import words_of

_UNIT_WORDS = {
    "s": ("seconds", "s", "sec", "secs"),
    "ms": ("milliseconds", "ms", "millis", "msec"),
    "us": ("microseconds", "us", "µs", "μs", "micros", "usec"),
    "ns": ("nanoseconds", "ns"),
    "min": ("minutes", "min"),
    "h": ("hours", "h", "hr"),
    "excel": ("Excel's days",),
}
_EXCEL_EPOCH = -25569 * DAY_SECONDS  # 30 December 1899
_PLAUSIBLE = (6.3e8, 4.1e9)  # Unix seconds, from 1990 to 2100
_FIT = 30  # the most by which a log's usual step may differ from the period, either way


@dataclass(frozen=True)
class Times:
    seconds: Floats  # Unix time if dated; NaN for a stamp that cannot be read
    format: str  # in words
    is_dated: bool
    offsets: Floats | None = None  # seconds east of Greenwich, where the log says


def of_numbers(
    path: Path,
    name: str,
    stamps: Floats,
    step: float | None,
    period: float | None,
    unit: str | None,
) -> Times:
    """`step` is the usual difference between one sensor's stamps, and `name` the column's."""
    middle = float(np.nanmedian(stamps))
    if unit not in (None, *UNITS):
        raise InputError(
            f"{path}: its times are numbers, and log.time_format is {quoted(unit)}; "
            'write "s", "ms", "us" or "excel"'
        )
    unit = unit or _unit(path, name, middle, step, period)
    is_dated = unit == "excel" or _is_plausible(middle, unit)
    seconds = _unix(stamps, unit)
    if unit == "excel":  # days keep the time only to some microseconds, and have no zone
        return Times(seconds.round(3), _UNIT_WORDS[unit][0], is_dated)
    words = ("Unix " if is_dated else "") + _UNIT_WORDS[unit][0]
    return Times(seconds, words, is_dated, np.zeros(len(seconds)) if is_dated else None)


def _unix(stamps: Floats | float, unit: str) -> Floats:
    return np.asarray(stamps) * UNITS[unit] + (_EXCEL_EPOCH if unit == "excel" else 0)


def _is_plausible(stamp: float, unit: str) -> bool:
    return bool(_PLAUSIBLE[0] < _unix(stamp, unit) < _PLAUSIBLE[1])


def _unit(path: Path, name: str, middle: float, step: float | None, period: float | None) -> str:
    named = [unit for unit, words in _UNIT_WORDS.items() if {*words} & {*words_of(name)}]
    if len(named) == 1:
        return named[0]
    dated = next((u for u in ("s", "ms", "us", "ns", "excel") if _is_plausible(middle, u)), None)
    if step is None or period is None:
        # Seconds since a start pass through Excel's dates too, but in far larger steps.
        return "s" if dated is None or (dated == "excel" and (step or 1) >= 1) else dated
    rounds = {unit: step * UNITS[unit] / period for unit in ("s", "ms", "us", "excel", "ns")}
    if dated and 1 / _FIT <= rounds[dated] <= _FIT:
        return dated
    if rounds["s"] <= _FIT and (not dated or (dated == "excel" and rounds["s"] >= 1 / _FIT)):
        return "s"
    close = [unit for unit in ("ms", "us") if 0.5 <= rounds[unit] <= (2 if dated else _FIT)]
    if dated in (None, "excel") and close:
        return close[0]
    if dated and not close:
        return dated
    likely = dated or "s"
    other = close[0] if close else "ms" if rounds["ms"] <= _FIT else "us"
    raise InputError(
        f"{path}: its times step by {step:g}, which with period = {period:g} could be "
        f"{_UNIT_WORDS[likely][0]} or {_UNIT_WORDS[other][0]}; add log.time_format = "
        f'"{likely}" or log.time_format = "{other}"'
    )


def of_pattern(cells: Sequence[str], pattern: str) -> Times:
    seconds, offsets = np.full(len(cells), np.nan), np.zeros(len(cells))
    for at, cell in enumerate(cells):
        try:
            moment = datetime.strptime(cell, pattern)
        except (ValueError, re.error):
            continue
        offset = moment.utcoffset()
        offsets[at] = offset.total_seconds() if offset else 0
        seconds[at] = moment.replace(tzinfo=UTC).timestamp() - offsets[at]
    is_dated = bool(re.search(r"%[YyGcx]", pattern))
    return Times(seconds, quoted(pattern), is_dated, offsets if "%z" in pattern else None)


def of_text(path: Path, cells: Sequence[str], period: float | None, order: str | None) -> Times:
    if order not in (None, *dates.ORDERS):
        raise InputError(
            f"{path}: its times are dates, and log.time_format is {quoted(order)}; "
            'write "day-first" or "month-first", or remove it'
        )
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    which_day, which_clock = np.empty((2, len(cells)), np.int64)
    for at, (day, clock) in enumerate(map(dates.parts, cells)):
        which_day[at] = days.setdefault(day, len(days))
        which_clock[at] = clocks.setdefault(clock, len(clocks))
    read = [dates.clock(text) or Clock(np.nan, None, "") for text in clocks]
    since_midnight = np.array([clock.seconds for clock in read])[which_clock]
    if not any(days):
        since_midnight[which_clock == clocks.get("", -1)] = np.nan
        return Times(_over_midnight(since_midnight), "times of day", False)
    offsets = _offsets(path, read, list(clocks))
    offsets = None if offsets is None else offsets[which_clock]
    readings = {}
    for tried in [order] if order else dates.ORDERS:
        midnights = [dates.midnight(day, tried) if day else None for day in days]
        readings[tried] = np.array(midnights, float)[which_day] + since_midnight
    unclear = [day for day in days if day and not dates.states_its_order(day)]
    order = order or (_order(path, readings, unclear, period) if unclear else "year-first")
    words = f"{order} dates" if unclear else f"dates like {quoted(cells[len(cells) // 2])}"
    return Times(readings[order] - (0 if offsets is None else offsets), words, True, offsets)


def _over_midnight(seconds: Floats) -> Floats:
    known = ~np.isnan(seconds)
    steps = np.diff(seconds[known], prepend=seconds[known][:1])
    seconds[known] += DAY_SECONDS * np.cumsum(np.rint(-steps / DAY_SECONDS))
    return seconds


def _offsets(path: Path, clocks: list[Clock], texts: list[str]) -> Floats | None:
    """Each distinct clock's offset. One named zone throughout is simply local time."""
    zones = {c.zone for c, text in zip(clocks, texts, strict=True) if text and c.seconds >= 0}
    if len(zones) <= 1 and all(clock.offset is None for clock in clocks):
        return None
    offsets = [
        3600 * dates.ZONES.get(clock.zone, np.nan) if clock.offset is None else clock.offset
        for clock in clocks
    ]
    for clock, text, offset in zip(clocks, texts, offsets, strict=True):
        if text and np.isnan(offset) and not np.isnan(clock.seconds):
            raise InputError(
                f"{path}: the time {quoted(text)} has no known zone, and others have another; "
                "give every time an offset, as in +01:00, or none"
            )
    return np.array(offsets)


def _order(
    path: Path, readings: dict[str, Floats], unclear: list[str], period: float | None
) -> str:
    """Day-first or month-first: the order in which all dates exist and time does not jump."""
    known = {order: ~np.isnan(seconds) for order, seconds in readings.items()}
    readable = np.logical_or.reduce(list(known.values()))
    orders = [order for order in readings if (known[order] == readable).all()]
    if not orders:
        # Only year-first can read some stray stamps of a clock that was not set.
        readable = known["day-first"] | known["month-first"]
        orders = [order for order in dates.ORDERS[:2] if (known[order] == readable).all()]
    if not orders:
        raise InputError(
            f"{path}: has both day-first and month-first dates; write them all in one way, "
            "as in 2026-03-02"
        )
    smooth = [order for order in orders if _is_continuous(readings[order][readable], period)]
    if len(smooth) == 1:
        return smooth[0]
    orders = smooth or orders
    if len(orders) > 1 and "-" not in unclear[0]:  # with / or . a short year comes last
        orders = [order for order in orders if order != "year-first"]
    first, *others = (readings[order] for order in orders)
    if all(np.array_equal(first, other, equal_nan=True) for other in others):
        return orders[0]
    choices = " or ".join(f'log.time_format = "{order}"' for order in orders)
    raise InputError(f"{path}: the date {quoted(unclear[0])} is ambiguous; add {choices}")


def _is_continuous(seconds: Floats, period: float | None) -> bool:
    """Do most changes of date take little longer than a round, or than any other step?"""
    moments = np.unique(seconds)
    steps, is_new_day = np.diff(moments), np.diff(moments // DAY_SECONDS) > 0
    if not is_new_day.any():
        return True
    usual = max(period or DAY_SECONDS, steps[~is_new_day].max(initial=0))
    return bool(np.median(steps[is_new_day]) <= 5 * usual)
