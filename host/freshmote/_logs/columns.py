"""Chooses the time, node and value columns, by the scenario's keys or where only one fits."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._errors import InputError
from .._scenario.files.delimited import from_text
from .._scenario.model import Channel, LogSettings
from .._scenario.text import folded, mote_id, quoted
from .cells import Kind
from .header import is_time_name
from .table import LogTable

# What loggers and databases call these columns, without case and separators.
_NODE_NAMES = {"entityid", "mote", "moteid", "node", "nodeid", "device", "deviceid", "sensorid"}
_FIELD_NAMES = {"field", "quantity", "variable", "metric", "parameter"}
_VALUE_NAMES = {"value", "state"}
_COUNTER_NAMES = {
    "#",
    "no",
    "no.",
    "count",
    "counter",
    "seq",
    "record",
    "entryid",
    "index",
    "table",
}


ROW = "row"  # as log.round, where no column has that name: each row is a round


class NoTimeColumn(InputError):
    """The log has none, and the keys name none."""

    table: LogTable


@dataclass(frozen=True)
class Source:
    """Where one channel's readings are: a column, in the rows of one mote and field if given."""

    column: int
    mote: str | None = None
    fields: tuple[str, ...] = ()  # the first of these that the log has


@dataclass(frozen=True)
class Columns:
    time: list[int]  # none, if each row is a round
    is_counter: bool
    node: int | None
    field: int | None
    sources: list[Source]  # one per channel


def choose_columns(table: LogTable, channels: Sequence[Channel], keys: LogSettings) -> Columns:
    time, is_counter = _time_columns(table, keys)
    node = _node_column(table, channels, keys, time)
    field = _field_column(table, channels, keys, [*time, node])
    if not time and (node is not None or field is not None):
        raise table.error(
            "has a row per mote or quantity, so its rows are not rounds; "
            f"name its counter with log.round, or its times with log.time ({table.outline()})"
        )
    rest = [
        place
        for place, kind in enumerate(table.kinds)
        if kind is Kind.NUMBER
        and place not in (*time, node, field)
        and folded(table.name(place)) not in _COUNTER_NAMES
    ]
    sources = []
    for channel in channels:
        mote = None if node is None else mote_id(channel.log_id)
        if field is not None:
            fields = channel.default_columns if channel.column is None else (str(channel.column),)
            sources.append(Source(_value_column(table, keys, rest, 0), mote, fields))
        elif channel.column is not None and not keys.values_win:
            sources.append(Source(table.require(channel.column, channel.key), mote))
        elif node is not None or keys.values:
            sources.append(Source(_value_column(table, keys, rest, channel.row), mote))
        else:
            sources.append(Source(_named_column(table, channel, rest, len(channels))))
    if node is not None and len(set(sources)) < len(sources):
        twice = next(source for source in sources if sources.count(source) > 1)
        if len({c.node for c, s in zip(channels, sources, strict=True) if s == twice}) > 1:
            raise table.error(f"two nodes have the log_id {quoted(twice.mote)}; change one")
    return Columns(time, is_counter, node, field, sources)


def _of_kind(table: LogTable, kind: Kind) -> list[int]:
    return [place for place, held in enumerate(table.kinds) if held is kind]


def _named(table: LogTable, names: set[str]) -> list[int]:
    return [place for place, name in enumerate(table.header) if folded(name) in names]


def _time_columns(table: LogTable, keys: LogSettings) -> tuple[list[int], bool]:
    if keys.round == ROW and table.find(ROW) is None:
        return [], True
    if keys.round is not None:
        return [table.require(keys.round, "log.round")], True
    places = [table.require(column, "log.time") for column in keys.time]
    if not places:
        numbers = _of_kind(table, Kind.NUMBER)
        if table.find("round") in numbers:
            return [table.require("round", "log.round")], True
        places = (
            _of_kind(table, Kind.DATE)
            or _of_kind(table, Kind.CLOCK)
            or [place for place in numbers if is_time_name(table.name(place))]
            or [place for place in numbers if _holds_unix_times(table, place)]
        )
        if len(places) != 1:
            found = "no column" if not places else "more than one column"
            first = table.called(places[0] if places else 0)
            error = table.error(
                f"{found} clearly holds the time; name it in the scenario, as in "
                f"log.time = {quoted(first)}, or name a counter with log.round, or count the rows "
                f'with log.round = "{ROW}" ({table.outline()})'
            )
            if not places:
                error = NoTimeColumn(*error.args)
                error.table = table
            raise error
    clocks = _of_kind(table, Kind.CLOCK)
    is_day = table.kinds[places[0]] is Kind.DATE and ":" not in "".join(
        table.values_in_sample(places[0])
    )
    if is_day and len(places) == len(clocks) == 1:
        return places + clocks, False
    return sorted(places, key=lambda place: table.kinds[place] is Kind.CLOCK), False


def _holds_unix_times(table: LogTable, place: int) -> bool:
    """From 2001 on, in seconds, milliseconds, microseconds or nanoseconds."""
    cells = [cell.partition(".")[0] for cell in table.values_in_sample(place)]
    likely = [cell for cell in cells if cell.isdigit() and len(cell) in (10, 13, 16, 19)]
    return 2 * len(likely) > len(cells) > 1


def _node_column(
    table: LogTable, channels: Sequence[Channel], keys: LogSettings, time: list[int]
) -> int | None:
    if keys.node is not None:
        return table.require(keys.node, "log.node")
    ids = {mote_id(channel.log_id) for channel in channels}
    known = _named(table, _NODE_NAMES)
    field = None if keys.field is None else table.find(keys.field)
    for place in [*known, *_of_kind(table, Kind.TEXT)]:
        held = {mote_id(from_text(cell)) for cell in table.values_in_sample(place)}
        if place not in (*time, field) and held & ids:
            return place
    # Several motes' rows must never pass for one sensor's.
    shared = [place for place in known if len(table.values_in_sample(place)) > 1 and place != field]
    columns = {str(channel.column) for channel in channels}
    return next((place for place in shared if not columns & table.values_in_sample(place)), None)


def _field_column(
    table: LogTable, channels: Sequence[Channel], keys: LogSettings, taken: list[int | None]
) -> int | None:
    if keys.field is not None:
        return table.require(keys.field, "log.field")
    names = {
        c.column for c in channels if isinstance(c.column, str) and table.find(c.column) is None
    }
    labels = [place for place in _of_kind(table, Kind.TEXT) if place not in taken]
    holding = [place for place in labels if names & table.values_in_sample(place)]
    return next(iter(holding + [p for p in _named(table, _FIELD_NAMES) if p in labels]), None)


def _value_column(table: LogTable, keys: LogSettings, rest: list[int], row: int) -> int:
    if row < len(keys.values):
        return table.require(keys.values[row], "log.value")
    if row:
        raise InputError(
            f"{table.path}: a node with {row + 1} sensors needs as many value columns; list them "
            "in log.value or node.columns, or set log.field"
        )
    places = _named(table, _VALUE_NAMES) or rest
    if len(places) != 1:
        example = quoted(table.called(places[-1] if places else len(table.kinds) - 1))
        raise table.error(
            f"which column holds the readings is unclear; name it in the scenario, as in "
            f"log.value = {example} ({table.outline()})"
        )
    return places[0]


def _named_column(table: LogTable, channel: Channel, rest: list[int], channels: int) -> int:
    for name in channel.default_columns:
        if (place := table.find(name)) is not None:
            return place
    if channels == len(rest) == 1:
        return rest[0]
    example = quoted(table.called(rest[0])) if rest else "2"
    remedy = f"set {channel.key}, as in {channel.key_name} = {example}"
    raise table.lacks(channel.name, remedy)
