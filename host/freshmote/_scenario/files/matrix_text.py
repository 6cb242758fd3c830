"""A matrix in a CSV or other text file, with or without a title and labels."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Floats

from ..._errors import InputError
from .. import limits
from ..text import read_text
from .delimited import (
    DELIMITERS,
    Numbers,
    from_text,
    is_comment,
    is_number,
    lines_of,
    split,
    trimmed,
)

Rows = list[tuple[int, list[str]]]
_NO_VALUE = {"na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True)
class Labelled:
    values: Floats
    row_labels: list[str] | None = None
    column_labels: list[str] | None = None


def read_text_matrix(path: Path, square: bool) -> Labelled:
    content = read_text(path, limits.MATRIX_BYTES).content
    if content.count("\n") > 4 * limits.READINGS:
        raise InputError(f"{path}: has more rows than the limit of {limits.READINGS}; trim it")
    lines = [line for line in lines_of(content) if not is_comment(line[1])]
    if not lines:
        raise InputError(f"{path}: is empty; write the matrix with a row per line")
    sample = [line[:2000] for _, line in lines[-20:]]
    delimiter = max(DELIMITERS, key=lambda mark: _fitness(sample, mark, square and len(lines) == 1))
    rows = [(number, trimmed(split(line, delimiter)) or [""]) for number, line in lines]
    if max(len(cells) for _, cells in rows) > limits.STATES + 2:
        raise InputError(f"{path}: has more columns than the limit of {limits.STATES} states")
    while all(not cells[0] for _, cells in rows):  # a sheet that starts in column B
        rows = [(number, cells[1:]) for number, cells in rows]
    heading = None
    while rows and _is_heading(path, rows, square):
        heading = rows.pop(0)[1]
    if not rows:
        raise InputError(f"{path}: holds no row of numbers; write the matrix with a row per line")
    labelled = all(_is_label(cells[0]) for _, cells in rows) or (
        heading is not None and not heading[0] and len(heading) == len(rows[0][1])
    )
    values = _values(path, [(number, cells[labelled:]) for number, cells in rows])
    return Labelled(
        values,
        [from_text(cells[0]) for _, cells in rows] if labelled else None,
        [from_text(cell) for cell in heading[-values.shape[1] :]] if heading else None,
    )


def _fitness(lines: list[str], delimiter: str, one_number: bool) -> int:
    """Scores a delimiter: +1 per number and -1 per other cell, ignoring titles and row labels."""
    rows = [[cell for cell in split(line, delimiter) if cell] for line in lines]
    if one_number and len(rows[0]) == 1 and is_number(rows[0][0]):
        return 2  # "0,5" for a one-state plant
    bodies = (row[1:] if row and _is_label(row[0]) else row for row in rows)
    return sum(max(0, 2 * sum(map(is_number, body)) - len(body)) for body in bodies)


def _is_label(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_number(cell) and cell.lower() not in _NO_VALUE


def _is_heading(path: Path, rows: Rows, square: bool) -> bool:
    number, cells = rows[0]
    if not any(map(is_number, cells)):
        return True
    if len(rows) == 1:
        return False
    below = rows[-1][1]
    if _is_label(cells[0]) and cells[0][0].isalpha() and len(cells) != len(below):
        return sum(map(is_number, cells)) * 2 < len(cells)  # a title such as "Plant at 20 C"
    numbered = cells[1:] if not cells[0] else cells
    if numbered not in ([str(i + base) for i in range(len(numbered))] for base in (0, 1)):
        return False
    if square or not cells[0]:
        return len(rows) == len(numbered) + 1 or not (cells[0] or square)
    if len(cells) > 2 and cells[0] == "0":
        raise InputError(
            f"{path}: line {number} could be column numbers or a sensor; "
            "delete it, or write its first entry as 0.0"
        )
    return False


def _values(path: Path, rows: Rows) -> Floats:
    numbers = Numbers(path)
    width = max(len(cells) for _, cells in rows)
    for number, cells in rows:
        if len(cells) != width or not all(cells) or not cells:
            raise InputError(
                f"{path}: line {number} has {sum(map(bool, cells))} entries but the matrix has "
                f"{width} columns; fill every cell, with 0 where there is nothing"
            )
    return np.array([[numbers.read(cell, number) for cell in cells] for number, cells in rows])
