"""sweep.csv, sweep.html, and the table that sums them up."""

import json
from html import escape
from typing import Any

import numpy as np

from .._design.presentation.describe import counted, number
from .._results.files.csv_files import csv_line
from .._results.files.folder import OutputFolder
from .._results.files.page import html_list, html_table, page
from .grid import Point
from .journal import Row
from .work import BASELINES, HEALTH, MEASURES

NAMES = ("sweep.csv", "sweep.html")


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value


def _setting(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {_cell(value)}" for key, value in values.items())


def _spread(rows: list[Row]) -> list[float]:
    """The least, median and greatest error. A run that overflowed counts as infinite."""
    errors = sorted(np.inf if row.get("rms_error") is None else row["rms_error"] for row in rows)
    return [errors[0], float(np.median(errors)), errors[-1]]


def table(points: list[Point], rows: list[list[Row]]) -> list[list[str]]:
    def errors(runs: list[Row]) -> list[str]:
        return ["refused", "", ""] if "refused" in runs[0] else list(map(number, _spread(runs)))

    cells = [[*points[0].values, "least", "median", "greatest"]] + [
        [*(str(_cell(value)) for value in point.values.values()), *errors(runs)]
        for point, runs in zip(points, rows, strict=True)
    ]
    if not _diagnoses(points):
        return cells
    health = [["sensors ok", "left out in", "from round"], *map(_health, rows)]
    return [left + right for left, right in zip(cells, health, strict=True)]


def _diagnoses(points: list[Point]) -> bool:
    return any(point.model.settings.diagnose for point in points)


def _health(runs: list[Row]) -> list[str]:
    """The mean share of rounds, the runs in which a sensor was left out, and the median onset."""
    if "share_ok" not in runs[0]:
        return ["", "", ""]
    onsets = [run["left_out_from"] for run in runs if run["left_out"]]
    return [
        f"{np.mean([run['share_ok'] for run in runs]):.2%}",
        f"{len(onsets):,} of {counted(len(runs), 'run')}",
        f"{np.median(onsets):,.0f}" if onsets else "",
    ]


def remarks(points: list[Point], rows: list[list[Row]]) -> list[str]:
    found = []
    for point, runs in zip(points, rows, strict=True):
        where = _setting(point.values) or "The scenario"
        if "refused" in runs[0]:
            found.append(f"{where} is refused: {runs[0]['refused']}.")
        elif saturated := sum(run["saturated"] > 0 for run in runs):
            found.append(f"{where} saturated in {saturated} of {len(runs)} runs.")
    paper = [point for point in points if not point.model.settings.is_current]
    varied = {key.casefold() for key in points[0].values}
    if paper and "observer.passes" in varied:
        found.append("In the paper's round a mote speaks once, whatever observer.passes is.")
    if 0 < len(paper) < len(points) and "observer.timing" not in varied:
        found.append(
            'Only Kalman gains have the "current" timing, and the others run the paper\'s round; '
            'to compare the gains alone, set observer.timing = "predicted".'
        )
    starts = {(p.model.settings.gains, p.model.settings.start) for p in points}
    rules = {point.rule for point in points}
    if "freshest" in rules and len(rules) > 1 and ("kalman", "quick") in starts:
        found.append(
            "Only the freshest rule has the quick start, which can help or hurt in a short run; "
            'to compare the rules alone, set observer.start = "steady".'
        )
    return found


def _curves(points: list[Point], rows: list[list[Row]]) -> dict[str, Any]:
    """The first varied key is the x axis, and each setting of the others is a curve."""
    axis = next(iter(points[0].values), "seed")
    places = [(point.values, _spread(runs)) for point, runs in zip(points, rows, strict=True)]
    if not points[0].values:
        places = [({axis: seed}, _spread([run])) for seed, run in enumerate(rows[0][:5000])]
    is_numeric = all(isinstance(values[axis], int | float) for values, _ in places)
    curves: dict[str, list[list[Any]]] = {}
    for values, spread in sorted(places, key=lambda place: place[0][axis] if is_numeric else 0):
        others = {key: value for key, value in values.items() if key != axis}
        curves.setdefault(_setting(others), []).append([_cell(values[axis]), *spread])
    return {"axis": axis, "isNumeric": is_numeric, "curves": list(curves.items())}


def write(folder: OutputFolder, points: list[Point], rows: list[list[Row]], rounds: int) -> None:
    columns = (*MEASURES, "refused", *BASELINES, *(HEALTH if _diagnoses(points) else ()))
    file = folder.open("sweep.csv")
    file.write(csv_line(["seed", *points[0].values, *columns]))
    for point, runs in zip(points, rows, strict=True):
        values = list(map(_cell, point.values.values()))
        file.writelines(
            csv_line([seed, *values, *map(run.get, columns)]) for seed, run in enumerate(runs)
        )
    html = page(
        "sweep",
        points[0].model.label,
        _curves(points, rows),
        run=escape(f"{len(rows[0]):,} seeds of {rounds:,} rounds for each setting"),
        table=html_table(table(points, rows)),
        remarks=html_list(remarks(points, rows)),
    )
    folder.open("sweep.html").write(html)
    folder.commit()
