"""What one cell of a log holds: a number, a date, a time of day, nothing, or text."""

import contextlib
import re
from datetime import datetime
from enum import Enum

from .._scenario.files import dates

MISSING_WORDS = frozenset(
    {
        *("", "-", "--", "---", "?", "*", "–", "—", ".", "\\n"),
        *("nan", "-nan", "na", "n/a", "n.a.", "nat", "null", "nil", "none", "missing", "no data"),
        *("unavailable", "unknown", "undefined", "err", "error", "offline"),
        *("inf", "-inf", "+inf", "infinity", "-infinity", "ovf"),
        *("#n/a", "#nv", "#value!", "#div/0!", "#num!", "#ref!"),
    }
)
# A label as in "T=21.5", the digits with any marks between them, an exponent, and a unit.
QUANTITY = re.compile(
    r"(?:[^\W\d]\w* ?[=:] ?)?"
    r"(?P<digits>[+\-\u2212]?(?:[0-9]{1,3}(?:[.,'’ \xa0\u202f][0-9]{3})+(?:[.,][0-9]+)?"
    r"|[0-9]+[.,]?[0-9]*|[.,][0-9]+))"
    r"(?P<exponent>[eEdD][+\-\u2212]?[0-9]+)?"
    r"\s*(?P<unit>(?:[^\W\d_]|[°%‰*℃℉])(?:[^\W\d_]|[°%/·^²³ ]){0,11}[23]?)?"
)


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    DATE = "date"  # with or without a time of day
    CLOCK = "time of day"
    TEXT = "text"


DATA = (Kind.NUMBER, Kind.DATE, Kind.CLOCK)


def kind_of(cell: str, time_format: str | None = None) -> Kind:
    if time_format and "%" in time_format:
        with contextlib.suppress(ValueError, re.error):
            datetime.strptime(cell, time_format)
            return Kind.DATE
    if cell.casefold() in MISSING_WORDS:
        return Kind.MISSING
    if len(cell) > 100:
        return Kind.TEXT
    if QUANTITY.fullmatch(cell):
        return Kind.NUMBER
    date, clock = dates.parts(cell)
    if date:
        return Kind.DATE if dates.is_date(date) else Kind.TEXT
    return Kind.CLOCK if clock else Kind.TEXT
