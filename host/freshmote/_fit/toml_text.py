"""TOML for people: aligned matrices, and comments beside the keys. Users' text stays text."""

import json
from textwrap import wrap
from typing import Any

import numpy as np

from freshmote_sim.arrays import Floats

from .._scenario.text import one_line


def rounded(values: Any, digits: int) -> Floats:
    flat = [float(f"{value:.{digits}g}") + 0.0 for value in np.ravel(values)]
    return np.reshape(flat, np.shape(values))


def single(values: Any) -> Any:
    """A list of one, without its brackets."""
    is_one = isinstance(values, list | tuple | np.ndarray) and len(values) == 1
    return values[0] if is_one else values


def literal(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, str):
        escaped = json.dumps(value, ensure_ascii=False)
        return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped)
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value if isinstance(value, int) else float(value)).removesuffix(".0")


def comments(text: str) -> list[str]:
    return [f"# {line}" for line in wrap(one_line(text), 98, break_on_hyphens=False)]


def comment(text: str) -> str:
    return f"# {one_line(text)}".rstrip()


def entry(key: str, value: Any, why: str = "") -> str:
    return f"{key} = {literal(value)}" + (f"   {comment(why)}" if why else "")


def matrix(key: str, values: Floats, why: str, row_names: list[str]) -> list[str]:
    cells = [[literal(value) for value in row] for row in values]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = [
        f"    [{', '.join(map(str.rjust, row, widths))}],   {comment(name)}"
        for row, name in zip(cells, row_names, strict=True)
    ]
    return [f"{key} = [   {comment(why)}", *rows, "]"]
