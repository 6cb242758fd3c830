"""Gathers the evidence as the rounds come, and gives the verdict."""

from typing import Any

import numpy as np

from freshmote_sim.arrays import Edges

from ..._design.analysis.limit import LimitSampler
from ..._design.candidate import Candidate
from ..assumption_checks import AssumptionChecks
from ..history import ErrorHistory, joined
from ..innovations import Innovations
from ..round_results import RoundResults
from ..score import first_scored
from ..timeline import Timeline
from . import assumptions, model_fit
from .cause import GOOD, GRADES, worst_grade
from .tracking import Tracking

Summary = dict[str, Any]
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
        self._history = ErrorHistory()
        self._innovations = None if has_truth else Innovations(model)
        self.limit = LimitSampler(
            model, edges, candidate.max_age, first_scored(rounds or 0), rounds
        )

    def add(self, results: RoundResults) -> None:
        world = results.world
        self._checks.add(results)
        self.limit.add(world)
        if self._innovations is None:
            errors = results.squared_counts, world.on[:, :, None], results.true_counts
            self._history.add(*errors, results.state_units)
            return
        self._innovations.add(results)
        is_read = ~np.isnan(world.readings)
        is_counted = world.on[:, :, None] & is_read[:, None]
        plant = self._model.plant
        deviations = np.where(is_read, world.readings - plant.c @ plant.offset, 0)
        squares = np.where(is_counted, results.misses**2, 0)
        self._history.add(squares, is_counted, deviations, np.ones(len(plant.c)))

    def measurements(self, rounds: int) -> Summary:
        limits = (
            self.limit.overall(first_scored(rounds)) if self._innovations is None else (None, None)
        )
        names = ("information_limit", "centralised_limit")
        return {**dict(zip(names, limits, strict=True)), **self._checks.summary()}

    def warnings(self, summary: Summary) -> list[str]:
        found = assumptions.causes(summary, self._checks.sources(), self._timeline)
        return [cause.sentence for cause in found]

    def verdict(self, summary: Summary) -> Summary:
        model, timeline, rounds = self._model, self._timeline, summary["rounds"]
        sources = self._checks.sources()
        tracking = self._tracking(summary)
        whole = joined(tracking.scored)
        columns = {"unit": tracking.units, "rms": np.where(whole.counts, whole.rms, np.nan)}
        causes = []
        if self._innovations is None:
            limits = np.zeros(len(model.states)) if tracking.limits is None else tracking.limits
            columns |= {"limit": limits, "unestimated": whole.rms_unestimated}
        else:
            fits = self._innovations.fits()
            columns["last_reading"] = [np.sqrt(np.divide(f.step_squares, f.count)) for f in fits]
            causes = model_fit.causes(model, timeline, fits, rounds, summary.get("log"))
        # The limit means nothing for a model that is wrong, or before news has spread.
        causes = causes + assumptions.too_short(summary, sources, timeline) or tracking.causes()
        causes = [
            c for c in assumptions.causes(summary, sources, timeline) if c.grade != GOOD
        ] + causes
        causes.sort(key=lambda cause: -GRADES.index(cause.grade))
        faults = summary["faults"][:_MOST_FAULTS] if causes else []
        rows: Any = zip(tracking.names, *columns.values(), strict=True)
        return {
            "errors": {name: dict(zip(columns, row, strict=True)) for name, *row in rows},
            "verdict": worst_grade(causes),
            "causes": [cause.sentence for cause in causes]
            + [assumptions.of_fault(fault, timeline) for fault in faults],
        }

    def _tracking(self, summary: Summary) -> Tracking:
        model = self._model
        names, units = model.states, model.units
        limits = self.limit.by_column(first_scored(summary["rounds"]))
        if self._innovations is None:
            limits = None if limits is None else limits[: len(names)]
        else:
            if limits is not None:
                # A slow sensor is read just when it is predicted worst.
                due = [fit.variances / max(fit.count, 1) for fit in self._innovations.fits()]
                limits = np.sqrt(np.maximum(limits[len(names) :] ** 2, due))
            names, units = model.reading_names, model.reading_units
        windows = self._history.windows()
        return Tracking(model, self._timeline, summary["rule"], names, units, windows, limits)
