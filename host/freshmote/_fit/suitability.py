"""What no model can be fitted to: too few readings, and columns that are constant or repeated."""

from itertools import combinations
from pathlib import Path

import numpy as np

from freshmote_sim.arrays import Floats

from .._errors import InputError
from .._logs.log import Log
from .request import Signal

LEAST_READINGS = 40
_LEAST_SHARE = 0.02  # of rounds that have any reading
_LONG_LOG_HINT = "; if the log has a row per mote, give --node-column"
_SIZES = (1e-30, 1e30)


def without_idle_inputs(signals: list[Signal], readings: Floats) -> tuple[list[Signal], list[str]]:
    """The signals to fit, and a sentence for each input that is left out."""
    kept, notes = [], []
    for signal, column in zip(signals, readings.T, strict=True):
        values = column[~np.isnan(column)]
        if signal.is_input and len(values) and not np.ptp(values):
            notes.append(
                f"{signal.flag} never varies: it is always {values[0]:g}. The log cannot show what "
                "it does, so it is left out; to use it, record a log in which it changes."
            )
        else:
            kept.append(signal)
    return kept, notes


def require_fittable(path: Path, signals: list[Signal], log: Log) -> None:
    rounds, is_read = len(log.readings), ~np.isnan(log.readings)
    if rounds < LEAST_READINGS:
        raise InputError(
            f"{path}: is too short: it has {rounds} rounds of {log.period:g} s, and a fit needs at "
            f"least {LEAST_READINGS}, and better some hundreds; record for longer, or check "
            "--period and --time-format"
        )
    if is_read.any(axis=1).mean() < _LEAST_SHARE:
        raise InputError(
            f"{path}: has readings in only {is_read.any(axis=1).sum():,} of its {rounds:,} rounds "
            f"of {log.period:g} s; give a longer --period, check --time-format, or split the log "
            "where it pauses"
        )
    for signal, column, known in zip(signals, log.readings.T, is_read.T, strict=True):
        _require_signal(f"{path}: {signal.flag}", signal, column[known])
    for (first, one), (second, other) in combinations(zip(signals, log.readings.T, strict=True), 2):
        if likeness := _likeness(one, other):
            raise InputError(
                f"{path}: {first.flag} and {second.flag} are {likeness} in every round that has "
                "both, so one is a copy of the other; check the columns, or leave one out"
                + (_LONG_LOG_HINT if first.column == second.column and not first.file else "")
            )


def _require_signal(where: str, signal: Signal, values: Floats) -> None:
    if len(values) < (2 if signal.is_input else LEAST_READINGS):
        raise InputError(
            f"{where} has {len(values)} readings, which is too few: a sensor needs at least "
            f"{LEAST_READINGS}; record for longer, add --hold if the log has a row only when a "
            "value changes, or leave it out"
        )
    if abs(values).max() > _SIZES[1]:
        raise InputError(
            f"{where} has the value {values[abs(values).argmax()]:g}; "
            "if that stands for no reading, list it with --missing"
        )
    if np.ptp(values) < _SIZES[0]:
        raise InputError(
            f"{where} is constant: it is always {values[0]:g}, so there is nothing to fit; "
            "check the column and the sensor, or leave it out"
        )


def _likeness(one: Floats, other: Floats) -> str | None:
    both = ~np.isnan(one + other)
    one, other = one[both], other[both]
    if len(one) < LEAST_READINGS // 2 or not np.ptp(one) or not np.ptp(other):
        return None
    if np.array_equal(one, other):
        return "identical"
    return (
        "identical but for scale and offset"
        if abs(np.corrcoef(one, other)[0, 1]) > 1 - 1e-12
        else None
    )
