"""Prints the summary of a run or a drive."""

import argparse
import json
from typing import Any

from .._design.presentation.describe import Topic, as_text
from .._results.verdict import text
from .._results.verdict.cause import GOOD

_NOT_GOOD = 3  # the exit status under --strict


def print_summary(summary: dict[str, Any], arguments: argparse.Namespace) -> int:
    """Returns the exit status."""
    print(json.dumps(summary, indent=2) if arguments.json else _in_words(summary))
    if arguments.out and not arguments.json:
        print(f"Report: {arguments.out / 'report.html'}")
    return _NOT_GOOD if arguments.strict and summary["verdict"] != GOOD else 0


def _in_words(summary: dict[str, Any]) -> str:
    lines = [f"Verdict: {summary['verdict']}. {text.setting(summary)}.", *text.figures(summary)]
    if "cycles_per_round" in summary:
        lines.append(f"The busiest node took {summary['cycles_per_round']:,} cycles in a round.")
    topics = [Topic(text.headline(summary), lines)]
    if summary["causes"]:
        topics.append(Topic("What happened", summary["causes"]))
    return as_text(topics + text.details(summary))
