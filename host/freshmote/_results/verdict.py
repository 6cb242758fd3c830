"""A summary in plain words: did it work, how good is it, and if it is bad, why."""

from dataclasses import dataclass
from typing import Any

_LOST = 0.25  # of range: an RMS error that says little about the state
_NEAR_LIMIT = 1.2


@dataclass(frozen=True)
class Verdict:
    grade: str  # "good", "mixed" or "bad"
    headline: str
    figures: list[str]
    causes: list[str]


def _share(value: float | None) -> str:
    if value is None:
        return "no finite share"
    return f"{100 * value:.3g}%" if 1e-5 <= value < 10 or value == 0 else f"{value:.2g}"


def setting(summary: dict[str, Any]) -> str:
    words = "{rounds:,} rounds, {engine} engine, {split} split, seed {seed}".format(**summary)
    return words if summary["rule"] == "freshest" else f"{words}, {summary['rule']} baseline"


def verdict(summary: dict[str, Any]) -> Verdict:
    replayed = "prediction_error" in summary
    error = summary["rms_prediction_error" if replayed else "rms_error"]
    causes = warnings_of(summary) + [_fault(fault) for fault in summary["faults"][:10]]
    subject = "the readings" if replayed else "the state"
    if summary["saturated"]:
        grade, headline = "bad", "The motes' numbers saturated, so some estimates are wrong."
    elif error is None or error > _LOST:
        grade, headline = "bad", f"The motes did not track {subject}."
    elif warnings_of(summary):
        grade, headline = (
            "mixed",
            f"The motes tracked {subject}, but outside what was designed for.",
        )
    elif summary["never_heard"]:
        grade, headline = "mixed", "Some news has not reached every mote yet; run more rounds."
    else:
        grade, headline = "good", f"Every mote tracked {subject}."
    what = "predicting every sensor" if replayed else "over all motes and states"
    figures = [
        f"RMS error, {what}: {_share(error)} of range.",
        *_against_limit(summary),
        f"Largest age: {summary['max_age']}. Saturations: {summary['saturated']}.",
    ]
    return Verdict(grade, headline, figures, causes)


def _against_limit(summary: dict[str, Any]) -> list[str]:
    error, limit = summary["rms_error"], summary["information_limit"]
    if not (error and limit and summary["centralised_limit"]):
        return []
    by_design, by_links = error / limit, limit / summary["centralised_limit"]
    design = (
        "so no design could do much better"
        if by_design < _NEAR_LIMIT
        else ("so a better design, or a longer run to settle, would help")
    )
    return [
        f"That is {by_design:#.3g} times the information limit ({_share(limit)}), {design}.",
        f"Perfect links would lower the limit by at most {max(0, 1 - 1 / by_links):.0%}.",
    ]


def _fault(fault: dict[str, Any]) -> str:
    what = {"reboot": "was off", "radio": "had no radio", "sensor": "had no readings"}
    last = fault["round"] + fault["rounds"] - 1
    return f"{fault['node']} {what[fault['kind']]} from round {fault['round']} to {last}."


def warnings_of(summary: dict[str, Any]) -> list[str]:
    found = []
    if left := summary["left_range"]:
        found.append(
            f"The plant left its range in round {left['round']}, in state {left['state']}; "
            "raise plant.range, or run fewer rounds."
        )
    found += [
        f"{stray['count']} readings of {name} were outside the range, from round "
        f"{stray['first_round']} to {stray['last_round']}; check plant.offset and plant.range."
        for name, stray in list(summary["readings_out_of_range"].items())[:10]
    ]
    if summary["saturated"]:
        found.append(f"32-bit values saturated {summary['saturated']} times; raise plant.range.")
    if summary["past_certified_age"]:
        found.append(
            f"Ages reached {summary['max_age']}, past the certified age of "
            f'{summary["certified_age"]}, so stability is not guaranteed; use split = "fused".'
        )
    limit = summary["design_max_age"]
    if stale := [name for name, age in summary["oldest_by_source"].items() if age > limit]:
        found.append(
            f"News of {', '.join(stale[:10])} grew up to {summary['max_age']} rounds old, past "
            f"max_age = {limit}; check that node and its links."
        )
    if summary["never_heard"] and summary["rounds"] > limit:
        found.append(
            f"At the end, some motes had no news of {', '.join(summary['never_heard'][:10])};"
            " check that node and its links."
        )
    found += [
        f"{name} missed {gap['longest']} readings in a row, past its safe gap of {gap['safe']}; "
        "if such gaps repeat, its estimate may diverge."
        for name, gap in list(summary["unsafe_gaps"].items())[:10]
    ]
    return found
