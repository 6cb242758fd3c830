"""A log, of one file or of a file per mote, as a row of readings per round."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import FreshmoteWarning, InputError
from .._scenario import limits
from .._scenario.files.matrix_files import locate
from .._scenario.model import Channel, LogSettings
from .._scenario.text import quoted
from .account import Account
from .recorded import COLUMNS, recorded_clock
from .rounds import believable_span, place
from .series import LogFile, usual_step
from .table import LogTable


@dataclass(frozen=True)
class Log:
    readings: Floats  # (rounds, channels), NaN where missing
    period: float
    start: datetime | None = None  # of round 0, if the log has dates
    account: Account | None = None  # None for readings that came as an array
    units: tuple[str, ...] = ()  # per channel; "" where the log does not say
    recorded_period: float | None = None  # as the times in a log of `listen` show it


def read_log(
    path: Path, channels: Sequence[Channel], keys: LogSettings, period: float | None
) -> Log:
    """`path` is the file, or the folder of the channels' own. `period` defaults to the log's."""
    groups = _open(path, channels, keys)
    files = [
        LogFile(table, list(members.values()), own_keys, period)
        for table, members, own_keys in groups
    ]
    _require_one_clock(files)
    is_counter = files[0].columns.is_counter
    recorded = recorded_clock(groups[0][0]) if is_counter and len(groups) == 1 else None
    period = period or (recorded and recorded.period) or _usual_period(files, path)
    first, last = _span(files, period, path)
    if is_counter and groups[0][2].round is None and not recorded:
        first = 0.0  # a column named "round" holds true round numbers, so it is not shifted
    step = 1.0 if is_counter else period
    readings = _blank(path, np.floor((last - first) / step + 0.5) + 1, len(channels))
    sensors, units = {}, [""] * len(channels)
    for file, (_, members, _) in zip(files, groups, strict=True):
        for at, series in zip(members, file.series, strict=True):
            seconds = file.times.seconds[series.rows]
            rounds = np.floor((seconds - first) / step + 0.5).astype(np.int64)
            used = place(file, series, rounds, readings[:, at], keys.hold)
            units[at] = series.label
            sensors[at] = {
                "file": file.path.name,
                "column": series.column,
                "where": series.where,
                "unit": series.unit,
                "used": used,
                "held": int(np.isfinite(readings[:, at]).sum()) - used,
                "dropped": series.dropped.by_reason,
            }
        _warn(file, [channels[at].name for at in members])
    start = recorded.start if recorded else _moment(files, first)
    span = (len(readings) - 1) * period
    account = {
        "files": [_described(file) for file in files],
        "start": start and start.isoformat(" "),
        "end": start and (start + timedelta(seconds=span)).isoformat(" "),
        "seconds": span,
        "sensors": {channel.name: sensors[at] for at, channel in enumerate(channels)},
    }
    return Log(
        readings, period, start, account, tuple(units), recorded.period if recorded else None
    )


def _open(
    path: Path, channels: Sequence[Channel], keys: LogSettings
) -> list[tuple[LogTable, dict[int, Channel], LogSettings]]:
    """Each file, its channels by their place among all, and the keys that hold for it."""

    def table(file: Path, members: Iterable[Channel]) -> LogTable:
        stated = [*keys.time, keys.round, keys.node, keys.field, *keys.values, "round"]
        for channel in members:
            stated += [channel.column, *channel.default_columns]
        return LogTable(file, keys, [name for name in stated if isinstance(name, str)])

    tables = {} if path.is_dir() else {path: table(path, channels)}
    names = [channel.name for channel in channels]
    own_headers = [["round", *names]]
    if tables and recorded_clock(tables[path]):
        own_headers.append([*COLUMNS, *names])
    if tables and tables[path].header in own_headers and not keys.values_win:
        # freshmote's own readings.csv replays as it is, whatever log the scenario describes.
        values = LogSettings(missing=keys.missing, decimal=keys.decimal, hold=keys.hold)
        named = {at: replace(channel, column=channel.name) for at, channel in enumerate(channels)}
        return [(tables[path], named, values)]
    members: dict[Path, dict[int, Channel]] = {}
    for at, channel in enumerate(channels):
        if channel.file is None and not tables:
            raise InputError(
                f"{path}: is a folder, and node {quoted(channel.node)} has no file in it; "
                f'give that node one, as in log = "{channel.node}.csv", or name a file'
            )
        file = locate(path.parent if tables else path, channel.file) if channel.file else path
        members.setdefault(file, {})[at] = channel
    return [
        (tables.get(file) or table(file, own.values()), own, keys) for file, own in members.items()
    ]


def _require_one_clock(files: list[LogFile]) -> None:
    def clock(file: LogFile) -> tuple[bool, bool, bool]:
        return file.columns.is_counter, file.times.is_dated, file.times.offsets is None

    for file in files[1:]:
        if clock(file) != clock(files[0]):
            raise InputError(
                f"{file.path}: is timed by {file.times.format}, and {files[0].path.name} by "
                f"{files[0].times.format}, which cannot be lined up; time all files alike, "
                "each with a time zone or none"
            )


def _timed_readings(file: LogFile) -> list[Floats]:
    return [file.times.seconds[s.rows[~np.isnan(s.values)]] for s in file.series]


def _usual_period(files: list[LogFile], path: Path) -> float:
    step = usual_step([seconds for file in files for seconds in _timed_readings(file)])
    if step is None or files[0].columns.is_counter:
        raise InputError(f"{path}: does not show how long a round is; give --period in seconds")
    return step


def _span(files: list[LogFile], period: float, path: Path) -> tuple[float, float]:
    """When round 0 and the last round are. Rows outside are dropped."""
    if files[0].columns.is_counter:
        stamps = np.concatenate([file.times.seconds for file in files])
        stamps = stamps[~np.isnan(stamps)]
    else:
        stamps = np.concatenate([seconds for file in files for seconds in _timed_readings(file)])
    if not len(stamps):
        raise InputError(f"{path}: has no readings of this scenario's nodes; check the file")
    if files[0].columns.is_counter:
        return stamps.min(), stamps.max()
    first, last = believable_span(stamps, period, files[0].times.is_dated)
    for file in files:
        is_outside = (file.times.seconds < first) | (file.times.seconds > last)
        rows = np.unique(np.concatenate([s.rows[~np.isnan(s.values)] for s in file.series]))
        file.left_out.add("stamped far from the rest", file.lines[rows[is_outside[rows]]])
        file.drop_rows(is_outside)
    return first, last


def _blank(path: Path, rounds: float, width: int) -> Floats:
    if rounds * width > limits.LOG_CELLS:
        raise InputError(
            f"{path}: spans {rounds:,.0f} rounds, past the limit of {limits.LOG_CELLS // width:,} "
            "for these sensors; check its times, log.time_format and period, or split it"
        )
    return np.full((int(rounds), width), np.nan)


def _moment(files: list[LogFile], seconds: float) -> datetime | None:
    """The stamp as a date, in the time zone of the row that has it."""
    if not files[0].times.is_dated or not abs(seconds) < 5e10:
        return None
    moment = datetime(1970, 1, 1) + timedelta(seconds=float(seconds))
    for file in files:
        if file.times.offsets is not None and (file.times.seconds == seconds).any():
            offset = timedelta(seconds=float(file.times.offsets[file.times.seconds == seconds][0]))
            return (moment + offset).replace(tzinfo=timezone(offset))
    return moment


def _described(file: LogFile) -> Account:
    return {
        "name": file.path.name,
        "rows": len(file.lines),
        "time_columns": [file.table.called(place) for place in file.columns.time],
        "format": file.times.format,
        "left_out": file.left_out.by_reason,
    }


def _warn(file: LogFile, names: list[str]) -> None:
    messages = []
    if rows := file.left_out.worth_a_warning():
        messages.append(f"rows left out: {rows}")
    if file.other_motes:
        messages.append(f"left out the motes {', '.join(map(quoted, file.other_motes[:10]))}")
    dropped = [
        (name, s.dropped.worth_a_warning()) for name, s in zip(names, file.series, strict=True)
    ]
    messages += [f"readings of {name} dropped: {why}" for name, why in dropped if why][:5]
    for message in messages:
        warnings.warn(f"{file.path}: {message}", FreshmoteWarning, stacklevel=2)
