"""Recorded deliveries and outages, as links.csv and outages.csv have them."""

import math
from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.links.model import Recorded
from freshmote_sim.world import Fault

from .._errors import InputError
from .._scenario import limits
from .._scenario.files.delimited import Table, from_text, is_number, lines_of
from .._scenario.model import Model
from .._scenario.text import quoted, read_text, suggestion

OUTAGES = "outages.csv"


def _table(path: Path, required: Sequence[str]) -> Table:
    return Table(path, lines_of(read_text(path, limits.LOG_BYTES).content), required)


def _node(table: Table, nodes: dict[str, int], cell: str, line: int) -> int:
    name = cell if cell in nodes else from_text(cell)
    if name not in nodes:
        raise InputError(
            f"{table.path}: line {line}: no node is named {quoted(name)}; "
            f"{suggestion(name, list(nodes))}"
        )
    return nodes[name]


def _pass(table: Table, model: Model, cell: str, line: int) -> int:
    where = f"{table.path}: line {line}: pass"
    number = table.numbers.read(cell, line) if is_number(cell) else math.nan
    if not (number >= 1 and number.is_integer()):
        raise InputError(f"{where} is {quoted(cell)}; count each round's passes from 1")
    if number > model.settings.passes:
        raise _too_many_passes(f"{where} is {quoted(cell)}", model)
    return int(number)


def _too_many_passes(finding: str, model: Model) -> InputError:
    remedy = "raise observer.passes"
    if not model.settings.is_current:
        remedy = 'set observer.timing = "current" and observer.passes'
    return InputError(
        f"{finding}, but a round of {model.label} ends with pass {model.settings.passes}; "
        f"{remedy}, or leave the later passes out"
    )


def read_links(path: Path, model: Model) -> Recorded:
    names = ("round", "sender", "receiver")
    table = _table(path, names)
    has_passes = table.find("pass") is not None
    nodes = {name: at for at, name in enumerate(model.node_names)}
    passes: dict[str, int] = {}  # by cell, since a long file repeats the same few
    cells = array("q")
    for line, (number, *ends, turn) in table.rows((*names, "pass")):
        if turn not in passes:
            passes[turn] = _pass(table, model, turn, line) if has_passes else 1
        cells.append(table.numbers.whole(number, line))
        cells.extend([*(_node(table, nodes, end, line) for end in ends), passes[turn]])
    return _recorded(np.array(cells, np.int64).reshape(-1, 4))


def links_of_array(links: object, model: Model) -> Recorded:
    """From a matrix per round, or per pass, of who reached whom; or from the rows of links.csv."""
    nodes = len(model.nodes)
    complaint = InputError(
        f"links: give a file like links.csv; an array of the shape (rounds, {nodes}, {nodes}), "
        f"true at [round, sender, receiver], or (rounds, passes, {nodes}, {nodes}); or rows of "
        "round, sender, receiver and perhaps pass, which counts from 1"
    )
    try:
        rows = _rows_of(links, model)
    except (TypeError, ValueError) as error:
        raise complaint from error
    is_whole = np.isfinite(rows) & (rows == rows.round())
    if not (is_whole & (rows >= [0, 0, 0, 1]) & (rows < [1e15, nodes, nodes, 1e15])).all():
        raise complaint
    if (last := int(rows[:, 3].max(initial=1))) > model.settings.passes:
        raise _too_many_passes(f"links: has deliveries in pass {last}", model)
    return _recorded(rows.astype(np.int64))


def _rows_of(links: object, model: Model) -> Floats:
    """Round, sender, receiver and pass. Raises ValueError if `links` has none of the forms."""
    nodes = len(model.nodes)
    values = np.asarray(links)
    if values.ndim in (3, 4) and values.shape[-2:] == (nodes, nodes):
        if not np.isin(values, (0, 1)).all():
            raise ValueError
        by_pass = values if values.ndim == 4 else values[:, None]
        return np.argwhere(np.moveaxis(by_pass, 1, -1)) + np.array([0, 0, 0, 1.0])
    if values.shape[1:] not in ((3,), (4,)) or values.dtype.kind in "bc":
        raise ValueError
    if values.dtype.kind in "UO":
        numbers = {name: at for at, name in enumerate(model.node_names)}
        values = np.array(links, object)
        values[:, 1:3] = np.frompyfunc(lambda end: numbers.get(end, end), 1, 1)(values[:, 1:3])
    rows = np.ones((len(values), 4))
    rows[:, : values.shape[1]] = values.astype(float)
    return rows


def _recorded(rows: Indices) -> Recorded:
    rows = rows[rows[:, 1] != rows[:, 2]]  # a node always has its own copy
    return Recorded.of(rows[:, 0], rows[:, 1:3], rows[:, 3] - 1)


def read_outages(path: Path, model: Model) -> list[Fault]:
    """When boards were away during a drive. Each came back afresh, as after a reboot."""
    names = ("node", "round", "rounds")
    table = _table(path, names)
    nodes = {name: at for at, name in enumerate(model.node_names)}
    return [
        Fault(
            "reboot", _node(table, nodes, node, line), *(table.numbers.whole(c, line) for c in span)
        )
        for line, (node, *span) in table.rows(names)
    ]
