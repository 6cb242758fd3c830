"""The page of a fit: held-out predictions against the readings."""

from html import escape

import numpy as np

from .._results.files.page import html_list, html_topics, page
from .report import Findings
from .toml_text import rounded

_MOST_ROUNDS = 5000


def fit_page(findings: Findings, title: str) -> str:
    log, model = findings.recording.log, findings.model
    held = len(log.readings) - model.held_out.first_round
    shown = slice(-min(held, _MOST_ROUNDS), None)
    readings = np.where(model.wild, np.nan, log.readings[:, : len(model.r)])
    data = {
        "first": len(log.readings) + shown.start,
        "period": log.period,
        "start": log.start and log.start.replace(tzinfo=None).isoformat(),
        "sensors": [[signal.name, signal.unit] for signal in findings.recording.sensors],
        "readings": readings[shown].T,
        "horizons": [
            {
                "rounds": rounds,
                "predicted": rounded(predictions.predicted[shown].T, 8),
                "deviation": rounded(predictions.deviation[shown].T, 3),
                "last": rounded(predictions.last_reading[shown].T, 8),
            }
            for rounds, predictions in findings.horizons
        ],
    }
    return page(
        "fit",
        title,
        data,
        grade=findings.grade,
        headline=escape(findings.headline()),
        setting=escape(findings.setting()),
        remarks=html_list(findings.remarks()),
        extent=f"The last {_MOST_ROUNDS:,} of them are drawn." if held > _MOST_ROUNDS else "",
        details=html_topics(findings.topics(), "h2"),
    )
