"""Takes a run's rounds as they come, and leaves its summary and files."""

import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from freshmote_sim.tables import Array
from freshmote_sim.world import Fault

from .._design.choice import Choice
from .._errors import FreshmoteWarning
from .._plain import plain
from .._scenario.recordings import OUTAGES
from .csv_files import CsvFiles, csv_line
from .folder import OutputFolder
from .limit import Limit
from .report import report
from .score import Score
from .sketch import Sketch
from .stretch import Stretch
from .verdict import warnings_of
from .watch import Watch

FORMAT_VERSION = 1
FILES = (
    *("estimates.csv", "truth.csv", "readings.csv", "links.csv", OUTAGES),
    *("summary.json", "report.html"),
)


class Recorder:
    """`rounds` is None if the run may end at any time."""

    def __init__(
        self,
        choice: Choice,
        edges: Array,
        rounds: int | None,
        has_truth: bool,
        folder: OutputFolder | None,
    ) -> None:
        candidate = choice.chosen
        model, sources = candidate.model, candidate.layout.sources
        self._choice = choice
        self._model = model
        self._folder = folder
        self._rounds = 0
        self._score = Score(model, rounds)
        self._watch = Watch(candidate)
        self._limit = Limit(model, edges, candidate.max_age, rounds)
        self._parts: list[Any] = [self._score, self._watch, self._limit]
        if folder:
            self._sketch = Sketch(model, sources, edges, rounds, has_truth)
            self._parts += [self._sketch, CsvFiles(folder, model, sources, edges, has_truth)]

    def add(self, stretch: Stretch) -> None:
        with np.errstate(all="ignore"):  # a diverging run is a result like any other
            for part in self._parts:
                part.add(stretch)
        self._rounds += len(stretch.chunk)

    def finish(self, head: dict[str, Any], outages: Sequence[Fault] = ()) -> dict[str, Any]:
        """The summary: `head` and what was measured. `outages` are faults that nobody planned."""
        with np.errstate(all="ignore"):
            summary = plain(
                {
                    "version": FORMAT_VERSION,
                    **head,
                    "rounds": self._rounds,
                    "split": self._choice.chosen.layout.kind,
                    **self._score.summary(self._rounds),
                    **self._limit.summary(self._rounds),
                    **self._watch.summary(),
                    "faults": self._described([*self._model.faults, *outages]),
                }
            )
            if self._folder:
                self._write(self._folder, summary, outages)
        for warning in warnings_of(summary):
            warnings.warn(f"{self._model.label}: {warning}", FreshmoteWarning, stacklevel=2)
        return summary

    def _described(self, faults: Sequence[Fault]) -> list[dict[str, Any]]:
        return [
            {
                "kind": fault.kind,
                "node": self._model.nodes[fault.node].name,
                "round": fault.round,
                "rounds": min(fault.rounds, self._rounds - fault.round),
            }
            for fault in faults
            if fault.round < self._rounds
        ]

    def _write(
        self, folder: OutputFolder, summary: dict[str, Any], outages: Sequence[Fault]
    ) -> None:
        if outages:
            columns = ("node", "round", "rounds")
            rows = [[outage[column] for column in columns] for outage in self._described(outages)]
            folder.open(OUTAGES).writelines(map(csv_line, [columns, *rows]))
        folder.open("summary.json").write(json.dumps(summary, indent=2) + "\n")
        sketch = self._sketch.data(self._rounds)
        folder.open("report.html").write(report(self._choice, summary, sketch, self._limit.samples))
        folder.commit()
