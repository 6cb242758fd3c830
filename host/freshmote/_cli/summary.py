"""Prints the summary of a run or a drive."""

import argparse
import json
from typing import Any

from .._design.describe import Topic, as_text, number
from .._results.verdict import setting, verdict

_MOST_SHOWN = 8


def print_summary(summary: dict[str, Any], arguments: argparse.Namespace) -> None:
    if arguments.json:
        print(json.dumps(summary, indent=2))
        return
    found = verdict(summary)
    lines = [f"{setting(summary)}.", *found.figures]
    if "cycles_per_round" in summary:
        lines.append(f"The busiest node took {summary['cycles_per_round']:,} cycles in a round.")
    topics = [Topic(found.headline, lines)]
    if errors := summary.get("prediction_error"):
        sensors = list(next(iter(errors.values())))[:_MOST_SHOWN]
        rows = [
            [node, *("-" if row[name] is None else number(row[name]) for name in sensors)]
            for node, row in list(errors.items())[:_MOST_SHOWN]
        ]
        topics.append(
            Topic("RMS error of each mote's predictions", [], [["mote", *sensors], *rows])
        )
    print(as_text(topics))
    if arguments.out:
        print(f"Report: {arguments.out / 'report.html'}")
