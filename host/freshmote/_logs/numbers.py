"""A column's cells as numbers: decimal marks, units, and words that stand for no reading."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Floats, Indices, Mask

from .._errors import InputError
from .._scenario.files.delimited import MAYBE_THOUSANDS, to_float
from .._scenario.model import LogSettings
from .._scenario.text import quoted
from .cells import MISSING_WORDS, QUANTITY

_PLAIN = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Numbers:
    values: Floats  # NaN where there is none
    is_blank: Mask
    is_word: Mask  # text that is not known to mean "no reading"
    unit: str


class NumberReader:
    """Reads the cells of one file, which has one decimal mark."""

    def __init__(
        self, path: Path, keys: LogSettings, delimiter: str | None, columns: Iterable[Sequence[str]]
    ) -> None:
        self._path = path
        self._words = MISSING_WORDS | {w.casefold() for w in keys.missing if isinstance(w, str)}
        self._is_mark_stated = keys.decimal is not None
        self._mark = keys.decimal or self._decimal_mark(columns, delimiter)
        codes = [self._parse(c)[0] if isinstance(c, str) else c for c in keys.missing]
        self._codes = np.array(codes, float)

    def _decimal_mark(self, columns: Iterable[Sequence[str]], delimiter: str | None) -> str:
        cells = set().union(*columns)
        numbers = [m["digits"] for cell in cells if "," in cell and (m := QUANTITY.fullmatch(cell))]
        ending = [digits for digits in numbers if digits.rfind(",") > digits.rfind(".")]
        if any(
            digits.count(",") == 1 and not MAYBE_THOUSANDS.fullmatch(digits) for digits in ending
        ):
            return ","
        if not ending or len(ending) < len(numbers):
            return "."
        if delimiter != "," and not any(re.fullmatch(r"-?\d{3}(\.\d+)?", cell) for cell in cells):
            return ","
        raise InputError(
            f"{self._path}: the comma in {quoted(min(ending))} may mark decimals or thousands; "
            'say which mark is the decimal one, with log.decimal = "," or log.decimal = "."'
        )

    def _parse(self, cell: str) -> tuple[float, str | None]:
        """The value and its unit. NaN and None for a cell that is not a number of this file's."""
        if self._mark == "." and _PLAIN.fullmatch(cell):
            return float(cell), ""
        match = QUANTITY.fullmatch(cell) if len(cell) < 400 else None
        if not match:
            return np.nan, None
        digits, other = match["digits"], _OTHER_MARK[self._mark]
        if other in digits:
            whole, _, decimals = digits.partition(self._mark)
            if match["exponent"] and self._mark not in digits:
                digits = digits.replace(other, self._mark)  # nobody groups thousands there
            elif (
                other in decimals
                or not re.fullmatch(r"\D?\d{1,3}(\D\d{3})+", whole)
                or not (decimals or self._is_mark_stated or self._mark == ".")
            ):
                return np.nan, None
        text = re.sub(rf"[^0-9+\-\u2212{self._mark}]", "", digits)
        return to_float(text + (match["exponent"] or "")), (match["unit"] or "").strip()

    def plain(self, cells: Sequence[str]) -> Floats:
        """Numbers alone, as a column of times has. NaN for anything else."""
        try:
            return np.array(cells, float) if self._mark == "." else self._each(cells)
        except ValueError:
            return self._each(cells)

    def _each(self, cells: Sequence[str]) -> Floats:
        return np.array([self._parse(cell)[0] for cell in cells], float)

    def readings(self, cells: Sequence[str], lines: Indices) -> Numbers:
        counts = Counter(cells)
        distinct = {cell: at for at, cell in enumerate(counts)}
        which = np.fromiter(map(distinct.__getitem__, cells), np.int64, len(cells))
        values, is_word = np.full(len(distinct), np.nan), np.zeros(len(distinct), bool)
        units: dict[str, str] = {}  # a cell that has each

        def where(cell: str) -> str:
            return f"{self._path}: line {lines[cells.index(cell)]}: {quoted(cell)}"

        for cell, at in distinct.items():
            if cell.casefold() in self._words:
                continue
            value, unit = self._parse(cell)
            if unit is not None and value not in self._codes:
                values[at] = value
                units.setdefault(unit, cell)
            elif unit is None and not re.match(r"[^\w]*\d", cell):
                is_word[at] = True
            elif unit is None:
                raise InputError(
                    f"{where(cell)} is not a number with {quoted(self._mark)} as its decimal mark; "
                    f"correct it, set log.decimal, or add log.missing = [{quoted(cell)}]"
                )
        if len({_plain_unit(unit) for unit in units}) > 1:
            first, *_, last = units.values()
            raise InputError(f"{where(last)} has another unit than {quoted(first)}; use one unit")
        values[np.isinf(values)] = np.nan
        if is_word[which].sum() > np.isfinite(values[which]).sum():
            word = next(cell for cell, at in distinct.items() if is_word[at])
            raise InputError(
                f"{where(word)} is not a number, like most of its column; check that it is the "
                f"right one, or add log.missing = [{quoted(word)}]"
            )
        is_blank = which == distinct.get("", -1)
        return Numbers(values[which], is_blank, is_word[which], next(iter(units), ""))


def _plain_unit(unit: str) -> str:
    return re.sub(r"[°* ]|deg", "", unit)
