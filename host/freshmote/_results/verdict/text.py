"""A summary in plain words, for the terminal and the report alike."""

from ..._design.presentation.describe import Topic, amount, counted
from ..._logs.account import in_words
from . import against_baselines, field, health
from .cause import BAD, GOOD, MIXED, Summary, is_replay
from .readings import REASONS

_NEAR_LIMIT = 1.2
_MOST_SHOWN = 8
_NO_MODEL = "There is no model, so each estimate is the latest reading that has reached the mote."
_BESIDE_THE_MOTES = {
    "central": "central filter",
    "forwarded": "forwarding",
    "last_reading": "last reading",
}


def _share(value: float | None) -> str:
    if value is None:
        return "no finite share"
    return f"{100 * value:.3g}%" if 1e-5 <= value < 10 or value == 0 else f"{value:.2g}"


def setting(summary: Summary) -> str:
    words = counted(summary["rounds"], "round")
    words += ", {engine} engine, {split} split, seed {seed}".format(**summary)
    return words if summary["rule"] == "freshest" else f"{words}, {summary['rule']} baseline"


def headline(summary: Summary) -> str:
    subject = "the readings" if is_replay(summary) else "the state"
    return {
        GOOD: f"Every mote tracked {subject}.",
        MIXED: "The estimates can be trusted only in part.",
        BAD: f"The motes did not track {subject}.",
    }[summary["verdict"]]


def figures(summary: Summary) -> list[str]:
    error = summary["rms_prediction_error" if is_replay(summary) else "rms_error"]
    what = "predicting every sensor" if is_replay(summary) else "over all motes and states"
    return [
        f"RMS error, {what}: {_share(error)} of range.",
        *(_against_limit(summary) if summary["has_plant"] else [_NO_MODEL]),
        *against_baselines.lines(summary),
        f"Largest age: {summary['max_age']}. Saturations: {summary['saturated']}.",
        *_set_aside(summary),
        *health.lines(summary),
    ]


def _set_aside(summary: Summary) -> list[str]:
    parts = [
        f"{entry['count']:,} of {name} {REASONS[reason]} "
        f"({'from ' if entry['count'] > 1 else ''}round {entry['first_round']:,})"
        for name, by_reason in summary["set_aside"].items()
        for reason, entry in by_reason.items()
    ]
    more = "; the summary's JSON has the others" if len(parts) > _MOST_SHOWN else ""
    return [f"Readings set aside: {', '.join(parts[:_MOST_SHOWN])}{more}."] if parts else []


def _against_limit(summary: Summary) -> list[str]:
    error, limit = summary["rms_error"], summary["information_limit"]
    if not (error and limit and summary["centralised_limit"]):
        return []
    by_design, by_links = error / limit, limit / summary["centralised_limit"]
    if summary["truth_differs"]:
        return [
            f"With the plant in [truth], that is {by_design:#.3g} times the information limit of a "
            f"plant that follows the model ({_share(limit)}).",
            "The error bars take the model to be right.",
        ]
    remark = ", so no design could do much better" if by_design < _NEAR_LIMIT else ""
    if remark and summary["timing"] == "predicted":
        remark += " with this timing"
    return [
        f"That is {by_design:#.3g} times the information limit ({_share(limit)}){remark}.",
        f"Perfect links would lower the limit by at most {max(0, 1 - 1 / by_links):.0%}.",
    ]


def details(summary: Summary) -> list[Topic]:
    """The errors in the user's units, and what a replay understood."""

    def cell(value: float | None, unit: str) -> str:
        return "-" if value is None else amount(value, unit)

    shown = dict(list(summary["errors"].items())[:_MOST_SHOWN])
    if by_mote := summary.get("prediction_error"):
        rows = [
            [node, *(cell(row[name], error["unit"]) for name, error in shown.items())]
            for node, row in list(by_mote.items())[:_MOST_SHOWN]
        ]
        rows += [
            [f"({label})", *(cell(error[key], error["unit"]) for error in shown.values())]
            for key, label in _BESIDE_THE_MOTES.items()
            if summary["has_plant"] or key != "central"
        ]
        spans = "The last reading is scored on all rounds, and the others on the last four fifths."
        topics = [Topic("RMS error of each mote's predictions", [spans], [["mote", *shown], *rows])]
    else:
        titles = {"rms": "over all motes"}
        if summary["has_plant"]:
            titles |= {"limit": "information limit", "unestimated": "not estimating"}
        rows = [[name, *(cell(e[key], e["unit"]) for key in titles)] for name, e in shown.items()]
        topics = [Topic("RMS error of each state", [], [["state", *titles.values()], *rows])]
    if len(summary["errors"]) > _MOST_SHOWN:
        topics[0].lines.append("The summary's JSON has the others.")
    if "field" in summary:
        topics.append(field.topic(summary["field"]))
        if summary["field"].get("has_power_keys"):
            topics.append(field.power_topic(summary["field"]))
    if "log" in summary:
        topics.append(Topic("How the log was read", in_words(summary["log"])))
    return topics
