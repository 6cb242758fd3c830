"""Recorded deliveries and outages, as links.csv and outages.csv have them."""

from array import array
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Indices
from freshmote_sim.links.model import Recorded
from freshmote_sim.world import Fault

from .._errors import InputError
from .._scenario import limits
from .._scenario.delimited import Table, from_text, lines_of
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


def read_links(path: Path, model: Model) -> Recorded:
    names = ("round", "sender", "receiver")
    table = _table(path, names)
    nodes = {name: at for at, name in enumerate(model.node_names)}
    cells = array("q")
    for line, (number, *ends) in table.rows(names):
        cells.extend(
            [table.numbers.whole(number, line), *(_node(table, nodes, e, line) for e in ends)]
        )
    return _recorded(np.array(cells, np.int64).reshape(-1, 3))


def links_of_array(links: object, model: Model) -> Recorded:
    """From a matrix per round of who reached whom, or from the rows of links.csv."""
    nodes = len(model.nodes)
    complaint = InputError(
        f"links: give a file like links.csv; an array of the shape (rounds, {nodes}, {nodes}), "
        "true at [round, sender, receiver]; or rows of round, sender and receiver"
    )
    numbers = {name: at for at, name in enumerate(model.node_names)}
    try:
        values = np.asarray(links)
        if values.shape[1:] == (nodes, nodes) and np.isin(values, (0, 1)).all():
            values = np.argwhere(values)
        elif values.shape[1:] == (3,) and values.dtype.kind in "UO":
            named = np.array(links, object)
            values = np.array([[k, *(numbers.get(end, end) for end in ends)] for k, *ends in named])
        if values.shape[1:] != (3,) or values.dtype.kind in "bc":
            raise complaint
        rows = values.astype(float)
    except (TypeError, ValueError) as error:
        raise complaint from error
    if not ((rows == rows.round()) & (rows >= 0) & (rows < [1e15, nodes, nodes])).all():
        raise complaint
    return _recorded(rows.astype(np.int64))


def _recorded(rows: Indices) -> Recorded:
    rows = rows[rows[:, 1] != rows[:, 2]]  # a node always has its own copy
    return Recorded.of(rows[:, 0], rows[:, 1:])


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
