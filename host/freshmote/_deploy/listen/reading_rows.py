"""Gathers the rows of readings.csv from the nodes' reports, which come late, or not at all."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from ..._design.candidate import Candidate
from ..._results.files.csv_files import csv_line
from .snapshot import OMEGA

Floats = NDArray[np.float64]


def stamp(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds")


def _briefest(value: float, unit: float) -> float | str:
    """The fewest decimals that give the mote's own count again."""
    if math.isnan(value):
        return ""
    decimals = range(max(0, math.ceil(-math.log10(unit))) + 2)
    return next((r for n in decimals if abs((r := round(value, n)) - value) < unit / 2), value)


class ReadingRows:
    """A row waits until each node's report has passed its round, or is older than max_age."""

    def __init__(self, candidate: Candidate) -> None:
        self._model, self._tables = candidate.model, candidate.build.images.tables
        self._max_age = candidate.max_age
        self._starts = self._tables.reports.starts
        self._rows: dict[int, tuple[datetime, Floats]] = {}
        self._first: int | None = None  # the round before which no row may be added

    def has_company(self, node: str, reports: Sequence[int]) -> bool:
        """Has that node heard another's report since it started?"""
        names = self._model.node_names
        heard = (names[other] for other, at in self._starts.items() if reports[at] != OMEGA)
        return len(names) == 1 or any(name != node for name in heard)

    def add(self, number: int, time: datetime, reports: Sequence[int], uptime: int) -> str:
        """Takes in what a node held in that round. Returns the lines that are now final."""
        tables, layout = self._tables, self._tables.reports
        first = number if self._first is None else self._first
        self._row(number, time)
        # In the paper's round, a reading enters its report only as the round closes.
        newest = final = number - (not tables.is_current)
        for node, start in self._starts.items():
            age, span = reports[start], tables.readings_of(node)
            if (uptime if age == OMEGA else age) <= self._max_age:
                final = min(final, first - 1 if age == OMEGA else newest - age)
            if age >= OMEGA - 1:  # never heard, or so old that its age has stopped
                continue
            report = reports[start : start + layout.sizes[node]]
            for back, counts in enumerate(layout.readings(report, span.stop - span.start)):
                if (taken := newest - age - back) >= first and not np.isnan(counts).all():
                    then = time - timedelta(seconds=(number - taken) * self._model.period)
                    np.copyto(self._row(taken, then)[span], counts, where=~np.isnan(counts))
        final = max(final, newest - self._max_age - 1)
        self._first = max(first, final + 1)
        done = sorted(k for k in self._rows if k <= final)
        return "".join(self._line(k, *self._rows.pop(k)) for k in done)

    def waiting(self) -> str:
        """The other lines as they stand, up to the last that has a reading."""
        filled = [k for k, (_, counts) in self._rows.items() if not np.isnan(counts).all()]
        numbers = sorted(k for k in self._rows if k <= max(filled, default=-1))
        return "".join(self._line(k, *self._rows[k]) for k in numbers)

    def finish(self) -> str:
        """The lines that were waiting. Later rounds may be of another count."""
        text, self._rows, self._first = self.waiting(), {}, None
        return text

    def _row(self, number: int, time: datetime) -> Floats:
        blank = np.full(len(self._model.channels), np.nan)
        return self._rows.setdefault(number, (time, blank))[1]

    def _line(self, number: int, time: datetime, counts: Floats) -> str:
        units, rows = self._tables.sensor_units, self._model.public_rows
        values = counts * units + self._model.plant.zeros
        cells = map(_briefest, values[rows].tolist(), units[rows].tolist())
        return csv_line([number, stamp(time), *cells])
