"""Recognises the readings.csv of `freshmote listen`, which has both rounds and times.

Its rounds are its clock, since the motes' pace is not quite the computer's. They start wherever the
network's count stood.
"""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from .table import LogTable

COLUMNS = ["round", "time"]
_CLOCK_CELLS = re.compile(r"\d+,\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}\+00:00")


@dataclass(frozen=True)
class RecordedClock:
    start: datetime  # of the first row
    period: float | None  # if there are rows enough to tell


def recorded_clock(table: LogTable) -> RecordedClock | None:
    if table.header[:2] != COLUMNS:
        return None
    rows = [row[:2] for row in table.sample if _CLOCK_CELLS.fullmatch(",".join(row[:2]))]
    if not rows or len(rows) < len(table.sample) - 1:  # the last may be cut short
        return None
    try:
        times = [datetime.fromisoformat(time) for _, time in rows]
    except ValueError:
        return None
    rounds = np.diff([int(number) for number, _ in rows])
    seconds = np.diff([time.timestamp() for time in times])
    # A step is jittery, and one across a restart or a change of the computer's clock is wrong.
    steps = seconds[rounds > 0] / rounds[rounds > 0]
    if not len(steps) or (usual := np.median(steps)) <= 0:
        return RecordedClock(times[0], None)
    is_usual = (rounds > 0) & (abs(seconds - usual * rounds) <= usual * rounds / 2)
    period = seconds[is_usual].sum() / rounds[is_usual].sum() if is_usual.any() else usual
    return RecordedClock(times[0], float(period))
