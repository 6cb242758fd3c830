"""report.html."""

from html import escape
from pathlib import Path
from typing import Any

from ..._design.choice import Choice
from ..._design.presentation import describe
from ..._design.presentation.design_json import design_json
from ..timeline import Timeline
from ..verdict import text
from ..verdict.cause import is_replay
from .page import html_list, html_topics, page

_MOST_CAUSES_UNFOLDED = 6


def _causes(causes: list[str]) -> str:
    """The gravest come first, and the rest are folded so that the first plot stays in view."""
    if not causes:
        return ""
    shown = len(causes) if len(causes) <= _MOST_CAUSES_UNFOLDED else _MOST_CAUSES_UNFOLDED // 2
    first, rest = causes[:shown], causes[shown:]
    folded = f"<details><summary>{len(rest)} more</summary>{html_list(rest)}</details>"
    return f"<h3>What happened</h3>{html_list(first)}{folded if rest else ''}"


def report(
    choice: Choice,
    summary: dict[str, Any],
    plot_data: dict[str, Any],
    limits: list[tuple[int, float]],
    timeline: Timeline,
) -> str:
    title = Path(choice.chosen.model.label).name
    data = {
        **plot_data,
        "period": timeline.period,
        "start": timeline.start and timeline.start.replace(tzinfo=None).isoformat(),
        "limit": [] if is_replay(summary) or not summary["has_plant"] else limits,
        "faults": summary["faults"][:50],
        "leftRange": summary["left_range"],
        "maxAge": summary["design_max_age"],
        "replay": is_replay(summary),
    }
    return page(
        "report",
        title,
        data,
        "air",
        grade=summary["verdict"],
        headline=escape(text.headline(summary)),
        run=escape(text.setting(summary)),
        figures=html_list(text.figures(summary)),
        causes=_causes(summary["causes"]),
        curve="Sensor or state" if is_replay(summary) else "State",
        details=html_topics(text.details(summary), "h2"),
        design=html_topics(describe.topics(design_json(choice), title), "h3"),
    )
