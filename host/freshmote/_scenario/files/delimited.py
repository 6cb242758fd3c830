"""Tables in text, as spreadsheets, MATLAB and loggers write them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from ..._errors import InputError
from ..text import canonical, folded, quoted, suggestion

DELIMITERS = ("\t", ";", ",", "|", " ")
_NUMBER = re.compile(r"[+-]?((\d+\.?|\d*[.,]\d+)([ed][+-]?\d+)?|inf(inity)?|nan)", re.I | re.A)
_COMMENT = re.compile(r"\s*(%|#(?!#|N/A|[A-Z/0]+[!?]))|\s*#+ ")  # but not a spreadsheet's #DIV/0!
# In 1,013 and 1.013, the mark may set off thousands or decimals.
MAYBE_THOUSANDS = re.compile(r"[+\-\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_HEADER_SEARCH = 50  # lines of title allowed above a header

Line = tuple[int, str]  # its number in the file, and its text


def lines_of(content: str) -> Iterator[Line]:
    """The lines that hold something."""
    number, at = 0, 0
    while at < len(content):
        end = content.find("\n", at)
        end = len(content) if end < 0 else end
        line, at, number = content[at:end], end + 1, number + 1
        if line.strip(' \t,;|"\xa0') and not line.lower().startswith(("sep=", '"sep=')):
            yield number, line


def split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return (
            line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
        )
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def as_text(name: str) -> str:
    """A name for a CSV cell. The apostrophe stops a spreadsheet from running it as a formula."""
    return "'" + name if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    return canonical(cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.replace("\u2212", "-")))


def to_float(digits: str) -> float:
    """Accepts a decimal comma, a typographic minus, and Fortran's exponent as in 1D-3."""
    return float(digits.replace("\u2212", "-").replace(",", ".").lower().replace("d", "e"))


class Numbers:
    """Reads a file in which every cell must be a number, all with the same decimal mark.

    A log may also hold units, words and thousands separators; `_logs/numbers.py` allows for those.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._mark = ""

    def read(self, cell: str, line: int) -> float:
        where = f"{self._path}: line {line}: {quoted(cell)}"
        if not is_number(cell):
            raise InputError(f"{where} is not a number; write it plainly, as in -1234.5 or 1e-3")
        mark = "," if "," in cell else "." if "." in cell else self._mark
        if self._mark not in ("", mark):
            raise InputError(
                f"{where} has {quoted(mark)} where other numbers have {quoted(self._mark)}; "
                "use one decimal mark and no thousands separator"
            )
        self._mark = mark
        return to_float(cell)

    def whole(self, cell: str, line: int) -> int:
        if cell.isascii() and cell.isdigit() and len(cell) < 16:
            return int(cell)
        value = -1.0 if MAYBE_THOUSANDS.fullmatch(cell) else self.read(cell, line)
        if not (0 <= value < 1e15 and value.is_integer()):
            raise InputError(
                f"{self._path}: line {line}: {quoted(cell)} is not a whole number from 0; "
                "write it in plain digits"
            )
        return int(value)


def trimmed(cells: list[str]) -> list[str]:
    """Removes the empty cells at the end, in place."""
    while cells and not cells[-1]:
        cells.pop()
    return cells


def places_named(name: str, header: Sequence[str]) -> list[int]:
    """The columns with exactly this name, or else with it in any case and spacing."""
    exact = [at for at, cell in enumerate(header) if cell == name]
    return exact or [at for at, cell in enumerate(header) if folded(cell) == folded(name)]


class Table:
    """Rows under a header, which is the first line that has all the `required` columns."""

    def __init__(self, path: Path, lines: Iterable[Line], required: Sequence[str]) -> None:
        self.path = path
        self.numbers = Numbers(path)
        self._lines = iter(lines)
        nearest: list[str] = []
        for _, line in islice(self._lines, _HEADER_SEARCH):
            for self._delimiter in DELIMITERS:
                self.header = [from_text(cell) for cell in split(line, self._delimiter)]
                if all(self.find(name) is not None for name in required):
                    trimmed(self.header)
                    return
                if len(self.header) > len(nearest) and not is_number(self.header[-1]):
                    nearest = self.header
        self.header = nearest
        absent = next(name for name in required if self.find(name) is None)
        raise InputError(
            f"{path}: has no header with the columns {', '.join(required)}: "
            f"{quoted(absent)} is missing; {suggestion(absent, nearest)}"
        )

    def find(self, name: str) -> int | None:
        places = places_named(name, self.header)
        if len(places) > 1:
            raise InputError(f"{self.path}: has two columns named {quoted(name)}; remove one")
        return places[0] if places else None

    def rows(self, names: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and its cells in these columns; "" for an absent column."""
        width = len(self.header)
        places = [-1 if (at := self.find(name)) is None else at for name in names]
        first = list(islice(self._lines, 1))
        delimiter = self._delimiter
        if delimiter == " " and first and "\t" in first[0][1]:
            delimiter = "\t"  # some loggers set the header off by spaces, and rows by tabs
        for number, line in chain(first, self._lines):
            cells = split(line, delimiter)
            if len(cells) != width and (len(cells) < width or any(cells[width:])):
                if is_comment(line):
                    continue
                raise InputError(
                    f"{self.path}: line {number} has {len(cells)} cells but the header has "
                    f"{width}; give every row a cell per column"
                )
            cells.append("")
            if cells[:width] != self.header:  # logs that were joined repeat their header
                yield number, [cells[at] for at in places]
