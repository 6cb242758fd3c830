"""One log file as a series of timed readings per channel."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Floats, Indices, Mask

from .._errors import InputError
from .._scenario.files.delimited import from_text
from .._scenario.model import Channel, Column, LogSettings
from .._scenario.text import folded, mote_id, quoted, suggestion
from . import times
from .account import Omissions
from .cells import Kind
from .columns import Columns, Source, choose_columns
from .numbers import NumberReader
from .table import LogTable
from .times import Times


@dataclass
class Series:
    """One channel's rows that have something in its column, in the file's order."""

    rows: Indices  # places in the file's lines and times
    values: Floats  # NaN where the log says that there is no reading
    column: Column
    where: list[tuple[Column, str]]  # the cells that pick its rows out of a long log
    unit: str  # text in the log that may name the unit
    label: str  # the unit alone, if the log states it clearly
    dropped: Omissions = field(default_factory=Omissions)


class _Labels:
    """A column of motes' or fields' names."""

    def __init__(self, cells: Sequence[str], spelling: dict[str, str]) -> None:
        self.codes = {name: at for at, name in enumerate(dict.fromkeys(spelling.values()))}
        by_cell = {cell: self.codes[name] for cell, name in spelling.items()}
        self.of_rows = np.fromiter(map(by_cell.__getitem__, cells), np.int64, len(cells))

    def among(self, rows: Indices) -> list[str]:
        present = set(np.unique(self.of_rows[rows]).tolist())
        return [name for name, code in self.codes.items() if code in present and name]


class LogFile:
    def __init__(
        self, table: LogTable, channels: Sequence[Channel], keys: LogSettings, period: float | None
    ) -> None:
        self.table = table
        self.left_out = Omissions()
        self.columns = columns = choose_columns(table, channels, keys)
        values = [source.column for source in columns.sources]
        labels = [place for place in (columns.node, columns.field) if place is not None]
        places = list(dict.fromkeys([*columns.time, *labels, *values]))
        self.lines, cells = table.read(places, self.left_out)
        self._cells = dict(zip(places, cells, strict=True))
        self._motes = self._fields = None
        if columns.node is not None:
            names = self._cells[columns.node]
            self._motes = _Labels(names, {n: mote_id(from_text(n)) for n in dict.fromkeys(names)})
        if columns.field is not None:
            names = self._cells[columns.field]
            self._fields = _Labels(names, {name: from_text(name) for name in dict.fromkeys(names)})
        numeric = {*values, *(p for p in columns.time if table.kinds[p] is Kind.NUMBER)}
        self._numbers = NumberReader(
            self.path, keys, table.delimiter, [self._cells[place] for place in numeric]
        )
        is_used = np.zeros(len(self.lines), bool)
        self.series = [
            self._series(channel, source, is_used)
            for channel, source in zip(channels, columns.sources, strict=True)
        ]
        self.left_out.add("of other motes or quantities", self.lines[~is_used], is_harmless=True)
        self.times = self._times(columns, keys, period)
        self._drop_untimed()
        del self._cells

    @property
    def path(self) -> Path:
        return self.table.path

    @property
    def other_motes(self) -> list[str]:
        ours = {source.mote for source in self.columns.sources}
        return sorted(self._motes.codes.keys() - ours - {""}) if self._motes else []

    def _series(self, channel: Channel, source: Source, is_used: Mask) -> Series:
        rows, where = self._rows_of(channel, source)
        is_used[rows] = True
        cells = self._cells[source.column]
        cells = cells if len(rows) == len(cells) else [cells[row] for row in rows.tolist()]
        read = self._numbers.readings(cells, self.lines[rows])
        unit = read.unit or self.table.units_of(source.column)
        kept = ~(read.is_blank | read.is_word)
        label = read.unit or self.table.unit_label(source.column)
        column = self.table.called(source.column)
        series = Series(rows[kept], read.values[kept], column, where, unit, label)
        lines = self.lines[rows]
        series.dropped.add(
            "missing", lines[np.isnan(read.values) & ~read.is_word], is_harmless=True
        )
        if read.is_word.any():
            word = quoted(cells[int(np.argmax(read.is_word))])
            series.dropped.add(f"of text such as {word}", lines[read.is_word])
        return series

    def _rows_of(
        self, channel: Channel, source: Source
    ) -> tuple[Indices, list[tuple[Column, str]]]:
        rows, where = np.arange(len(self.lines)), []
        if self._motes and self.columns.node is not None and source.mote is not None:
            column = self.table.called(self.columns.node)
            if source.mote not in self._motes.codes:
                raise InputError(
                    f"{self.path}: column {quoted(column)} never names node {quoted(channel.node)};"
                    f" set that node's log_id: {suggestion(channel.log_id, self.other_motes)}"
                )
            rows = rows[self._motes.of_rows == self._motes.codes[source.mote]]
            where.append((column, channel.log_id))
        if self._fields and self.columns.field is not None:
            column, held = self.table.called(self.columns.field), self._fields.among(rows)
            found = [name for name in source.fields if name in held]
            found += [name for name in held if folded(name) in map(folded, source.fields)]
            if not found and not (channel.column is None and channel.is_alone and len(held) == 1):
                raise InputError(
                    f"{self.path}: column {quoted(column)} says which quantity a row has, and "
                    f"never says {quoted(source.fields[0])}; set {channel.key}, as in "
                    f"{channel.key_name} = {quoted(held[0] if held else '')}: "
                    f"{suggestion(source.fields[0], held)}"
                )
            name = (found or held)[0]
            rows = rows[self._fields.of_rows[rows] == self._fields.codes[name]]
            where.append((column, name))
        return rows, where

    def _times(self, columns: Columns, keys: LogSettings, period: float | None) -> Times:
        if not columns.time:  # by line, so that an empty row is a gap; some files skip lines
            lines = self.lines - self.lines[:1]
            return Times(lines / max(1, np.gcd.reduce(lines)), "a round each", False)
        first, *more = (self._cells[place] for place in columns.time)
        cells = [" ".join(pair) for pair in zip(first, *more, strict=True)] if more else first
        if columns.is_counter:
            return Times(self._counts(cells), "a count of rounds", False)
        if keys.time_format and "%" in keys.time_format:
            return times.of_pattern(cells, keys.time_format)
        if more or self.table.kinds[columns.time[0]] is not Kind.NUMBER:
            return times.of_text(self.path, cells, period, keys.time_format)
        stamps = self._numbers.plain(cells)
        stamps[np.isinf(stamps)] = np.nan
        step = usual_step([stamps[series.rows] for series in self.series])
        name = self.table.units_of(columns.time[0])
        return times.of_numbers(self.path, name, stamps, step, period, keys.time_format)

    def _counts(self, cells: Sequence[str]) -> Floats:
        counts = self._numbers.plain(cells)
        is_wrong = ~np.isnan(counts) & ~((counts >= 0) & (counts == counts.round()))
        if is_wrong.any():
            at = int(np.argmax(is_wrong))
            raise InputError(
                f"{self.path}: line {self.lines[at]}: {quoted(cells[at])} is not a whole number "
                "from 0; write it in plain digits, or name the column in log.time"
            )
        return counts

    def _drop_untimed(self) -> None:
        has_reading = np.zeros(len(self.lines), bool)
        for series in self.series:
            has_reading[series.rows[~np.isnan(series.values)]] = True
        is_untimed = np.isnan(self.times.seconds)
        lost = np.flatnonzero(is_untimed & has_reading)
        if len(lost) > max(2, has_reading.sum() // 20) or 0 < len(lost) == has_reading.sum():
            stamp = " ".join(self._cells[place][lost[0]] for place in self.columns.time)
            raise InputError(
                f"{self.path}: line {self.lines[lost[0]]}: the time {quoted(stamp)} cannot be read "
                f"as {self.times.format}, nor can many others; check log.time, or give its "
                'pattern, as in log.time_format = "%d.%m.%Y %H:%M"'
            )
        self.left_out.add("whose time cannot be read", self.lines[lost])
        self.drop_rows(is_untimed)

    def drop_rows(self, is_dropped: Mask) -> None:
        self.times.seconds[is_dropped] = np.nan
        for series in self.series:
            kept = ~is_dropped[series.rows]
            series.rows, series.values = series.rows[kept], series.values[kept]


def usual_step(stamps_by_sensor: list[Floats]) -> float | None:
    """The median time between two readings of a sensor, if any has two."""
    steps = np.concatenate([np.diff(np.unique(s[~np.isnan(s)])) for s in stamps_by_sensor])
    return float(np.median(steps)) if len(steps) else None
