"""Recorded readings and deliveries, for a replay."""

import math
import warnings
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from freshmote_sim.links.model import Recorded
from freshmote_sim.tables import Array
from freshmote_sim.world import Fault

from .._errors import FreshmoteWarning, InputError
from . import limits
from .delimited import Table, from_text, is_number, lines_of
from .model import Model
from .stamps import moment, mote_id
from .text import quoted, read_text, suggestion

OUTAGES = "outages.csv"
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}


@dataclass(frozen=True)
class LongForm:
    """The columns of a log that has a row per mote and reading.

    Give `round` (a counter; its lowest value is round 0) or `time` (seconds or dates; each row
    goes to the nearest round). `node` holds each node's `log_id`, by default its name. A node's
    first sensor is in `values[0]`, its second in `values[1]`, and so on.
    """

    node: str
    values: Sequence[str]
    round: str | None = None
    time: str | None = None


def _table(path: Path, required: Sequence[str]) -> Table:
    return Table(path, lines_of(read_text(path, limits.LOG_BYTES).content), required)


def _reading(table: Table, cell: str, line: int) -> float:
    return math.nan if cell.lower() in _MISSING else table.numbers.read(cell, line)


def _blank(path: Path, rounds: Array, width: int) -> Array:
    if not len(rounds):
        raise InputError(f"{path}: has no readings of this scenario's nodes; check the file")
    if (rounds.max() + 1) * width > limits.LOG_CELLS:
        raise InputError(
            f"{path}: spans {rounds.max() + 1:,.0f} rounds, past the limit of "
            f"{limits.LOG_CELLS // width:,} for these sensors; check its first column, or split it"
        )
    return np.full((int(rounds.max()) + 1, width), np.nan)


def read_readings(path: Path, model: Model) -> Array:
    """(rounds, readings) from the form of readings.csv. A round with no row is a gap."""
    names = ["round", *model.reading_names]
    table = _table(path, names)
    cells = array("d")
    for line, (number, *values) in table.rows(names):
        cells.append(table.numbers.whole(number, line))
        cells.extend(_reading(table, cell, line) for cell in values)
    rows = np.array(cells).reshape(-1, len(names))
    readings = _blank(path, rows[:, 0], len(names) - 1)
    rounds = rows[:, 0].astype(np.int64)
    readings[rounds] = rows[:, 1:]
    differing = ~np.isclose(readings[rounds], rows[:, 1:], 0, 0, equal_nan=True).all(axis=1)
    if differing.any():
        raise InputError(
            f"{path}: round {rounds[differing][0]} has two different rows; keep one of them"
        )
    return readings


def read_log(path: Path, model: Model, form: LongForm) -> Array:
    when = form.round or form.time
    values = [form.values] if isinstance(form.values, str) else list(form.values)
    most = int(np.diff(model.plant.reading_bounds).max())
    if when is None or (form.round and form.time) or len(values) != most:
        raise InputError(
            f"{path}: a long-form log needs a round column or a time column, a node column, and "
            f"{most} value column(s), one for each sensor of a node; name those"
        )
    names = [when, form.node, *values]
    table = _table(path, names)
    nodes = {mote_id(node.log_id): at for at, node in enumerate(model.nodes)}
    if len(nodes) < len(model.nodes):
        raise InputError(f"{model.label}: node.log_id: two nodes have the same one; change one")
    cells, strangers = array("d"), set()
    for line, (stamp, mote, *readings) in table.rows(names):
        node = nodes.get(mote_id(from_text(mote)))
        if node is None:
            strangers.add(mote)
            continue
        if form.round:
            at: float = table.numbers.whole(stamp, line)
        elif is_number(stamp) and stamp[-1].isdigit():
            at = table.numbers.read(stamp, line) / model.period
        else:
            at = moment(path, f"line {line}", stamp) / model.period
        span = model.readings_of(node)
        for column, cell in zip(range(span.start, span.stop), readings, strict=False):
            cells.extend((at, column, _reading(table, cell, line), line))
    return _by_round(path, model, np.array(cells).reshape(-1, 4), sorted(strangers), form)


def _by_round(
    path: Path, model: Model, cells: Array, strangers: list[str], form: LongForm
) -> Array:
    absent = np.setdiff1d(np.arange(len(model.plant.c)), cells[:, 1])
    if len(absent):
        node = model.nodes[int(np.searchsorted(model.plant.reading_bounds, absent[0], "right")) - 1]
        raise InputError(
            f"{path}: column {quoted(form.node)} never names node {quoted(node.name)}; "
            f"set that node's log_id: {suggestion(node.log_id, strangers)}"
        )
    if strangers:
        listed = ", ".join(map(quoted, strangers[:10]))
        warnings.warn(f"{path}: left out the motes {listed}", FreshmoteWarning, stacklevel=2)
    cells = cells[np.argsort(cells[:, 0], kind="stable")]
    cells[:, 0] = np.floor(cells[:, 0] - cells[0, 0] + 0.5)
    readings = _blank(path, cells[:, 0], len(model.plant.c))
    cells = cells[~np.isnan(cells[:, 2])]
    places = tuple(cells[:, :2].astype(np.int64).T)
    readings[places] = cells[:, 2]
    if len(lost := cells[readings[places] != cells[:, 2], 3]):
        clash = f"{path}: line {lost[0]:.0f} and another give one sensor two readings in a round"
        if form.round:
            raise InputError(f"{clash}; keep one of them")
        warnings.warn(f"{clash}; the later one is used", FreshmoteWarning, stacklevel=2)
    return readings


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
    rows = np.array(cells, np.int64).reshape(-1, 3)
    rows = rows[rows[:, 1] != rows[:, 2]]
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
