"""Gathers the evidence as the rounds come, and gives the verdict."""

from functools import cached_property
from typing import Any

import numpy as np

from freshmote_sim.arrays import Edges
from freshmote_sim.world import first_scored

from ..._design.analysis.limit import LimitSampler
from ..._design.candidate import Candidate
from ..baselines.comparison import Baselines
from ..measures.assumption_checks import AssumptionChecks
from ..measures.health import Findings, HealthRecord
from ..measures.history import ErrorHistory, joined
from ..measures.innovations import Innovations
from ..measures.input_steps import InputSteps
from ..measures.reading_checks import ReadingChecks
from ..round_results import RoundResults
from ..timeline import Timeline
from . import against_baselines, assumptions, field, health, model_fit, readings
from .cause import GOOD, Cause, Summary, worst_first
from .tracking import Tracking

_MOST_FAULTS = 10


class Judge:
    def __init__(
        self,
        candidate: Candidate,
        edges: Edges,
        rounds: int | None,
        has_truth: bool,
        timeline: Timeline,
    ) -> None:
        self._model = model = candidate.model
        self._timeline = timeline
        self._checks = AssumptionChecks(candidate)
        self._readings = ReadingChecks(model)
        self.health = HealthRecord(model)
        self._history = ErrorHistory()
        self._input_steps = InputSteps(model)
        # A simulation is judged by its truth, and a replay by its innovations.
        self._innovations = None if has_truth else Innovations(model)
        self._baselines = Baselines(model, edges, candidate.max_age, rounds, has_truth)
        span = first_scored(rounds or 0), rounds
        self.limit = LimitSampler(model, edges, candidate.max_age, *span, foretells=not has_truth)

    def add(self, results: RoundResults) -> None:
        world, model = results.accepted, self._model
        self._checks.add(results)
        self._readings.add(results)
        if results.health is not None:
            self.health.add(results.health)
        self.limit.add(world)
        self._baselines.add(results)
        self._input_steps.add(world.readings)
        if self._innovations is None:
            states = slice(model.state_count)
            squares, truth = results.squared_counts[:, :, states], results.true_counts[:, states]
            self._history.add(squares, world.on[:, :, None], truth, results.state_units[states])
            return
        self._innovations.add(results)
        deviations = (world.readings - model.plant.zeros)[:, model.sensor_rows]
        is_read = ~np.isnan(deviations)
        is_counted = world.on[:, :, None] & is_read[:, None]
        squares = np.where(is_counted, results.prediction_errors**2, 0)
        units = np.ones(deviations.shape[1])
        self._history.add(squares, is_counted, np.where(is_read, deviations, 0), units)

    def measurements(self, rounds: int) -> Summary:
        has_limit = self._model.has_plant and not self._innovations
        limits = self.limit.overall(first_scored(rounds)) if has_limit else (None, None)
        names = ("information_limit", "centralised_limit")
        return {
            **dict(zip(names, limits, strict=True)),
            **self._checks.summary(),
            **self._readings.summary(),
            **({"health": self.health.summary()} if self.health.rounds else {}),
        }

    @cached_property
    def _findings(self) -> Findings:
        """Once the run is over."""
        return self.health.findings()

    @property
    def _failed(self) -> set[int]:
        return {spell.row for spell in self._findings.failures}

    def warnings(self, summary: Summary) -> list[str]:
        return [self._model.advice(cause.sentence) for cause in self._outside_the_design(summary)]

    def _outside_the_design(self, summary: Summary) -> list[Cause]:
        sources = self._checks.sources()
        found = readings.causes(
            self._model, summary, self._readings, sources, self._timeline, self._failed
        )
        return assumptions.causes(summary, sources, self._timeline) + found

    def verdict(self, summary: Summary) -> Summary:
        model, timeline, rounds = self._model, self._timeline, summary["rounds"]
        sources = self._checks.sources()
        findings, failed = self._findings, self._failed
        if self._innovations and failed:
            self._innovations.leave_out(self.health.distrusted(findings))
        tracking = self._tracking(summary)
        whole = joined(tracking.scored)
        columns = {"unit": tracking.units, "rms": np.where(whole.counts, whole.rms, np.nan)}
        causes, comparison = [], self._baselines.comparison(rounds)
        if self._innovations is None:
            limits = np.zeros(model.state_count) if tracking.limits is None else tracking.limits
            columns |= {"limit": limits, "unestimated": whole.rms_unestimated}
        else:
            fits = self._innovations.fits()
            steps = [np.sqrt(np.divide(fit.step_squares, fit.count)) for fit in fits]
            columns["last_reading"] = [steps[row] for row in model.sensor_rows]
            columns |= comparison.by_sensor
            causes = model_fit.causes(model, timeline, fits, rounds, summary.get("log"), failed)
        # The limit means nothing for a wrong model, or until every source has been heard.
        causes += assumptions.too_short(summary, sources, timeline)
        # Nor can a replay's predictions be scored against a failed sensor's readings.
        if not causes and not (self._innovations and failed):
            causes = tracking.causes()
        causes = [c for c in self._outside_the_design(summary) if c.grade != GOOD] + causes
        causes = health.failures(model, findings, timeline, rounds) + causes
        causes += health.doubts(model, findings, timeline)
        causes = worst_first(field.causes(summary) + causes)
        faults = summary["faults"][:_MOST_FAULTS] if causes else []
        rows: Any = zip(tracking.names, *columns.values(), strict=True)
        return {
            **against_baselines.measurements(model, comparison, summary, bool(failed)),
            "errors": {name: dict(zip(columns, row, strict=True)) for name, *row in rows},
            "verdict": causes[0].grade if causes else GOOD,
            "causes": [model.advice(cause.sentence) for cause in causes]
            + [assumptions.of_fault(fault, timeline) for fault in faults],
        }

    def _tracking(self, summary: Summary) -> Tracking:
        model = self._model
        names, units = model.states[: model.state_count], model.units[: model.state_count]
        limits = self.limit.by_column(first_scored(summary["rounds"]))
        if self._innovations is None:
            limits = None if limits is None else limits[: len(names)]
            if limits is not None and not model.has_plant:  # nothing filters a sensor's noise
                limits = np.hypot(limits, model.plant.reading_noise[model.sensor_rows])
        else:
            if limits is not None:
                # A slow sensor is read just when it is predicted worst.
                due = [fit.variances / max(fit.count, 1) for fit in self._innovations.fits()]
                limits = np.sqrt(np.maximum(limits[len(model.states) :] ** 2, due))[
                    model.sensor_rows
                ]
            names, units = (
                [labels[row] for row in model.sensor_rows]
                for labels in (model.reading_names, model.reading_units)
            )
        windows, steps = self._history.windows(), self._input_steps.rms()
        return Tracking(
            model, self._timeline, summary, names, units, windows, limits, steps, bool(self._failed)
        )
