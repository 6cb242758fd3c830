"""What a fit found, in figures and in words, for the terminal, the page and the scenario."""

import math
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._design.presentation.describe import Topic, as_text, counted
from .._jsonable import jsonable
from .._logs.account import in_words
from .gain import Gain
from .identify import Identified
from .recording import Recording

_NORMAL_COVERAGE = 0.954
_LEAST_COVERAGE = 0.88
_BETTER, _WORSE = 0.95, 1.05  # ratios to the last reading's error


def hidden_states(count: int) -> str:
    return _counted(count, "hidden state")


def _counted(count: int, thing: str) -> str:
    return counted(count, thing) if count else f"no {thing}s"


def as_word(path: Path) -> str:
    """Of a command, where it must not look like a flag."""
    return f"./{path}" if str(path).startswith("-") else str(path)


def replay_command(scenario: Path, log: Path) -> str:
    paths = [as_word(path) for path in (scenario, log)]
    return shlex.join(["freshmote", "run", paths[0], "--readings", paths[1], "--out", "out"])


def _figure(value: float, form: str, unit: str = "") -> str:
    return f"{value:{form}} {unit}".strip() if math.isfinite(value) else "-"


@dataclass(frozen=True)
class Findings:
    recording: Recording
    model: Identified
    orders: dict[int, float]  # the score of each number of hidden states, from the first search
    notes: list[str]
    gain: Gain | None = None  # over the scenario that was given, if one was

    @property
    def horizons(self) -> list[tuple[int, Any]]:
        held_out = self.model.held_out
        return [(1, held_out.one_round), (held_out.horizon, held_out.ahead)]

    def _names(self, is_meant: Any) -> str:
        return ", ".join(s.name for s, m in zip(self.recording.sensors, is_meant, strict=True) if m)

    @property
    def beats_last_reading(self) -> Any:
        """Per sensor: clearly better at either horizon, and no worse at the longer."""
        one, many = (predictions.ratio for _, predictions in self.horizons)
        return (np.fmin(one, many) < _BETTER) & (many <= _WORSE) & ~self.model.is_random_walk

    @property
    def grade(self) -> str:
        is_better = self.gain.is_better if self.gain else self.beats_last_reading.all()
        return "good" if is_better and not self._cautions() else "mixed"

    def headline(self) -> str:
        if self.gain:
            return self.gain.headline()
        beats = self.beats_last_reading
        if self.model.is_random_walk.all():
            return "No model found beats the last reading, so this one is a random walk."
        if beats.all():
            return "The model predicts every sensor better than its last reading does."
        if beats.any():
            return f"The model beats the last reading for {beats.sum()} of {len(beats)} sensors."
        return "The model does not beat the last reading on the rounds held out."

    def setting(self) -> str:
        recording = self.recording
        return (
            f"{len(recording.log.readings):,} rounds of {recording.log.period:g} s: "
            f"{_counted(len(recording.sensors), 'sensor')}, "
            f"{_counted(len(recording.inputs), 'input')} and {hidden_states(self.model.hidden)}"
        )

    def _cautions(self) -> list[str]:
        lines = []
        readings = self.recording.log.readings[self.model.held_out.first_round :]
        counts = np.isfinite(readings[:, : len(self.model.r)]).sum(axis=0)
        is_untested = ~np.isfinite(self.model.held_out.one_round.ratio) | (counts < 8)
        if names := self._names(is_untested):
            lines.append(
                f"Not tested: {names}. The rounds held out have too few readings, or none that "
                "differ; fit a log that ends while every sensor works."
            )
        for rounds, predictions in self.horizons:
            ahead = f"{_counted(rounds, 'round')} ahead"
            if names := self._names(predictions.ratio > _WORSE):
                lines.append(
                    f"Worse than the last reading {ahead}: {names}. The end of the log differs "
                    "from the rest, or an input is missing."
                )
            if names := self._names(predictions.coverage < _LEAST_COVERAGE):
                lines.append(
                    f"The error bars are too narrow {ahead} for {names}: expect larger errors "
                    "than the motes state."
                )
        return lines

    def remarks(self) -> list[str]:
        model, lines = self.model, self._cautions()
        if not lines:
            lines.append(
                f"The error bars hold: at least {_LEAST_COVERAGE:.0%} of each sensor's readings "
                f"are within ±2σ, where {_NORMAL_COVERAGE:.0%} are expected."
            )
        if names := self._names(model.is_random_walk):
            lines.append(
                f"A random walk: {names}. Nothing tried predicts clearly better than the last "
                "reading, so motes only smooth and pass on what was read. A longer log, an input "
                "or a longer period may show more."
            )
        is_wild = np.hstack([model.wild, model.wild_inputs])
        for signal, wild, column in zip(
            self.recording.signals, is_wild.T, self.recording.log.readings.T, strict=True
        ):
            if wild.any():
                first = int(wild.argmax())
                lines.append(
                    f"{signal.name}: {_counted(int(wild.sum()), 'wild reading')} set aside; the "
                    f"first is {_figure(column[first], 'g', signal.unit)}, in round {first:,}."
                    + (" Motes believe any input near its range." if signal.is_input else "")
                )
        gain = self.gain.remarks() if self.gain else []
        return [*gain, *lines, *self.recording.notes, *self.notes]

    def topics(self) -> list[Topic]:
        held_out, last = self.model.held_out, len(self.recording.log.readings) - 1
        table = [["Sensor", "Rounds ahead", "RMS error", "Last reading's", "Ratio", "Within ±2σ"]]
        for at, signal in enumerate(self.recording.sensors):
            table += [
                [
                    signal.name,
                    str(rounds),
                    _figure(predictions.error[at], ".3g", signal.unit),
                    _figure(predictions.last_reading_error[at], ".3g", signal.unit),
                    _figure(predictions.ratio[at], ".2f"),
                    _figure(predictions.coverage[at], ".0%"),
                ]
                for rounds, predictions in self.horizons
            ]
        method = (
            f"Rounds {held_out.first_round:,} to {last:,} were predicted by a model fitted to "
            "those before" + (", given the logged inputs" if self.recording.inputs else "") + ". "
            "The model written was then fitted to all rounds."
        )
        tried = ", ".join(
            f"{order}: {_figure(s, '.2f')}" for order, s in sorted(self.orders.items())
        )
        choice = [f"Error over the last reading's, for each number tried: {tried}."]
        return [
            *(self.gain.topics() if self.gain else []),
            Topic("Predictions of held-out readings", table=table, lines=[method]),
            Topic("Hidden states", lines=choice),
            Topic("How the log was read", lines=in_words(self.recording.log.account or {})),
        ]

    def as_text(self) -> str:
        top = Topic(self.headline(), lines=[f"{self.setting()}.", *self.remarks()])
        return as_text([top, *self.topics()])

    def preamble(self, scenario: Path) -> list[str]:
        """Paragraphs for the top of the scenario."""
        log = self.recording.path
        return [
            f"Fitted by `freshmote fit` to {log.name}, {self.setting()}. {self.headline()}",
            " ".join(self.remarks()),
            f"To replay the log: {replay_command(Path(scenario.name), Path(log.name))}",
        ]

    def summary(self) -> dict[str, Any]:
        model = self.model
        figures = ("error", "last_reading_error", "ratio", "coverage")
        sensors = {
            signal.name: {
                "random_walk": bool(model.is_random_walk[at]),
                "wild": int(model.wild[:, at].sum()),
                **{
                    key: {figure: float(getattr(predictions, figure)[at]) for figure in figures}
                    for key, (_, predictions) in zip(
                        ("one_round", "ahead"), self.horizons, strict=True
                    )
                },
            }
            for at, signal in enumerate(self.recording.sensors)
        }
        summary = {
            "period": self.recording.log.period,
            "rounds": len(self.recording.log.readings),
            "hidden": model.hidden,
            "first_held_out": model.held_out.first_round,
            "horizon": model.held_out.horizon,
            "sensors": sensors,
            "remarks": self.remarks(),
            **({"gain": self.gain.summary()} if self.gain else {}),
        }
        return dict(jsonable(summary))
