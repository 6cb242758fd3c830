"""Column names: finding the header among titles and rows of units, and a name within it."""

import re
from collections.abc import Iterable, Sequence

from .._scenario.files.delimited import DELIMITERS, from_text, is_comment, places_named, trimmed
from .._scenario.text import folded
from .cells import Kind
from .rows import Rows

_TIME_WORDS = """time times timestamp stamp datetime date epoch unix unixtime ts utc millis micros
    ms seconds secs elapsed created changed updated zeit datum uhrzeit fecha hora heure"""
_UNIT = re.compile(r"\s*(?:[(\[]|,| / | in ).*")


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_time_name(name: str) -> bool:
    """Not a bare T, which is a temperature."""
    return _UNIT.sub("", name) == "t" or any(w in _TIME_WORDS.split() for w in words_of(name))


def name_and_unit(header: str) -> tuple[str, str]:
    """As in "Hall (°C)", "Hall [°C]", "Hall, °C" and "Hall / °C". The unit may be empty."""
    match = re.fullmatch(r"(.+?)\s*(?:[(\[]|, | / )\s*([^()\[\]]{1,12}?)\s*(?:[()\[\]].*)?", header)
    return (match[1], match[2]) if match and not match[2].isdigit() else (header, "")


def places_of(name: str, header: Sequence[str]) -> list[int]:
    """The columns with this name, or else with this name and then a unit."""
    return places_named(name, header) or [
        at for at, cell in enumerate(header) if folded(_UNIT.sub("", cell)) == folded(name)
    ]


def _names(rows: Rows, at: int) -> list[str]:
    """Some loggers set the header off in one way and the rows in another."""
    ways = [rows.cells(at, mark) for mark in ([None, *DELIMITERS] if rows.delimiter else [None])]
    cells = trimmed(next((cells for cells in ways if len(cells) > 1), ways[0]))
    if cells and rows.delimiter and is_comment(rows.lines[at]):
        is_spaced = len(cells) > 1 and cells[0] in "#%" and rows.lines[at].lstrip()[1:2] == " "
        cells = cells[1:] if is_spaced else [cells[0].lstrip("#% ") or cells[0], *cells[1:]]
    return [from_text(cell) for cell in cells]


def find_header(rows: Rows, first: int, width: int, wanted: Iterable[str]) -> tuple[int, list[str]]:
    """Which of the rows before `first` names the columns, and its names; none for a mere title."""
    wanted = list(wanted)[:100]
    candidates = {at: _names(rows, at) for at in range(max(0, first - 200), first)}

    def merit(at: int) -> tuple[int, bool, bool, int]:
        names = candidates[at]
        fits = sum(map(bool, names)) >= width - 1 and len(names) <= width
        found = sum(bool(places_of(name, names)) for name in wanted)
        has_time = any(map(is_time_name, names))
        # InfluxDB has a comment with the columns' types, such as dateTime, above their names.
        is_plain = has_time and not is_comment(str(rows.lines[at]))
        return found + has_time + fits, len(names) == width, is_plain, -at

    at = max((at for at, names in candidates.items() if any(names)), key=merit, default=None)
    if at is None or not merit(at)[0] or (len(candidates[at]) == 1 and width > 2):
        return -1, []
    return at, candidates[at]


def aligned(
    names: list[str], kinds: list[Kind], has_row_names: bool, may_split_numbers: bool
) -> list[str] | None:
    """A name or "" for each column, where the header is short; None if that is unclear.

    R leaves out the first column's name, and a logger that gained a column leaves out the last.
    """
    lacking = [""] * (len(kinds) - len(names))

    def names_the_dates(header: list[str]) -> bool:
        pairs = zip(header, kinds, strict=True)
        return any(kind is Kind.DATE and is_time_name(name) for name, kind in pairs)

    if len(lacking) == 1 and (has_row_names or names_the_dates(lacking + names)):
        return lacking + names
    if may_split_numbers:
        return None
    if names_the_dates(names + lacking) or (
        kinds[0] is Kind.NUMBER and {*kinds[len(names) :]} <= {Kind.TEXT, Kind.MISSING}
    ):
        return names + lacking
    if len(lacking) == 1 and kinds[0] is Kind.DATE:
        return lacking + names
    return None
