"""A fitted model as the keys of a scenario: its [plant], and its part of each node and input."""

import math
from typing import Any, NamedTuple

import numpy as np

from freshmote_sim.arrays import Floats

from . import reading_keys
from .identify import Identified
from .recording import Recording, unused
from .toml_text import comment, entry, matrix, rounded, single

_DIGITS = 6
_INPUT_ROOM = 1.5


class Key(NamedTuple):
    name: str
    value: Any
    why: str = ""


class ModelText:
    def __init__(self, recording: Recording, model: Identified) -> None:
        self._recording, self._model = recording, model
        sensors = recording.sensors
        taken = {signal.name for signal in recording.signals}
        hidden = [unused(f"hidden {at + 1}", taken) for at in range(model.hidden)]
        self.states = [signal.name for signal in sensors] + hidden
        readings, inputs = np.hsplit(recording.log.readings, [len(sensors)])
        self._inputs = reading_keys.without_wild(inputs, model.wild_inputs)
        # A rounded offset is easier to read. The constant is adjusted to keep the model the same.
        self._offset = _rounded_offsets(model.offset, model.range)
        self._ranges = _rounded_up(self._covering(model.range + abs(self._offset - model.offset)))
        reach = _INPUT_ROOM * np.nanmax(abs(self._inputs - model.input_offset), axis=0)
        self._input_offset = _rounded_offsets(model.input_offset, reach)
        self._input_range = _rounded_up(reach)
        for at, signal in enumerate(recording.inputs):
            if signal.span:
                self._input_offset[at], half = signal.span
                logged = np.nanmax(abs(self._inputs[:, at] - signal.span.offset), keepdims=True)
                self._input_range[at] = half if logged <= half else _rounded_up(logged)[0]
        limits = np.column_stack([self._offset - self._ranges, self._offset + self._ranges])
        self._wild = reading_keys.wild_readings(readings, model.wild, limits[: len(sensors)])

    def _covering(self, ranges: Floats) -> Floats:
        """Widened to what the scenario allowed before, since motes set aside what is far outside.
        The hidden states follow the sensors, so they get as much more room."""
        factors = [
            max(1, (abs(signal.span.offset - offset) + signal.span.range) / own)
            if signal.span
            else 1
            for signal, offset, own in zip(
                self._recording.sensors, self._offset, ranges, strict=False
            )
        ]
        return ranges * np.r_[factors, [max(factors)] * self._model.hidden]

    def plant(self) -> list[str]:
        """The lines under [plant]."""
        model, states = self._model, self.states
        constant = model.constant + model.b @ (self._input_offset - model.input_offset)
        constant = constant + (model.a - np.eye(len(states))) @ (self._offset - model.offset)
        units = [signal.unit for signal in self._recording.sensors] + [""] * model.hidden
        lines = [
            comment(
                "x[k+1] - offset = A (x[k] - offset) + B (u[k] - input.offset) + constant + noise"
            )
        ]
        if model.hidden:
            lines += [
                comment("Hidden states stand for what no sensor reads directly. They have no unit.")
            ]
        lines += [entry("time", "discrete"), entry("states", states)]
        lines += [entry("units", units)] if any(units) else []
        return [
            *lines,
            entry("offset", self._offset, "the operating point"),
            entry("range", self._ranges, "how far a state can be from its offset, with a margin"),
            *matrix("A", _short_and_stable(model.a), "one round", states),
            entry("constant", rounded(constant, _DIGITS)),
            *matrix("Q", rounded(model.q, _DIGITS), "the covariance of one round's noise", states),
        ]

    def node(self, name: str) -> list[Key]:
        if not (rows := self._recording.rows_of(name)):
            return []
        sensors = [self._recording.sensors[at] for at in rows]
        scales, intercepts = np.array([(s.scale, s.intercept) for s in sensors]).T
        noise = rounded(np.sqrt(self._model.r[rows]) * abs(scales), 4)
        keys = [
            Key("C", single(np.eye(len(self.states))[rows] * scales[:, None] + 0.0)),
            Key("noise", single(noise), "a reading's standard deviation"),
        ]
        if intercepts.any():
            keys += [Key("intercept", single(intercepts))]
        valid = np.sort(self._wild.valid[rows] * scales[:, None] + intercepts[:, None])
        if np.isfinite(valid).any():
            keys += [Key("valid", single(valid), "the log has wild readings outside this")]
        return keys

    def input(self, name: str) -> list[Key]:
        names = [signal.name for signal in self._recording.inputs]
        if name not in names:
            return [Key("B", [0] * len(self.states), "it never varied in the log")]
        at = names.index(name)
        change = rounded(reading_keys.change(self._inputs[:, at]), 3)
        return [
            Key("B", rounded(self._model.b[:, at], _DIGITS)),
            Key("offset", self._input_offset[at]),
            Key("range", self._input_range[at]),
            Key("change", change, "in a round, RMS"),
        ]

    def observer(self, is_fused: bool) -> list[Key]:
        """With `is_fused`, it asks for the fused split in place of the default."""
        keys = []
        if self._wild.gate:
            keys += [Key("gate", self._wild.gate, "the log has wild readings in range")]
        if is_fused:
            keys += [Key("split", "fused", "on the log, other motes stood in for a silent sensor")]
        return keys


CURRENT_TIMING = Key("timing", "current", "a reading crosses the network within its own round")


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
