"""The keys that say how to read a log: [log], node.columns, node.log and node.log_id."""

from numbers import Real

from ..files import dates
from ..model import Channel, Column, LogSettings, reading_name
from ..section import Section
from ..text import canonical, quoted, suggestion
from .inputs import Input

_KEYS = ("time", "round", "time_format", "node", "value", "field", "missing", "hold")
_RARE_KEYS = ("decimal", "sheet")
_FORMATS = [*dates.ORDERS, *dates.UNITS]


def parse_log(top: Section) -> LogSettings:
    log = top.table("log", _KEYS + _RARE_KEYS)
    log.one_of("time", "round")
    time = _columns(log, "time")
    if len(time) > 2:
        raise log.error("time", "has more than two columns; give one, or the date's and the time's")
    missing = log.one_or_more("missing")
    for value in missing:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise log.error("missing", f'has {quoted(value)}; list numbers or words: [-200, "ERR"]')
    return LogSettings(
        time=time,
        round=_optional_column(log, "round"),
        time_format=_time_format(log) if "time_format" in log else None,
        node=_optional_column(log, "node"),
        field=_optional_column(log, "field"),
        values=_columns(log, "value"),
        missing=tuple(word.strip() if isinstance(word, str) else float(word) for word in missing),
        decimal=log.keyword("decimal", (".", ",")) if "decimal" in log else None,
        sheet=log.text("sheet") if "sheet" in log else None,
        hold=log.flag("hold"),
    )


def _time_format(log: Section) -> str:
    text = log.text("time_format")
    if "%" in text:
        return text
    word = text.strip().casefold().replace("_", "-").replace(" ", "-")
    if word not in _FORMATS:
        hint = suggestion(word, _FORMATS)
        raise log.error("time_format", f"is {quoted(text)}, and no strptime pattern; {hint}")
    return word


def _column(section: Section, key: str, value: object) -> Column:
    if isinstance(value, str) and value.strip():
        return canonical(value)
    if isinstance(value, Real):
        return section.whole(key, value, 1, 100_000)
    raise section.error(key, f"is {quoted(value)}; give a column's name, or its place from 1")


def _optional_column(section: Section, key: str) -> Column | None:
    return _column(section, key, section.get(key)) if key in section else None


def _columns(section: Section, key: str) -> tuple[Column, ...]:
    return tuple(_column(section, key, value) for value in section.one_or_more(key))


def parse_channels(
    node: Section, name: str, sensors: int, known: list[Input], input_names: list[str]
) -> list[Channel]:
    columns = _columns(node, "columns")
    if "columns" in node and len(columns) != sensors:
        raise node.error("columns", f"has {len(columns)} but needs {sensors}; give one per sensor")
    log_id = node.name("log_id", node.get("log_id", name))
    file = node.text("log") if "log" in node else None
    # A column that has an input's name is the input's, though a node has that name too.
    is_alone = sensors == 1 and not {name, log_id} & set(input_names)
    channels = [
        Channel(reading_name(name, row), name, row, is_alone, log_id, column, file)
        for row, column in enumerate(columns or [None] * sensors)
    ]
    for row, u in enumerate(known, sensors):
        column = _optional_column(u.section, "column")
        is_alone = sensors + len(known) == 1
        channels.append(Channel(u.name, name, row, is_alone, log_id, column, file, is_input=True))
    return channels
