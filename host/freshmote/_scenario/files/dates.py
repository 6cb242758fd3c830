"""Dates and times of day in text."""

import calendar
import re
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import NamedTuple

DAY_SECONDS = 86400
ORDERS = ("day-first", "month-first", "year-first")
# Seconds in each unit that a time can be counted in. Excel counts days.
UNITS = {
    "s": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
    "h": 3600.0,
    "excel": DAY_SECONDS,
}
_EPOCH = date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
DATE_PATTERN = (
    rf"{_WEEKDAY}(?:\d{{1,4}}[-/.] ?\d\d?[-/.] ?(?:\d{{4}}|\d\d?)|\d{{8}}(?=[T _]\d\d:?\d\d)"
    rf"|{_DAY}[-/ ]?{_MONTH}[-/, ]*(?:\d{{4}}|\d\d)|{_MONTH}[-/ ]+{_DAY}[-/, ]+(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?)"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)[:.\-h]?(?P<minute>\d\d)(?:[:.\-]?(?P<second>\d\d(?:[.,]\d+)?))?\s*"
    r"(?:(?P<half>[ap])\.? ?m\.?)?\s*(?P<zone>z|utc|gmt)?\s*"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\s*(?P<name>[a-z]{3,4})?",
    re.I | re.A,
)
_STAMP = re.compile(rf"({DATE_PATTERN})(?:(?:[ T_]+|,?\s+(?:at |- |@ )?)(\d.*))?", re.I)
_CTIME = re.compile(rf"{_WEEKDAY}({_MONTH} +\d\d?) (\d\d?:\d\d:\d\d(?: [a-z]+)?) (\d{{4}})", re.I)
_BARE_CLOCK = re.compile(r"\d\d?(?::\d\d|\.\d\d\.\d\d)")
# Hours east of Greenwich, for the pairs between which a log changes when summer time does.
ZONES = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "aest": 10}
ZONES |= {"aedt": 11, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
ZONES |= {"pst": -8, "pdt": -7}


class Clock(NamedTuple):
    seconds: float  # since midnight
    offset: float | None  # seconds east of Greenwich
    zone: str  # an abbreviation that stands in place of an offset


def parts(cell: str) -> tuple[str, str]:
    """The date and the time of day in a stamp; "" for one that it lacks."""
    cell = cell.strip("[]")
    if match := _CTIME.fullmatch(cell):
        return f"{match[1]} {match[3]}", match[2]
    if (match := _STAMP.fullmatch(cell)) and (not match[2] or _CLOCK.fullmatch(match[2])):
        return match[1], match[2] or ""
    return "", cell if _BARE_CLOCK.match(cell) and _CLOCK.fullmatch(cell) else ""


def clock(text: str) -> Clock | None:
    if not text:
        return Clock(0.0, None, "")
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hour, minute = int(match["hour"]), int(match["minute"])
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    if minute > 59 or second >= 61 or seconds > DAY_SECONDS:  # 24:00 and leap seconds occur
        return None
    offset = 0.0 if match["zone"] else None
    if match["sign"]:
        offset = 3600.0 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
        offset = -offset if match["sign"] == "-" else offset
        if abs(offset) >= DAY_SECONDS:
            return None
    return Clock(seconds, offset, (match["name"] or "").lower() if offset is None else "")


def states_its_order(text: str) -> bool:
    """With a month's name or a leading four-digit year, a date can be read in one way only."""
    return bool(re.search(_MONTH, text, re.I) or re.match(r"\D*\d{4}", text))


def midnight(text: str, order: str) -> float | None:
    """Unix seconds at the start of that day, or None if there is no such day."""
    fields = re.findall(r"\d+", text)
    if name := re.search(_MONTH, text, re.I):
        if len(fields[0]) == 4:
            fields.reverse()
        day, year = fields
        month = str(_MONTHS.get(name[0].lower().rstrip("."), 0))
    elif len(fields) == 1:
        year, month, day = fields[0][:4], fields[0][4:6], fields[0][6:]
    elif order == "year-first" or len(fields[0]) == 4:
        year, month, day = fields
    elif order == "day-first":
        day, month, year = fields
    else:
        month, day, year = fields
    number = int(year)
    if len(year) < 4:
        number += 2000 if number < 69 else 1900  # as strptime's %y
    if not (number and 1 <= int(month) <= 12):
        return None
    if not 1 <= int(day) <= calendar.monthrange(number, int(month))[1]:
        return None
    return float(DAY_SECONDS * (date(number, int(month), int(day)).toordinal() - _EPOCH))


def is_date(text: str) -> bool:
    return any(midnight(text, order) is not None for order in ORDERS)


@lru_cache(maxsize=256)  # the rows of a trace repeat their stamps
def unix_seconds(text: str) -> float | None:
    """A stamp that starts with its year; None for any other. With no offset it is UTC."""
    try:
        moment = datetime.fromisoformat(text)  # the usual form, and much the quickest
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        day, time_of_day = parts(text)
    start, time = midnight(day, "year-first") if day[:4].isdigit() else None, clock(time_of_day)
    if start is None or time is None or time.zone:
        return None
    return start + time.seconds - (time.offset or 0)
