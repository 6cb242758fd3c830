"""A file as rows of cells, whether it is delimited text or a workbook."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from freshmote_bridge.toolchain import optional_module

from .._errors import InputError
from .._scenario import limits
from .._scenario.files.dates import DATE_PATTERN
from .._scenario.files.delimited import DELIMITERS, split
from .._scenario.model import LogSettings
from .._scenario.text import WORKBOOK_MARKS, decode, quoted, read_bytes, suggestion
from .cells import DATA, Kind, kind_of

_SAMPLE_ROWS = 300
_CLOCK = r"\d\d?:\d\d[\d:.]*(?:\s?[ap]m\b)?(?: ?(?:utc|gmt|z)\b)?(?: ?[+-]\d\d:\d\d\b)?"
# Between spaces, a quoted text, a date and a time of day each stay whole, and so does a name with
# its unit in brackets. A comma or a semicolon before a space only separates.
_WORD = r"\S+?(?: [(\[][^()\[\]]*[)\]])?"
_SPACED = {
    is_joined: re.compile(rf'("[^"]*"|{stamp}|{_CLOCK}|{_WORD})[,;]?(?=\s|$)', re.I)
    for is_joined, stamp in ((False, DATE_PATTERN), (True, rf"{DATE_PATTERN}(?:,? +{_CLOCK})?"))
}


def sampled_rows(count: int) -> list[int]:
    """A sample of the whole file, in runs of ten rows: every n-th row might all be one mote's."""
    if count <= _SAMPLE_ROWS:
        return list(range(count))
    starts = (run * (count - 10) // (_SAMPLE_ROWS // 10 - 1) for run in range(_SAMPLE_ROWS // 10))
    return [start + step for start in starts for step in range(10)]


@dataclass
class Rows:
    """Row i is line i + 1 of a text, or row i + 1 of a sheet."""

    lines: Sequence[Any]
    delimiter: str | None  # None for a workbook, whose lines are lists of values
    time_format: str | None
    ends_in_mid_line: bool = False
    joins_date_and_time: bool = False  # if they are set off from each other like any two cells

    def cells(self, at: int, delimiter: str | None = None) -> list[str]:
        line, delimiter = self.lines[at], delimiter or self.delimiter
        if delimiter is None:
            return [_as_text(value) for value in line]
        if delimiter == " ":
            return [cell.strip('"') for cell in _SPACED[self.joins_date_and_time].findall(line)]
        return split(line, delimiter)

    def kinds(self, cells: list[str]) -> list[Kind]:
        return [kind_of(cell, self.time_format) for cell in cells]

    def each(self, first: int) -> Iterator[tuple[int, list[str]]]:
        """Line numbers and cells, from row `first` on."""
        return enumerate(map(self.cells, range(first, len(self.lines))), first + 1)


def read_rows(path: Path, keys: LogSettings) -> Rows:
    data = read_bytes(path, limits.LOG_BYTES)
    if data.startswith(WORKBOOK_MARKS):
        return Rows(_sheet(path, data, keys.sheet), None, keys.time_format)
    content = decode(path, data).content
    rows = Rows(
        content.split("\n"), ",", keys.time_format, ends_in_mid_line=not content.endswith("\n")
    )
    sample = [at for at in sampled_rows(len(rows.lines)) if len(rows.lines[at]) < 100_000]
    rows.delimiter = max(DELIMITERS, key=lambda mark: _digits_understood(rows, sample, mark))
    return rows


def _digits_understood(rows: Rows, sample: list[int], delimiter: str) -> int:
    """The right delimiter leaves every digit in a number, a date or a time."""
    split_rows = (rows.cells(at, delimiter)[:50] for at in sample)
    cells = (cell for row in split_rows if len(row) > 1 for cell in row)
    return sum(
        sum(map(str.isdigit, cell)) for cell in cells if kind_of(cell, rows.time_format) in DATA
    )


def _sheet(path: Path, data: bytes, name: str | None) -> list[list[Any]]:
    calamine = optional_module("python_calamine", "excel")
    try:
        if zipfile.is_zipfile(io.BytesIO(data)):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                if sum(member.file_size for member in archive.infolist()) > 4 * limits.LOG_BYTES:
                    raise InputError(f"{path}: unpacks past the limit of 1 GB; export it as CSV")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        if name is not None and name not in book.sheet_names:
            hint = suggestion(name, book.sheet_names)
            raise InputError(f"{path}: has no sheet {quoted(name)}; in log.sheet, {hint}")
        sheets = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in ([name] if name else book.sheet_names)
        }
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: is damaged, or is not a workbook; export it as CSV") from error
    filled = [title for title, lines in sheets.items() if any(map(_has_data, lines[:1000]))]
    if len(filled) > 1:
        raise InputError(
            f"{path}: has numbers on the sheets {', '.join(map(quoted, filled[:10]))}; "
            f"name one in the scenario, as in log.sheet = {quoted(filled[0])}"
        )
    return sheets[filled[0]] if filled else []


def _has_data(line: list[Any]) -> bool:
    return sum(kind_of(_as_text(value)) in DATA for value in line) > 1


def _as_text(value: Any) -> str:
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, float):
        # With an exponent, so that 1.013 is never taken for a thousand and thirteen.
        return str(int(value)) if value.is_integer() else f"{value:.16e}"
    return str(int(value)) if isinstance(value, bool) else str(value).strip()
