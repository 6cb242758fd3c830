"""What a fitted model gains over the scenario that `fit` was given, on rounds that it never saw.

Motes run both over the scenario's links. An estimate that holds a reading cannot be judged by that
reading, so each is judged by the next one: with all sensors at work, and while a sensor is silent.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from freshmote_sim.arrays import Floats, Mask

from .._design.presentation.describe import Topic, amount
from .identify import Identified
from .identify.forecast import RUN_UP
from .recording import Recording
from .trial import SILENCE, Trial

_MOST_ROUNDS = 10_000
_BETTER, _WORSE = 0.95, 1.05  # ratios of the errors
_BLOCKS = 8  # whose scatter tells a gain from chance
_STANDARD_ERRORS = 2.0
_CASES = {
    "next_reading": "on the next reading",
    "while_silent": f"while a sensor is silent for up to {SILENCE} rounds",
}


@dataclass(frozen=True)
class Errors:
    """Per sensor, the RMS error in its state's units; NaN where nothing could be scored."""

    old: Floats
    new: Floats
    noise: Floats  # of its readings: an error below this is luck, as when a coarse one holds still
    is_beyond_chance: bool  # the new one's lead, over all sensors

    @classmethod
    def of(cls, old: Floats, new: Floats, is_scored: Mask, noise: Floats) -> "Errors":
        """From squared errors, (rounds, sensors)."""
        is_scored = is_scored & np.isfinite(old + new)
        squares = np.where(is_scored, [old, new], 0)
        with np.errstate(all="ignore"):
            means = squares.sum(axis=1) / is_scored.sum(axis=0)
            leads = np.nansum((squares[0] - squares[1]) / (means.sum(axis=0) + noise**2), axis=1)
        leads = leads[is_scored.any(axis=1)]
        is_sure = False
        if len(leads) >= 2 * _BLOCKS:
            blocks = [block.mean() for block in np.array_split(leads, _BLOCKS)]
            is_sure = np.mean(blocks) > _STANDARD_ERRORS * np.std(blocks, ddof=1) / _BLOCKS**0.5
        return cls(np.sqrt(means[0]), np.sqrt(means[1]), noise, bool(is_sure))

    @property
    def ratios(self) -> Floats:
        return np.maximum(self.new, self.noise) / np.maximum(self.old, self.noise)

    @property
    def ratio(self) -> float:
        """Over all sensors, as an RMS, so that one sensor's gain cannot hide another's ruin."""
        known = self.ratios[np.isfinite(self.ratios)]
        return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


@dataclass(frozen=True)
class Gain:
    rival: str  # the given scenario's name
    recording: Recording
    first_round: int
    cases: dict[str, Errors]  # as _CASES; empty if the two could not be compared
    problem: str = ""  # and why not

    @classmethod
    def measured(
        cls, rival: str, given: Trial, early: Trial, recording: Recording, model: Identified
    ) -> "Gain":
        """`early` has the model as it was fitted to the rounds before those held out."""
        rounds = len(recording.as_read)
        first = max(model.held_out.first_round, rounds - _MOST_ROUNDS)
        start = max(first - RUN_UP, 0)
        readings = recording.as_read[start:]
        is_held_out = (np.arange(start, rounds) >= first)[:, None] & ~model.wild[start:]
        is_silent = given.silences(len(readings))
        scales = np.array([signal.scale for signal in recording.sensors])
        cases = {}
        for case, blanked in zip(_CASES, (np.zeros_like(is_silent), is_silent), strict=True):
            old, new = (
                one.squared_errors(readings, blanked)[0] / scales**2 for one in (given, early)
            )
            is_scored = is_held_out & blanked if blanked.any() else is_held_out
            cases[case] = Errors.of(old, new, is_scored, np.sqrt(model.r))
        return cls(rival, recording, first, cases)

    @property
    def _leads(self) -> list[Errors]:
        """The cases in which the model is better, unless it is worse in another."""
        cases = self.cases.values()
        is_worse = any(errors.ratio > _WORSE for errors in cases)
        return [errors for errors in cases if errors.ratio < _BETTER and not is_worse]

    @property
    def is_better(self) -> bool:
        return any(errors.is_beyond_chance for errors in self._leads)

    def headline(self) -> str:
        if self.problem:
            return f"The model could not be compared with {self.rival}."
        if self.is_better:
            return f"The model does better than {self.rival}."
        if self._leads:
            return f"The model's gain may be chance; keep {self.rival}, and record for longer."
        if any(errors.ratio < _BETTER for errors in self.cases.values()):
            return f"The model gains in one way and loses in another; keep {self.rival}."
        return f"The model gains nothing; keep {self.rival}."

    def remarks(self) -> list[str]:
        if self.problem:
            return [self.problem]
        parts = [
            f"{_change(errors.ratio)} {_CASES[case]}"
            for case, errors in self.cases.items()
            if np.isfinite(errors.ratio)
        ]
        if not parts:
            return ["The rounds held out have no readings that tell the two apart."]
        lines = [f"On rounds that were not fitted, the motes' error is {', and '.join(parts)}."]
        for case, errors in self.cases.items():
            pairs = zip(self.recording.sensors, errors.ratios, strict=True)
            if self.is_better and (worse := [s.name for s, ratio in pairs if ratio > _WORSE]):
                lines.append(f"It is higher {_CASES[case]} for {', '.join(worse)}.")
        return lines

    def topics(self) -> list[Topic]:
        if self.problem:
            return []
        table = [["Sensor", "Error", self.rival, "Fitted", "Ratio"]]
        for at, signal in enumerate(self.recording.sensors):
            for case, errors in self.cases.items():
                if np.isfinite(ratio := errors.ratios[at]):
                    sizes = (amount(one[at], signal.unit) for one in (errors.old, errors.new))
                    table.append([signal.name, case.replace("_", " "), *sizes, f"{ratio:.2f}"])
        method = (
            f"Emulated motes replayed rounds {self.first_round:,} to "
            f"{len(self.recording.as_read) - 1:,} over the scenario's links: as given, and with a "
            "model fitted to earlier rounds. The error is the RMS of every mote's predictions. In "
            "a ratio, none counts as less than the sensor's noise."
        )
        return [Topic(f"Against {self.rival}", [method], table)]

    def summary(self) -> dict[str, Any]:
        names = [signal.name for signal in self.recording.sensors]
        return {"is_better": self.is_better} | {
            case: {
                "ratio": errors.ratio,
                "old": dict(zip(names, errors.old.tolist(), strict=True)),
                "new": dict(zip(names, errors.new.tolist(), strict=True)),
            }
            for case, errors in self.cases.items()
        }


def _change(ratio: float) -> str:
    if abs(ratio - 1) < 0.005:
        return "the same"
    if ratio >= 2:
        return f"{ratio:,.1f} times as high"
    return f"{min(abs(ratio - 1), 0.99):.0%} {'lower' if ratio < 1 else 'higher'}"
