"""Decides whether a last line without a line ending was cut short, as by a power cut."""

import re
from itertools import pairwise

from .cells import Kind, kind_of

_LEAST_ROWS = 3  # needed to tell how many decimals a column usually has
_PLAIN = re.compile(r"[+-]?\d+([.,]\d+)?")


def is_cut(last: list[str], earlier: list[list[str]]) -> bool:
    """`earlier` are the rows of data just before it."""
    if not earlier:
        return False
    if len(last) < min(map(len, earlier)):
        return True
    cell = last[-1]
    others = [row[len(last) - 1] for row in earlier if len(row) >= len(last)]
    others = [other for other in others if kind_of(other) not in (Kind.MISSING, Kind.TEXT)]
    if not (cell and others) or kind_of(cell) is Kind.MISSING:
        return False
    shapes = {_shape(other) for other in others}
    if _shape(cell) in shapes or not any(shape.startswith(_shape(cell)) for shape in shapes):
        return False
    if not all(map(_PLAIN.fullmatch, [cell, *others])):
        return True  # a date, a unit or a decimal mark is left unfinished
    decimals = {len(re.sub(r"^[^.,]*", "", other)) for other in others}
    if len(others) >= _LEAST_ROWS and decimals != {0} and len(decimals) == 1:
        return True
    # Where decimals vary, only a jump shows that digits are gone.
    *values, value = (float(text.replace(",", ".")) for text in [*others, cell])
    largest_step = max((abs(a - b) for a, b in pairwise(values)), default=0.0)
    return abs(value - values[-1]) > max(3 * largest_step, abs(values[-1]) / 2)


def _shape(cell: str) -> str:
    return re.sub(r"\d", "9", cell)
