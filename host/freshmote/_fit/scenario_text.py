"""A fitted model as a scenario file, to be read and edited."""

import math
from typing import Any

import numpy as np

from freshmote_sim.arrays import Floats

from . import reading_keys
from .identify import Identified
from .recording import Recording, unused
from .sensor_hints import adc_hint, sensor_hint
from .toml_text import comment, comments, entry, matrix, rounded

_DIGITS = 6
_INPUT_ROOM = 1.5


def scenario_text(
    recording: Recording, model: Identified, summary: list[str], is_fused: bool
) -> str:
    """`summary` is the paragraphs of the opening comment.

    With `is_fused`, the scenario asks for the fused split in place of the default.
    """
    sensors = recording.sensors
    taken = {signal.name for signal in recording.signals}
    hidden = [unused(f"hidden {at + 1}", taken) for at in range(len(model.a) - len(sensors))]
    states = [signal.name for signal in sensors] + hidden
    inputs = reading_keys.without_wild(recording.log.readings[:, len(sensors) :], model.wild_inputs)
    input_range = _INPUT_ROOM * np.nanmax(abs(inputs - model.input_offset), axis=0)
    # A rounded offset is easier to read. The constant is adjusted so that the model is the same.
    offset, input_offset = (
        _rounded_offsets(model.offset, model.range),
        _rounded_offsets(model.input_offset, input_range),
    )
    constant = model.constant + model.b @ (input_offset - model.input_offset)
    constant = constant + (model.a - np.eye(len(states))) @ (offset - model.offset)
    ranges = _rounded_up(model.range + abs(offset - model.offset))
    units = [signal.unit for signal in sensors] + [""] * len(hidden)
    lines = [line for paragraph in summary for line in (*comments(paragraph), "#")]
    lines += comments(
        "To flash it, give each node its board, and a sensor for each row of C and each input "
        "(docs/how-to/sensors.md). The lines below are guesses. A board must read in the log's "
        "units: a reading is scale × value + offset, and an adc's value is in volts. Then run "
        "`freshmote design` and `freshmote flash`."
    )
    lines += [
        "",
        entry("period", recording.log.period, "seconds; the model is valid only for this period"),
    ]
    lines += ["", "[plant]"]
    lines += [
        comment("x[k+1] - offset = A (x[k] - offset) + B (u[k] - input.offset) + constant + noise")
    ]
    if hidden:
        lines += [
            comment("Hidden states stand for what no sensor reads directly. They have no unit.")
        ]
    lines += [entry("time", "discrete"), entry("states", states)]
    lines += [entry("units", units)] if any(units) else []
    lines += [
        entry("offset", offset, "the operating point"),
        entry("range", ranges, "how far a state can be from its offset, with a margin"),
        *matrix("A", _short_and_stable(model.a), "one round", states),
        entry("constant", rounded(constant, _DIGITS)),
        *matrix("Q", rounded(model.q, _DIGITS), "the covariance of one round's noise", states),
    ]
    limits = np.column_stack([offset - ranges, offset + ranges])[: len(sensors)]
    wild = reading_keys.wild_readings(recording.log.readings[:, : len(sensors)], model.wild, limits)
    for node in recording.nodes:
        lines += ["", *_node(recording, model, node, wild.valid)]
    for at, signal in enumerate(recording.inputs):
        lines += [
            "",
            "[[input]]",
            entry("name", signal.name),
            entry("node", signal.node, "the mote that knows it"),
            *([entry("unit", signal.unit)] if signal.unit else []),
            entry("column", signal.column),
            entry("B", rounded(model.b[:, at], _DIGITS)),
            entry("offset", input_offset[at]),
            entry("range", _rounded_up(input_range)[at]),
            entry("change", rounded(reading_keys.change(inputs[:, at]), 3), "in a round, RMS"),
            comment(f"sensor = {adc_hint(35)}   # or your own code sets it"),
        ]
    observer = [entry("timing", "current", "a reading crosses the network within its own round")]
    observer += [entry("diagnose", True, "the motes notice a sensor that fails")]
    if wild.gate:
        observer += [entry("gate", wild.gate, "the log has wild readings in range")]
    if is_fused:
        observer += [
            comment("In a trial on the log, the other motes could stand in for a silent sensor."),
            entry("split", "fused"),
        ]
    lines += ["", "[observer]", *observer]
    if recording.keys:
        lines += ["", "[log]", *(entry(key, _single(v)) for key, v in recording.keys.items())]
    lines += ["", comment("Every mote hears every other, until you say otherwise:")]
    lines += [comment(line) for line in ("[links]", 'shape = "line"', "loss = 0.1")]
    lines += ["", comment("On batteries (docs/how-to/batteries.md):")]
    lines += [comment(line) for line in ("[power]", "sleep = true", "battery_mah = 2500")]
    return "\n".join([*lines, "", ""])


def _node(recording: Recording, model: Identified, node: str, valid: Floats) -> list[str]:
    rows = [at for at, signal in enumerate(recording.sensors) if signal.node == node]
    file = next((signal.file for signal in recording.signals if signal.node == node), None)
    lines = ["[[node]]", entry("name", node)]
    lines += [entry("log", file, "in the folder that --readings names")] if file else []
    if node in recording.log_ids:
        lines += [entry("log_id", recording.log_ids[node])]
    if not rows:
        return [*lines, comment('board = "esp32"')]
    every, missing = zip(
        *(reading_keys.gaps(recording.log.readings[:, at]) for at in rows), strict=True
    )
    lines += [
        entry("columns", _single([recording.sensors[at].column for at in rows])),
        entry("C", _single(np.eye(len(model.a))[rows])),
        entry(
            "noise", _single(rounded(np.sqrt(model.r[rows]), 4)), "a reading's standard deviation"
        ),
    ]
    if max(every) > 1:
        lines += [entry("every", _single(every), "rounds from one reading to the next")]
    if any(missing):
        lines += [entry("missing", _single(missing), "the share of readings that the log lacks")]
    if np.isfinite(valid[rows]).any():
        lines += [entry("valid", _single(valid[rows]), "the log has wild readings outside this")]
    sensor = sensor_hint([recording.sensors[at].unit for at in rows], recording.log.period)
    return [*lines, comment('board = "esp32"'), comment(f"sensor = {sensor}")]


def _single(values: Any) -> Any:
    is_one = isinstance(values, list | tuple | np.ndarray) and len(values) == 1
    return values[0] if is_one else values


def _rounded_offsets(values: Floats, spans: Floats) -> Floats:
    """Rounds each value to a hundredth of its span, or finer."""
    pairs = zip(values.tolist(), spans.tolist(), strict=True)
    return np.array([round(value, 2 - math.floor(math.log10(span))) + 0.0 for value, span in pairs])


def _rounded_up(values: Floats) -> Floats:
    steps = 10 ** (np.floor(np.log10(values)) - 1)
    return rounded(np.ceil(values / steps) * steps, 3)


def _short_and_stable(a: Floats) -> Floats:
    """Rounds `a` as far as leaves its slowest mode's decay rate within 1%, so it stays stable."""
    radius = max(abs(np.linalg.eigvals(a)))
    for digits in range(_DIGITS, 17):
        short = rounded(a, digits)
        if abs(max(abs(np.linalg.eigvals(short))) - radius) <= 0.01 * abs(1 - radius) + 1e-12:
            return short
    return a
