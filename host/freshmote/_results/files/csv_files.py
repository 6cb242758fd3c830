"""Streams a run into its CSV files. Numbers are written with repr, so they read back exactly."""

import csv
import io
import math
from collections.abc import Iterable
from typing import TextIO

import numpy as np

from freshmote_sim.ages import OMEGA
from freshmote_sim.arrays import Edges, Floats

from ..._scenario.files.delimited import as_text
from ..._scenario.model import Model
from ..round_results import RoundResults
from ..timeline import Timeline
from .folder import OutputFolder


def csv_line(cells: Iterable[object]) -> str:
    """With every text cell quoted as needed, and kept from being a formula."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(
        as_text(cell) if isinstance(cell, str) else cell for cell in cells
    )
    return line.getvalue()


def _numbers(values: list[float]) -> str:
    return ",".join(["" if math.isnan(value) else repr(value) for value in values])


class CsvFiles:
    def __init__(
        self,
        folder: OutputFolder,
        model: Model,
        sources: list[int],
        edges: Edges,
        has_truth: bool,
        timeline: Timeline,
    ) -> None:
        def start(name: str, *columns: str) -> TextIO:
            file = folder.open(name)
            file.write(csv_line(["round", *columns]))
            return file

        ages = [f"age.{model.nodes[source].name}" for source in sources]
        self._estimates = start("estimates.csv", "node", *model.states, *ages)
        self._uncertainty = start("uncertainty.csv", "node", *model.states)
        self._rows = model.public_rows
        self._readings = start("readings.csv", *(model.channels[row].name for row in self._rows))
        passes = ["pass"] if model.settings.is_current else []
        self._links = start("links.csv", "sender", "receiver", *passes)
        self._pass_cells = [f",{p + 1}" if passes else "" for p in range(model.settings.passes)]
        self._truth = start("truth.csv", *model.states) if has_truth else None
        self._times = start("times.csv", "time") if timeline.start else None
        self._timeline = timeline
        self._nodes = [csv_line([name])[:-1] for name in model.node_names]
        self._by_sender = np.lexsort((edges[:, 1], edges[:, 0]))
        self._edges = edges[self._by_sender]

    def add(self, results: RoundResults, uncertainty: Floats) -> None:
        world, first, names = results.world, results.world.first, self._nodes
        places = np.argwhere(world.on).tolist()
        rows = zip(
            places,
            results.estimates[world.on].tolist(),
            results.outputs.ages[world.on].tolist(),
            strict=True,
        )
        self._estimates.writelines(
            f"{first + k},{names[node]},{','.join(map(repr, values))},"
            f"{','.join(['' if age == OMEGA else str(age) for age in ages])}\n"
            for (k, node), values, ages in rows
        )
        self._uncertainty.writelines(
            f"{first + k},{names[node]},{_numbers(values)}\n"
            for (k, node), values in zip(places, uncertainty[world.on].tolist(), strict=True)
        )
        self._readings.writelines(
            f"{k},{_numbers(values)}\n"
            for k, values in enumerate(world.readings[:, self._rows].tolist(), first)
        )
        if self._truth and world.truth is not None:
            self._truth.writelines(
                f"{k},{','.join(map(repr, values))}\n"
                for k, values in enumerate(world.truth.tolist(), first)
            )
        if self._times:
            moment = self._timeline.moment
            self._times.writelines(f"{k},{moment(k)}\n" for k in range(first, first + len(world)))
        rounds, passes, links = np.nonzero(world.delivered[:, :, self._by_sender])
        self._links.writelines(
            f"{first + k},{names[sender]},{names[receiver]}{self._pass_cells[number]}\n"
            for k, number, (sender, receiver) in zip(
                rounds.tolist(), passes.tolist(), self._edges[links].tolist(), strict=True
            )
        )
