"""Compares the motes' errors with the information limit, and with not estimating at all."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats
from freshmote_sim.world import MISREADINGS, first_scored

from ..._design.analysis.limit import MANY_TIMES
from ..._design.presentation.describe import amount
from ..._scenario.model import Model
from ..measures.history import Window, joined
from ..timeline import Timeline
from .cause import BAD, MIXED, Cause, Summary

_MANY_TIMES_IN_ONE = 5.0  # one column of many may be unlucky, or served worse by the split
_HOPELESS = 30.0  # times the limit
_GROWTH = 10.0  # of the error, to be called divergence
_SETTLED = 0.05  # without noise: of the most that the state strayed at first
_MOST_CAUSES = 3


@dataclass(frozen=True)
class Tracking:
    """Columns are states, or the sensors where there is no truth."""

    model: Model
    timeline: Timeline
    summary: Summary
    names: list[str]
    units: list[str]
    windows: list[Window]
    limits: Floats | None  # the RMS error that the best filter would have; None without noise
    input_steps: Floats  # each input's RMS change in a round
    has_failures: bool  # diagnosis blames some sensor

    @property
    def scored(self) -> list[Window]:
        start = first_scored(self.windows[-1].last + 1)
        return [window for window in self.windows if window.first >= start] or self.windows[-1:]

    def causes(self) -> list[Cause]:
        whole, last = joined(self.scored), self.windows[-1]
        early = self.windows[: max(1, len(self.windows) - len(self.scored))][:8]
        size = np.max([window.rms_unestimated for window in early], axis=0)
        if self.limits is None:
            # A state that starts at rest is judged once it has been set moving.
            size = np.where(size > 0, size, whole.rms_unestimated)
            allowed = _SETTLED / MANY_TIMES * np.where(size > 0, size, np.inf)
            ratios = last.rms / allowed
        else:
            allowed = self.limits
            ratios = whole.rms / allowed
        ratios = np.nan_to_num(ratios, nan=np.inf, posinf=np.inf)
        errors = np.array([window.rms for window in self.windows])
        at_first = np.maximum(errors[: len(early)].max(axis=0), allowed)
        late = errors[-len(self.scored) if self.limits is None else -1 :].max(axis=0)
        diverges = ~(late <= _GROWTH * at_first) & ~(errors[-1] < errors.max(axis=0) / _GROWTH)
        is_poor = ratios > (
            MANY_TIMES if np.mean(ratios**2) > MANY_TIMES**2 else _MANY_TIMES_IN_ONE
        )
        columns = [at for at in np.argsort(-ratios, kind="stable") if is_poor[at] or diverges[at]]
        return [
            self._diverged(at) if diverges[at] else self._poor(at, ratios[at], allowed[at])
            for at in sorted(columns, key=lambda at: not diverges[at])[:_MOST_CAUSES]
        ]

    def _worst(self, at: int) -> str:
        window = max(self.scored, key=lambda window: window.worst_rms[at])
        node = self.model.nodes[window.worst_node[at]].name
        error = window.worst_rms[at]
        size = (
            f"off by {amount(error, self.units[at])}" if np.isfinite(error) else "no longer finite"
        )
        when = self.timeline.during(window.first, window.last)
        return f"{node}'s estimate of {self.names[at]} was {size} {when}"

    def _diverged(self, at: int) -> Cause:
        remedy = self._remedy() or "check that mote's sensor and links, and the plant's stability"
        return Cause(BAD, f"The error grew and did not come back: {self._worst(at)}; {remedy}.")

    def _poor(self, at: int, ratio: float, allowed: float) -> Cause:
        whole, unit = joined(self.scored), self.units[at]
        error, unestimated = whole.rms[at], whole.rms_unestimated[at]
        found = f"{self._worst(at)}. Over all motes the error is {amount(error, unit)}"
        if self.limits is not None:
            found += f", {ratio:.3g} times the information limit of {amount(allowed, unit)}"
        else:
            found += ", though nothing is noisy"
        is_settling = self.windows[-1].rms[at] < self.scored[0].rms[at] / 2
        is_useless = error > 0.9 * unestimated and not is_settling
        if is_useless:
            found += f", and not estimating at all gives {amount(unestimated, unit)}"
        is_fused = self.summary["split"] == "fused"
        other = "another observer.split" if is_fused else 'observer.split = "fused"'
        remedy = self._remedy() or f"try {other}, or check the noises"
        if is_settling:
            remedy = (
                "it was still settling, so run more rounds, or set plant.offset nearer the start"
            )
        is_hopeless = ratio > _HOPELESS and self.limits is not None and not is_settling
        return Cause(BAD if is_useless or is_hopeless else MIXED, f"{found}; {remedy}.")

    def _remedy(self) -> str | None:
        if (rule := self.summary["rule"]) != "freshest":
            return f"the {rule} baseline ignores ages, so use --rule freshest"
        if self.has_failures:
            return "a failed sensor misleads the motes until it is left out"
        if any(fault["kind"] in MISREADINGS for fault in self.summary["faults"]):
            if self.model.settings.diagnose:
                return "a sensor read wrongly, and no other could outvote it"
            return "a sensor read wrongly; set observer.diagnose = true to have the motes notice"
        if not self.model.has_plant:
            return "with no model the last reading stands, so check that sensor and the links"
        if self.summary["truth_differs"]:
            return "that is with a [truth] unlike the model: correct [plant], or raise its noise"
        for state, step in enumerate(self.input_steps, self.model.state_count):
            name, unit = self.model.states[state], self.model.units[state]
            if step > MANY_TIMES * (stated := self.model.plant.noise[state]):
                return (
                    f"the input {name} changed by {amount(step, unit)} a round, and the design "
                    f"expects {amount(stated, unit)}, so raise its input.change"
                )
        if self.model.settings.gains != "kalman":
            return (
                f'{self.model.settings.gains} gains take no account of noise; use gains = "kalman"'
            )
        return None
