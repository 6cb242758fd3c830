"""In words: what the field engine saw of the motes' clocks, programs and frames."""

from ..._design.presentation.describe import Topic, amount, days, listed
from .cause import MIXED, Cause, Summary

_PACE_TOLERANCE = 0.02
_MUCH_GIVEN_UP = 0.25  # times per round, at one mote and for one reason
_MOST_SHOWN = 8


def _counts(gave_up: dict[str, int]) -> str:
    return ", ".join(f"{key} {count:,}" for key, count in gave_up.items() if count)


def causes(summary: Summary) -> list[Cause]:
    if "field" not in summary:
        return []
    field = summary["field"]
    nodes = field["nodes"]
    raisers: dict[str, list[str]] = {}
    for node in nodes:
        for error in dict.fromkeys(node["errors"]):
            raisers.setdefault(error, []).append(node["name"])
    found = [
        f"An exception on {listed(names, 3)}: {error.strip().rstrip('.')}."
        for error, names in list(raisers.items())[:_MOST_SHOWN]
    ]
    if field["pace"] is not None and abs(field["pace"] - 1) > _PACE_TOLERANCE:
        found.append(
            f"The network's rounds took {field['pace']:.3g} times the period, so the model ran at "
            "the wrong speed; check the motes' clocks, and how long a round's work takes."
        )
    unsynchronised = [
        f"{node['name']} for {node['clock_doubted_rounds']:,} rounds"
        for node in nodes
        if node["clock_doubted_rounds"]
    ]
    if unsynchronised:
        found.append(
            f"The clock was unsynchronised at {listed(unsynchronised, 3)}; check the motes' clocks."
        )
    for key, total in field["gave_up"].items():
        much = _MUCH_GIVEN_UP * summary["rounds"]
        if names := [node["name"] for node in nodes if node["gave_up"].get(key, 0) > much]:
            found.append(
                f"There were {total:,} {key} in {summary['rounds']:,} rounds, above all at "
                f"{listed(names, 3)}; the report's timeline shows what happened to their frames."
            )
    return [Cause(MIXED, sentence) for sentence in found]


def topic(field: Summary) -> Topic:
    lines = [f"Collisions: {field['collisions']:,}."]
    if field.get("delay_s") is not None:
        lines.insert(
            0, f"Longest delay from sample to estimate: {amount(1e3 * field['delay_s'], 'ms')}."
        )
    if field["skew_s"] is not None:
        lines.insert(0, f"Skew between the motes' rounds: {1e3 * field['skew_s']:.3g} ms.")
    if field["pace"] is not None:
        lines.insert(0, f"A round took {field['pace']:.5g} times the period.")
    lines.append(f"Given up on: {_counts(field['gave_up']) or 'nothing'}.")
    rows = [
        [
            node["name"],
            f"{node['restarts']:,}",
            f"{len(node['errors']):,}",
            f"{node['clock_doubted_rounds']:,}",
            _counts(node["gave_up"]) or "-",
        ]
        for node in sorted(field["nodes"], key=_trouble, reverse=True)
        if any(_trouble(node))
    ]
    if len(rows) > _MOST_SHOWN:
        lines.append("The summary's JSON has the other motes.")
    header = ["mote", "restarts", "exceptions", "unsynchronised rounds", "gave up on"]
    return Topic("In the field", lines, [header, *rows[:_MOST_SHOWN]] if rows else [])


def power_topic(field: Summary) -> Topic:
    nodes = sorted(field["nodes"], key=lambda node: -node["average_ma"])
    rows = [
        [
            node["name"],
            amount(node["average_ma"], "mA"),
            amount(100 * node["radio_share"], "%"),
            days(node["battery_days"]),
        ]
        for node in nodes[:_MOST_SHOWN]
    ]
    lines = ["From published currents, over the last four fifths of the run."]
    if len(nodes) > _MOST_SHOWN:
        lines.append("The summary's JSON has the other motes, which draw less.")
    header = ["mote", "average current", "radio on", "battery life"]
    return Topic("Power, by a model", lines, [header, *rows])


def _trouble(node: Summary) -> tuple[int, ...]:
    given_up = sum(node["gave_up"].values())
    return len(node["errors"]), node["clock_doubted_rounds"], node["restarts"], given_up
