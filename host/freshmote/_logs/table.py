"""One log file as a table: where its data starts, what each column holds, and its cells."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Indices

from .._errors import InputError
from .._scenario.files.delimited import is_comment, trimmed
from .._scenario.model import Column, LogSettings
from .._scenario.text import quoted, suggestion
from .account import Omissions
from .cells import DATA, Kind, kind_of
from .cut_line import is_cut
from .header import aligned, find_header, name_and_unit, places_of
from .rows import read_rows, sampled_rows

_TOO_WIDE = "with more cells than the others"


class LogTable:
    """`wanted` are names that the header is likely to have. Places count from 0 here."""

    def __init__(self, path: Path, keys: LogSettings, wanted: Sequence[str]) -> None:
        self.path = path
        self._rows = read_rows(path, keys)
        self._survey(wanted)
        if self.delimiter == " " and 0 < len(self.header) < len(self.kinds):
            self._rows.joins_date_and_time = True
            self._survey(wanted)
        self._misfit = ""
        if 0 < len(self.header) < len(self.kinds):
            self._align_header()

    @property
    def delimiter(self) -> str | None:
        return self._rows.delimiter

    def _survey(self, wanted: Sequence[str]) -> None:
        """From a sample of the rows: each column's kind, the first row of data, and the header."""
        sample = [self._rows.cells(at) for at in sampled_rows(len(self._rows.lines))]
        sample = [row for row in sample if any(row) and not is_comment(row[0])]
        patterns = list(map(self._rows.kinds, sample))
        keys = Counter(filter(None, map(_key_column, patterns)))
        if not keys:
            raise InputError(
                f"{self.path}: has no rows with a time or a round number and readings; "
                "check the file"
            )
        # Titles come first, so among equals the later kind of row is the data.
        self._key = max(reversed(keys), key=lambda key: keys[key])
        body = [at for at, pattern in enumerate(patterns) if self._is_data(pattern)]
        widths = Counter(len(sample[at]) for at in body)
        usual = max(w for w, count in widths.items() if 4 * count >= max(widths.values()))
        self.sample = [trimmed(sample[at]) for at in body]
        width = max(min(len(row), usual) for row in self.sample)
        self.kinds = [_usual_kind(patterns[at][c : c + 1] for at in body) for c in range(width)]
        self._first = next(
            line - 1
            for line, cells in self._rows.each(0)
            if cells and not is_comment(cells[0]) and self._is_data(self._rows.kinds(cells))
        )
        self._header_at, self.header = find_header(self._rows, self._first, width, wanted)
        self.kinds += [Kind.MISSING] * (len(self.header) - width)

    def _is_data(self, pattern: list[Kind]) -> bool:
        place, kind = self._key
        return len(pattern) > max(1, place) and pattern[place] is kind

    def _align_header(self) -> None:
        names, width = self.header, len(self.kinds)
        full = [row for row in self.sample if len(row) == width]
        line = str(self._rows.lines[self._first])
        has_row_names = line.startswith('"') and self.kinds[0] is Kind.NUMBER and line[-1] != '"'
        # Unquoted decimal commas make more cells too.
        may_split_numbers = self.delimiter == "," and all(row[-1].isdigit() for row in full)
        self.header = aligned(names, self.kinds, has_row_names, may_split_numbers) or []
        if not self.header:
            at = next(at for at, row in self._rows.each(self._first) if len(trimmed(row)) == width)
            self._misfit = (
                f"{self.path}: line {at} has {width} cells but the header has {len(names)}, so "
                "its names cannot be trusted; complete the header, or give the columns by place, "
                "as in log.time = 1 and columns = 2"
            )

    def name(self, place: int) -> str:
        return self.header[place] if place < len(self.header) else ""

    def called(self, place: int) -> Column:
        """How a scenario would name this column."""
        return self.name(place) or place + 1

    def units_of(self, place: int) -> str:
        """The column's name, and the cells under it in any rows of units."""
        return " ".join([self.name(place), *self._under_name(place)])

    def unit_label(self, place: int) -> str:
        """The unit in the column's name, or else in the row under it."""
        under = self._under_name(place)[:1]
        return name_and_unit(self.name(place))[1] or "".join(under).strip("()[] ")

    def _under_name(self, place: int) -> list[str]:
        rows = map(self._rows.cells, range(self._header_at + 1, self._first) if self.header else ())
        return [row[place] for row in rows if place < len(row)]

    def values_in_sample(self, place: int) -> set[str]:
        return {row[place] for row in self.sample if place < len(row)}

    def find(self, column: Column) -> int | None:
        if isinstance(column, int):
            return column - 1 if 1 <= column <= len(self.kinds) else None
        places = places_of(column, self.header)
        if len(places) > 1:
            raise InputError(
                f"{self.path}: has two columns named {quoted(column)}; "
                f"give its place, {places[0] + 1} or {places[1] + 1}"
            )
        return places[0] if places else None

    def require(self, column: Column, key: str) -> int:
        """A flag has only text to give a place in, so digits that name no column are one."""
        place = self.find(column)
        if place is None and isinstance(column, str) and re.fullmatch(r"[0-9]{1,6}", column):
            place = self.find(int(column))
        if place is None:
            raise self.lacks(column, f"in {key}")
        return place

    def lacks(self, column: Column, remedy: str) -> InputError:
        if self.header and isinstance(column, str):
            hint = suggestion(column, [name for name in self.header if name])
        else:
            hint = f"give a place from 1 to {len(self.kinds)}: {self.outline()}"
        return self.error(f"the column {quoted(column)} is missing; {remedy}, {hint}")

    def outline(self) -> str:
        cells = max(self.sample[:20], key=len)[:12]
        return ", ".join(f"{at} holds {quoted(cell)}" for at, cell in enumerate(cells, 1))

    def error(self, problem: str) -> InputError:
        """A column that cannot be found may be the fault of a header that does not fit."""
        return InputError(self._misfit or f"{self.path}: {problem}")

    def read(self, places: Sequence[int], left_out: Omissions) -> tuple[Indices, list[list[str]]]:
        """The line of each row of data, and the cells of these columns."""
        width, (key, _) = len(self.kinds), self._key
        lines = array("q")
        columns: list[list[str]] = [[] for _ in places]
        targets = list(zip(places, [column.append for column in columns], strict=True))
        for line, cells in self._rows.each(self._first):
            if len(cells) != width and len(trimmed(cells)) > width and not is_comment(cells[0]):
                self._check_order(line, cells, places)
                left_out.add(_TOO_WIDE, line)
                continue
            cells += [""] * (width - len(cells))
            if cells[0][:1] in ("#", "%") or not cells[key][:1].isdigit():
                if not any(cells) or is_comment(cells[0]):
                    continue
                if kind_of(cells[key], self._rows.time_format) is Kind.TEXT:
                    self._check_order(line, cells, places)
                    left_out.add("of text", line, is_harmless=True)
                    continue
            lines.append(line)
            for place, append in targets:
                append(cells[place])
        if lines and lines[-1] == len(self._rows.lines) and self._ends_in_a_cut_line():
            left_out.add("cut short", lines.pop())
            for column in columns:
                column.pop()
        if left_out.count(_TOO_WIDE) > max(2, len(lines) // 20):
            raise InputError(
                f"{self.path}: line {left_out.first(_TOO_WIDE)} and many "
                f"others have more than {width} cells; give every row a cell per column"
            )
        return np.array(lines, np.int64), columns

    def _check_order(self, line: int, cells: list[str], places: Sequence[int]) -> None:
        """Logs that were joined repeat their header, and it must then be the same."""
        names = [(place, self.name(place)) for place in places if self.name(place)]
        shift = len(self.header) - len(trimmed(cells[:])) if self.header[:1] == [""] else 0
        found = [cells.index(name) - place for place, name in names if name in cells]
        is_header = sum(cell in self.header for cell in cells if cell) > 1
        if is_header and found and (len(found) < len(names) or {*found} not in ({0}, {-shift})):
            raise InputError(
                f"{self.path}: line {line} is another header, with other columns or in another "
                "order; split the file there"
            )

    def _ends_in_a_cut_line(self) -> bool:
        if not self._rows.ends_in_mid_line:
            return False
        end = len(self._rows.lines)
        *earlier, last = map(self._rows.cells, range(max(self._first, end - 50), end))
        return is_cut(last, [row for row in earlier if self._is_data(self._rows.kinds(row))])


def _key_column(pattern: list[Kind]) -> tuple[int, Kind] | None:
    """What marks a row of data: its first date, or else its first time of day or number."""
    for kind in (Kind.DATE, Kind.CLOCK, Kind.NUMBER):
        if kind in pattern and len(pattern) > 1:
            return pattern.index(kind), kind
    return None


def _usual_kind(cells: Iterable[list[Kind]]) -> Kind:
    """Data cells count fourfold, since a column of readings often has words such as "error"."""
    counts = Counter(kind for cell in cells for kind in cell if kind is not Kind.MISSING)
    return max(counts, key=lambda k: counts[k] * (4 if k in DATA else 1), default=Kind.MISSING)
