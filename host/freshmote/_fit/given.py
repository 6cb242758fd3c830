"""The scenario that `fit --scenario` is given, and the log as that scenario reads it."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._logs.log import read_log
from .._run import PathName
from .._scenario.model import Model
from .._scenario.scenario import Scenario
from .._scenario.text import quoted
from . import suitability
from .recording import Recording, unused
from .request import Signal, Span, naming_keys

_SAME_PACE = 0.1  # by which the motes' clocks and the computer's may differ


def file_of(scenario: Scenario | PathName, target: Path | None) -> Path:
    file = scenario._file if isinstance(scenario, Scenario) else scenario
    if not isinstance(file, str | os.PathLike):
        raise InputError("scenario: give the path of its file, which the fit copies and edits")
    if target and target.exists() and os.path.exists(file) and target.samefile(file):
        raise InputError(
            f"--out: {target} is the scenario itself, which the motes may still be running; "
            "name a new file"
        )
    return Path(file)


def signals_in(model: Model) -> list[Signal]:
    """The first sensor that reads just one state takes over that state's name and unit."""
    plant, signals = model.plant, []
    taken, free = set(model.states), set(range(model.state_count))
    for row in model.public_rows:
        channel = model.channels[row]
        flag = f"{'input' if channel.is_input else 'sensor'} {quoted(channel.name)}"
        signal = Signal(channel.node, channel.column, channel.file, channel.is_input, flag)
        read = np.flatnonzero(plant.c[row]).tolist()
        if channel.is_input or (len(read) == 1 and read[0] in free):
            (state,) = read
            free.discard(state)
            signal = replace(
                signal,
                name=model.states[state],
                unit=model.units[state],
                scale=float(plant.c[row, state]),
                intercept=float(plant.intercept[row]),
                span=Span(float(plant.offset[state]), float(model.range[state])),
            )
        else:
            span = Span(float(plant.zeros[row]), float(model.reading_range[row]))
            name, unit = unused(channel.name, taken), model.reading_units[row]
            signal = replace(signal, name=name, unit=unit, span=span)
        signals.append(signal)
    return signals


def read_as(model: Model, path: Path, signals: list[Signal]) -> Recording:
    channels = [model.channels[row] for row in model.public_rows]
    log = read_log(path, channels, model.log, model.period)
    if (pace := log.recorded_period) and abs(pace / model.period - 1) > _SAME_PACE:
        raise InputError(
            f"{path}: was recorded in rounds of {pace:.3g} s, but {model.label} has period = "
            f"{model.period:g}, and a model holds for one period only; give the scenario that the "
            "motes ran"
        )
    low, high = model.valid[model.public_rows].T
    as_read = np.where((log.readings < low) | (log.readings > high), np.nan, log.readings)
    kept, notes = suitability.without_idle_inputs(signals, as_read)
    scales, intercepts = np.array([(signal.scale, signal.intercept) for signal in signals]).T
    values = (as_read - intercepts) / scales
    log = replace(log, readings=values[:, [signals.index(signal) for signal in kept]])
    with naming_keys():
        suitability.require_fittable(path, kept, log)
    notes += _what_is_lost(model, signals)
    return Recording(path, kept, model.node_names, {}, {}, log, notes, as_read)


def _what_is_lost(model: Model, signals: list[Signal]) -> list[str]:
    names, notes = [signal.name for signal in signals], []
    lost = [s for s in model.states if s not in names and not re.fullmatch(r"hidden[ \d]+", s)]
    if lost:
        notes.append(
            f"No sensor reads {', '.join(lost)} alone, so a fit cannot keep "
            f"{'that state' if len(lost) == 1 else 'those states'}. Apps and Home Assistant "
            "will no longer find the name."
        )
    if new := [name for name in names if name not in model.states]:
        notes.append(
            f"New states: {', '.join(new)}. A fit gives each sensor a state of its own, so sensors "
            "of the same thing no longer outvote each other."
        )
    if model.has_truth_table:
        notes.append("The [truth] table belongs to the old model, and is left out.")
    return notes
