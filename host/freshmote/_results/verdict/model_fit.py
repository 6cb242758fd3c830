"""Compares a log's innovations with the stated noise, and with repeating the last reading."""

import re

import numpy as np

from ..._design.maths.diagnosis import peers_of
from ..._design.presentation.describe import amount
from ..._logs.account import Account
from ..._scenario.model import Model
from ..measures.innovations import SensorFit
from ..timeline import Timeline
from .cause import BAD, MIXED, Cause, worst_first

_LEAST_READINGS = 8
_CHANCE = 4.0  # standard errors allowed on top of each bound below
_LARGEST_SIZE = 1.25  # of the innovations, over what the stated noises give
_LARGEST_BIAS = 0.3  # in standard deviations
_LARGEST_CORRELATION = 0.5
_WORSE_THAN_LAST = 1.5  # times the last reading's error
_FAR_WORSE_THAN_LAST = 3.0
_TO_CELSIUS = {"°F": lambda degrees: (degrees - 32) / 1.8, "K": lambda degrees: degrees - 273.15}
_MOST_CAUSES = 5
_SAME_JUMP = 4  # rounds: a gate may hold back one sensor's news of it longer than another's


def causes(
    model: Model,
    timeline: Timeline,
    fits: list[SensorFit],
    rounds: int,
    account: Account | None,
    failed: set[int],
) -> list[Cause]:
    """`failed` are the sensors that diagnosis blames. Their readings may all have been left out."""
    found, jumps = [], _jumps(model, timeline, fits) if model.settings.diagnose else {}
    for at in model.sensor_rows:
        sensor = _Sensor(model, timeline, at, fits[at], rounds)
        logged_unit = account["sensors"][model.reading_names[at]]["unit"] if account else ""
        misfit = None if at in failed else jumps.get(at) or sensor.misfit()
        if cause := sensor.wrong_unit(logged_unit) or misfit:
            found.append(cause)
    return worst_first(list(dict.fromkeys(found)))[:_MOST_CAUSES]


def reading_of(model: Model, at: int) -> str:
    channel = model.channels[at]
    if _measured(model, at) == channel.name:
        return channel.name
    return f"{channel.node}'s reading of {_measured(model, at)} ({channel.name})"


def _measured(model: Model, at: int) -> str:
    return " and ".join([model.states[i] for i in np.flatnonzero(model.plant.c[at])][:3])


def _jumps(model: Model, timeline: Timeline, fits: list[SensorFit]) -> dict[int, Cause]:
    """By sensor: a spike that all the sensors of one thing share is a step in the plant."""
    found = {}
    for at, peers in enumerate(peers_of(model)):
        spikes = [fits[row].first_spike for row in (at, *peers)]
        rounds = [spike.round for spike in spikes if spike]
        if len(rounds) == len(spikes) > 1 and np.ptp(rounds) <= _SAME_JUMP:
            found[at] = Cause(
                MIXED,
                f"All the sensors of {_measured(model, min(at, *peers))} saw it jump by "
                f"{timeline.at(min(rounds))}, further than the model allows, so the estimates "
                "lagged; add the [[input]] that moved it, or raise plant.noise.",
            )
    return found


def _scale_of(unit: str) -> str | None:
    """Which temperature scale a unit, or a column's name, names."""
    match = re.search(r"(?:°|\*|deg(?:rees)? ?|^|\()([CFK])(?![a-z0-9])", unit, re.I)
    return match and {"C": "°C", "F": "°F", "K": "K"}[match[1].upper()]


class _Sensor:
    def __init__(
        self, model: Model, timeline: Timeline, at: int, fit: SensorFit, rounds: int
    ) -> None:
        self._model, self._timeline, self._at, self._fit = model, timeline, at, fit
        self._unit = model.reading_units[at]
        self._during = timeline.during(fit.first_round, rounds - 1)
        self._rounds_read = rounds - fit.first_round
        self._name = reading_of(model, at)

    def _amount(self, value: float) -> str:
        return amount(value, self._unit)

    def wrong_unit(self, logged_unit: str) -> Cause | None:
        """A plant that wanders freely fits any scale, so the innovations alone cannot tell."""
        fit, stated = self._fit, _scale_of(self._unit)
        logged = (
            _scale_of(logged_unit) if len(logged_unit) < 3 or not logged_unit.isalpha() else None
        )
        plant = self._model.plant
        expected = plant.c[self._at] @ plant.x0 + plant.intercept[self._at]
        distance = abs(fit.median - expected)
        could_be_celsius = stated == "°C" or (not self._unit and 5 <= expected <= 45)
        if could_be_celsius and not logged and distance > 2 * fit.spread:
            scales = (
                s for s, to in _TO_CELSIUS.items() if abs(to(fit.median) - expected) < distance / 4
            )
            logged, stated = next(scales, None), "°C"
        if not logged or not stated or logged == stated:
            return None
        return Cause(
            BAD if self._unit else MIXED,
            f"{self._name} is about {fit.median:.3g} from {self._timeline.at(fit.first_round)} on, "
            f"where the scenario expects {self._amount(expected)}; the log seems to be in "
            f"{logged} and the model in {stated}, so convert one, or else correct plant.offset.",
        )

    def misfit(self) -> Cause | None:
        fit = self._fit
        if not self._model.has_plant:
            return self._moves_too_fast()
        if spike := fit.first_spike:
            more = f", the first of {fit.spikes:,} such jumps" if fit.spikes > 1 else ""
            also = (
                " Its other innovations exceed the stated noises too." if fit.usual_size > 2 else ""
            )
            return Cause(
                MIXED,
                f"{self._name} was {self._amount(spike.reading)} in "
                f"{self._timeline.at(spike.round)}, where the model predicts {spike.predicted:.4g} "
                f"± {self._amount(spike.deviation)}{more}; if the sensor was wrong, set "
                "node.valid or observer.gate, or list its error codes in log.missing, and if the "
                f"plant jumped or an angle wrapped, the model cannot follow that.{also}",
            )
        if fit.count < _LEAST_READINGS:
            return Cause(
                MIXED,
                f"{self._name} has too few values {self._during} to test the model on; "
                "replay a longer log, or check its column.",
            )
        return self._against_the_noise()

    def _moves_too_fast(self) -> Cause | None:
        """With no model, the error bars are all that a log can contradict."""
        fit, plant, at = self._fit, self._model.plant, self._at
        if fit.count < _LEAST_READINGS:
            return None
        spacing = max(1.0, self._rounds_read / fit.count)
        change = abs(plant.c[at]) @ plant.noise
        step = np.sqrt(fit.step_squares / fit.count)
        expected = np.sqrt(spacing * change**2 + 2 * plant.reading_noise[at] ** 2)
        if step <= (_LARGEST_SIZE + _CHANCE / np.sqrt(2 * fit.count)) * expected:
            return None
        return Cause(
            MIXED,
            f"{self._name} moved by {self._amount(step)} from one reading to the next "
            f"{self._during}, {step / expected:.2g} times what the error bars allow; raise "
            "node.change or node.noise, or find a model with `freshmote fit`.",
        )

    def _against_the_noise(self) -> Cause | None:
        fit = self._fit
        chance = _CHANCE / np.sqrt(fit.count)
        size, bias = np.sqrt(fit.squares / fit.count), fit.total / fit.count
        error, step = np.sqrt(np.array([fit.innovation_squares, fit.step_squares]) / fit.count)
        is_large = not size <= _LARGEST_SIZE + chance / np.sqrt(2)
        missed = f"The model misses {self._name} by {self._amount(error)} {self._during}"
        is_biased = abs(bias) > _LARGEST_BIAS + chance
        is_shifted = is_biased and abs(bias) > 0.8 * size
        # An error far inside the stated noise is no fault, even if the readings hold still.
        if not is_shifted and size > 0.25 and error > (_WORSE_THAN_LAST + chance) * step:
            is_far_worse = is_large and error > _FAR_WORSE_THAN_LAST * step
            return Cause(
                BAD if is_far_worse else MIXED,
                f"{missed}, and repeating the last reading misses by only {self._amount(step)}; "
                f"{self._remedy(is_large)}.",
            )
        if is_biased:
            side = "above" if bias > 0 else "below"
            return Cause(
                BAD if abs(bias) > 5 else MIXED,
                f"{self._name} lies {self._amount(abs(fit.innovations / fit.count))} {side} its "
                f"prediction on average {self._during}; check plant.offset, the log's units and "
                "the sensor's calibration, or add the [[input]] or plant.constant that pushes "
                "the plant.",
            )
        if is_large:
            return Cause(
                BAD if size > 10 else MIXED,
                f"{missed}, {size:.2g} times what the stated noises allow; raise plant.noise if "
                "the plant moves more than stated, or the node's noise if its sensor is rougher.",
            )
        correlation = fit.products / max(fit.squares, 1e-300)
        if size > 0.7 and abs(correlation) > _LARGEST_CORRELATION + chance:
            return Cause(
                MIXED,
                f"{missed}, and successive innovations are correlated ({correlation:.2f}); "
                f"{self._remedy(is_large)}.",
            )
        return None

    def _remedy(self, is_large: bool) -> str:
        a = self._model.plant.a
        if not self._model.is_continuous and (np.diag(a) <= 0).all():
            return 'is A continuous? Then set plant.time = "continuous"'
        if is_large:
            return "check plant.A, plant.time and period, or raise plant.noise"
        return "the estimates lag, so raise plant.noise or lower the node's noise"
