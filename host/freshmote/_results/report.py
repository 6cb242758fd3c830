"""report.html."""

from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from .._design import describe
from .._design.choice import Choice
from .._design.facts import facts
from .page import html_list, html_table, page
from .verdict import setting, verdict


def report(
    choice: Choice,
    summary: dict[str, Any],
    sketch: dict[str, Any],
    limits: list[tuple[int, float]],
) -> str:
    found = verdict(summary)
    design = "".join(
        f"<h3>{escape(topic.title)}</h3>{html_table(topic.table)}{html_list(topic.lines)}"
        for topic in describe.topics(facts(choice))
    )
    data = {
        **sketch,
        "limit": [[k, np.sqrt(square)] for k, square in limits],
        "faults": summary["faults"][:50],
        "leftRange": summary["left_range"],
        "maxAge": summary["design_max_age"],
        "replay": "prediction_error" in summary,
    }
    return page(
        "report",
        Path(choice.chosen.model.label).name,
        data,
        grade=found.grade,
        headline=escape(found.headline),
        run=escape(setting(summary)),
        figures=html_list(found.figures),
        causes=f"<h3>What happened</h3>{html_list(found.causes)}" if found.causes else "",
        against="Readings against predictions" if data["replay"] else "Truth against estimates",
        curve="Sensor" if data["replay"] else "State",
        design=design,
    )
