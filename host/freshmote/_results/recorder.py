"""Takes a run's rounds as they come, and leaves its summary and files."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from freshmote_sim.arrays import Edges, Floats
from freshmote_sim.world import Fault

from .._design.choice import Choice
from .._errors import warn
from .._jsonable import jsonable
from .._logs.deliveries import OUTAGES
from .._logs.log import Log
from .._scenario.model import Power
from .faults import described
from .files.csv_files import CsvFiles, csv_line
from .files.folder import HEALTH, HEALTH_COLUMNS, OutputFolder
from .files.plot_data import PlotData
from .files.report import report
from .measures.score import Score
from .round_results import RoundResults
from .timeline import Timeline
from .verdict.judge import Judge

FORMAT_VERSION = 1
_MOST_FATES_IN_SUMMARY = 500  # a longer timeline is for the report alone
FILES = (
    *("estimates.csv", "truth.csv", "readings.csv", "links.csv", "times.csv", OUTAGES),
    *("uncertainty.csv", HEALTH, "summary.json", "report.html"),
)


class Recorder:
    """`rounds` is None if the run may end at any time."""

    def __init__(
        self,
        choice: Choice,
        edges: Edges,
        rounds: int | None,
        has_truth: bool,
        folder: OutputFolder | None,
        log: Log | None = None,
    ) -> None:
        candidate = choice.chosen
        model, sources = candidate.model, candidate.layout.sources
        self._choice = choice
        self._model = model
        self._folder = folder
        self._has_truth = has_truth
        self._rounds = 0
        self._last_estimates: Floats | None = None
        self._account = {"log": log.account} if log and log.account else {}
        self._timeline = timeline = Timeline(model.period, log.start if log else None)
        self._score = Score(model, rounds)
        self._judge = Judge(candidate, edges, rounds, has_truth, timeline)
        if folder:
            self._plot_data = PlotData(model, sources, edges, rounds, has_truth)
            self._files = CsvFiles(folder, model, sources, edges, has_truth, timeline)

    def add(self, results: RoundResults) -> None:
        if not self._has_truth:
            results = replace(results, earlier=self._last_estimates)
            self._last_estimates = results.estimates[-1]
        with np.errstate(all="ignore"):  # a diverging run is a result like any other
            self._score.add(results)
            self._judge.add(results)
            if self._folder:
                uncertainty = results.uncertainty(self._choice.chosen)
                self._plot_data.add(results, uncertainty)
                self._files.add(results, uncertainty)
        self._rounds += len(results.world)

    def finish(self, head: dict[str, Any], outages: Sequence[Fault] = ()) -> dict[str, Any]:
        """The summary: `head` and what was measured. `outages` are faults that nobody planned."""
        with np.errstate(all="ignore"):
            summary = {
                "version": FORMAT_VERSION,
                **head,
                "rounds": self._rounds,
                "period": self._model.period,
                "columns": self._columns(),
                "split": self._choice.chosen.layout.kind,
                "timing": self._model.settings.timing,
                "passes": self._model.settings.passes,
                **self._score.summary(self._rounds),
                **self._judge.measurements(self._rounds),
                "faults": described(self._model, [*self._model.faults, *outages], self._rounds),
                "truth_differs": self._has_truth and self._model.has_truth_table,
                "has_plant": self._model.has_plant,
                **self._account,
            }
            summary = jsonable(summary | self._judge.verdict(summary))
            if "field" in summary:
                nodes = self._model.nodes
                summary["field"]["has_power_keys"] = any(node.power != Power() for node in nodes)
            air = summary.get("field", {}).get("timeline", [])
            fates = sum(1 + len(frame["fates"]) for one in air for frame in one["frames"])
            if fates > _MOST_FATES_IN_SUMMARY:
                del summary["field"]["timeline"]
            if self._folder:
                self._write(self._folder, summary, outages, air)
        for warning in self._judge.warnings(summary):
            warn(f"{self._model.label}: {warning}")
        return summary

    def _columns(self) -> dict[str, list[str]]:
        model = self._model
        return {
            "nodes": model.node_names,
            "states": model.states,
            "units": model.units,
            "readings": [model.channels[row].name for row in model.public_rows],
        }

    def _write(
        self,
        folder: OutputFolder,
        summary: dict[str, Any],
        outages: Sequence[Fault],
        air: list[Any],
    ) -> None:
        if outages:
            columns = ("node", "round", "rounds")
            listed = described(self._model, outages, self._rounds)
            rows = [[outage[column] for column in columns] for outage in listed]
            folder.open(OUTAGES).writelines(map(csv_line, [columns, *rows]))
        if "health" in summary:
            names = self._model.reading_names
            rows = [[k, names[row], health] for k, row, health in self._judge.health.changes]
            folder.open(HEALTH).writelines(map(csv_line, [HEALTH_COLUMNS, *rows]))
        folder.open("summary.json").write(json.dumps(summary, indent=2) + "\n")
        plot_data = self._plot_data.data(self._rounds)
        plot_data["air"] = {
            "rounds": air,
            "nodes": self._model.node_names,
            "period": self._model.period,
        }
        folder.open("report.html").write(
            report(self._choice, summary, plot_data, self._judge.limit.curve(), self._timeline)
        )
        folder.commit()
