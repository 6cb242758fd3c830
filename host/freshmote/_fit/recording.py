"""The log to fit, read as a replay of the fitted scenario will read it."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import FreshmoteWarning, InputError
from .._logs.cells import Kind
from .._logs.columns import ROW, NoTimeColumn
from .._logs.header import name_and_unit
from .._logs.log import Log, read_log
from .._logs.table import LogTable
from .._scenario import limits
from .._scenario.model import Channel, Column
from .._scenario.section import Section
from .._scenario.tables.log import parse_log
from .._scenario.text import one_line
from . import suitability
from .request import Signal

_ROUND_FIGURES = (3600, 60, 1, 0.1, 0.01, 0.001)  # seconds
_JITTER = 0.02


@dataclass(frozen=True)
class Recording:
    path: Path
    signals: list[Signal]  # the sensors and then the inputs: the columns of log.readings
    nodes: list[str]
    keys: dict[str, Any]  # the [log] table
    log_ids: dict[str, str]
    log: Log
    notes: list[str]
    as_read: Floats  # the readings as `run` takes them for the fitted scenario

    @property
    def sensors(self) -> list[Signal]:
        return [signal for signal in self.signals if not signal.is_input]

    @property
    def inputs(self) -> list[Signal]:
        return [signal for signal in self.signals if signal.is_input]

    def rows_of(self, node: str) -> list[int]:
        return [at for at, signal in enumerate(self.sensors) if signal.node == node]


def read_recording(
    path: Path,
    signals: list[Signal],
    keys: Mapping[str, Any],
    log_ids: dict[str, str],
    period: float | None,
) -> Recording:
    """Reads the log once to find the names, period and inputs, and again as a replay will."""
    nodes, keys = list(dict.fromkeys(signal.node for signal in signals)), dict(keys)

    def read(period: float | None) -> Log:
        settings = parse_log(Section({"log": keys}, "", ("log",)))
        return read_log(path, _channels(signals, log_ids), settings, period)

    with warnings.catch_warnings(action="ignore", category=FreshmoteWarning):
        try:
            survey = read(period)
        except NoTimeColumn as error:
            if (counter := _counter(error.table, signals)) is None:
                raise
            keys["round"] = counter
            survey = read(period)
        signals = _named(signals, survey)
        signals, notes = suitability.without_idle_inputs(signals, survey.readings)
        if period is None:
            period = float(f"{survey.period:.6g}")
            if period > limits.PERIOD_SECONDS:
                raise InputError(
                    f"{path}: its readings are {period:g} s apart, and a round is a day at most; "
                    f"check --time-format, or give --period {limits.PERIOD_SECONDS}"
                )
            figure = _round_figure(period)
            if figure != period and _used(read(figure)) >= _used(read(period)):
                period = figure
    log = read(period)
    suitability.require_fittable(path, signals, log)
    places = [len(nodes) if s.is_input else nodes.index(s.node) for s in signals]
    as_read = log.readings[:, np.argsort(places, kind="stable")]
    return Recording(path, signals, nodes, keys, log_ids, log, notes, as_read)


def _channels(signals: list[Signal], log_ids: Mapping[str, str]) -> list[Channel]:
    channels = []
    for at, signal in enumerate(signals):
        row = sum(other.node == signal.node for other in signals[:at])
        channels.append(
            Channel(
                name=signal.name if signal.is_input and signal.name else f"{signal.node}.{row + 1}",
                node=signal.node,
                row=row,
                is_alone=sum(other.node == signal.node for other in signals) == 1,
                log_id=log_ids.get(signal.node, signal.node),
                column=signal.column,
                file=signal.file,
                is_input=signal.is_input,
            )
        )
    return channels


def _counter(table: LogTable, signals: list[Signal]) -> Column | None:
    """For a log with no times: its counter column, or ROW. None if a column may hold times."""
    columns = [signal.column for signal in signals if signal.column is not None]
    taken = {table.find(column) for column in columns}
    taken |= {int(column) - 1 for column in columns if str(column).isdecimal()}
    for place, kind in enumerate(table.kinds):
        if kind is Kind.NUMBER and place not in taken:
            cells = [row[place].replace(",", ".") for row in table.sample if place < len(row)]
            steps = np.diff([float(cell) for cell in cells if re.fullmatch(r"\d+\.?\d*", cell)])
            if len(steps) and np.mean(steps >= 0) > 0.9 and np.mean(steps > 0) > 0.15:
                counts = (steps == steps.round()).all() and np.median(steps[steps > 0]) == 1
                return table.called(place) if counts else None
    return ROW


def _round_figure(period: float) -> float:
    """The nearest round period, since a logger set to 60 s may step by 60.4 s."""
    figures = (round(round(period / unit) * unit, 3) for unit in _ROUND_FIGURES)
    return next((float(f) for f in figures if abs(f - period) <= _JITTER * period), period)


def _used(log: Log) -> int:
    return sum(sensor["used"] for sensor in (log.account or {})["sensors"].values())


def _named(signals: list[Signal], log: Log) -> list[Signal]:
    """Names each signal after its column, or after its node if that name is missing or shared."""
    found = list((log.account or {})["sensors"].values())
    columns, titles = [], []
    for signal, entry in zip(signals, found, strict=True):
        labels = [label for _, label in entry["where"]]
        is_place = signal.column is None or str(signal.column) == str(entry["column"])
        columns.append(entry["column"] if is_place else signal.column)
        title = signal.column if signal.column in labels else entry["column"]
        titles.append(name_and_unit(title) if isinstance(title, str) else ("", ""))
    shares, loads = Counter(name for name, _ in titles), Counter(s.node for s in signals)
    taken = {"round", "node", *(f"age.{node}" for node in loads)}
    taken |= {f"{node}.{row + 1}" for node, load in loads.items() for row in range(load)}
    named = []
    for signal, column, (name, unit), label in zip(
        signals, columns, titles, log.units, strict=True
    ):
        if not name or shares[name] > 1:
            is_enough = loads[signal.node] == 1 and not (name and signal.node.isdecimal())
            name = signal.node if is_enough else f"{signal.node} {name or column}"
        name = unused(_printable(name) or signal.node, taken)
        unit = re.sub(
            r"(?i)^(?:deg(?:rees?)? ?|\*)([CF])$", lambda m: f"°{m[1].upper()}", label or unit
        )
        named.append(replace(signal, column=column, name=name, unit=_printable(unit)))
    return named


def _printable(text: str) -> str:
    return one_line(text)[: limits.NAME_LENGTH].strip()


def unused(name: str, taken: set[str]) -> str:
    """`name`, with a number added if it is in `taken`. The result is added to `taken`."""
    stem, number = name[: limits.NAME_LENGTH - 5].rstrip(), 1
    while name in taken:
        number += 1
        name = f"{stem} {number}"
    taken.add(name)
    return name
