"""In words: the ranges, ages and gaps that went outside the design."""

from typing import Any

from ..._design.presentation.describe import listed
from ..measures.assumption_checks import SourceRecord
from ..measures.tallies import Streak
from ..timeline import Timeline
from .cause import BAD, GOOD, MIXED, Cause, Summary, is_replay

_MOST_LISTED = 10
_UNUSUAL_GAP = 20  # times a sensor's mean time between readings


def causes(summary: Summary, sources: list[SourceRecord], timeline: Timeline) -> list[Cause]:
    """Those graded good are only warnings: the estimates may be right all the same."""
    found = _ranges(summary, timeline)
    if summary["past_certified_age"]:
        source = max(sources, key=lambda source: source.oldest.age)
        found.append(
            Cause(
                GOOD if source.oldest.age - source.idle <= summary["certified_age"] else MIXED,
                f"{_aged(source, timeline)}, past the certified age of {summary['certified_age']}, "
                'so stability is not guaranteed; use split = "fused".',
            )
        )
    by_source = [cause for source in sources for cause in _of_source(summary, source, timeline)]
    return found + (_long_gaps(summary, sources, timeline) + by_source)[:_MOST_LISTED]


def _ranges(summary: Summary, timeline: Timeline) -> list[Cause]:
    found = []
    grade = BAD if summary["saturated"] else GOOD
    if left := summary["left_range"]:
        where = (
            f"round {left['round']}, in state {left['state']}, {timeline.seconds(left['round'])}"
        )
        remedy = "raise plant.range, or run fewer rounds"
        found.append(Cause(grade, f"The plant left its range in {where} into the run; {remedy}."))
    strays = summary["readings_out_of_range"]
    for name, stray in list(strays.items())[:_MOST_LISTED]:
        when = timeline.during(stray["first_round"], stray["last_round"])
        remedy = "check plant.offset and plant.range, and the log's units"
        if stray["count"] <= max(2, summary["rounds"] / 10):
            remedy = "check whether the sensor failed then"
        text = f"{stray['count']} readings of {name} were outside the range {when}; {remedy}."
        found.append(Cause(grade, text))
    if summary["saturated"]:
        remedy = "" if left or strays else "; look for a long gap or outage, or raise plant.range"
        text = f"32-bit values saturated {summary['saturated']:,} times, so estimates are wrong"
        found.append(Cause(BAD, f"{text}{remedy}."))
    return found


def _aged(source: SourceRecord, timeline: Timeline) -> str:
    peak = source.oldest
    return (
        f"{peak.node}'s news of {source.name} ({source.states}) was "
        f"{timeline.duration(peak.age)} old in {timeline.at(peak.round)}"
    )


def _lacked(sources: list[SourceRecord], timeline: Timeline) -> str:
    """For sources that share their longest gap."""
    gap = sources[0].gap
    names = listed([source.name for source in sources], 3)
    informs_others = len(sources) == 1 and sources[0].states != sources[0].name
    what = f" of {sources[0].states}" if informs_others else ""
    return f"{names} had no reading{what} {timeline.lasting(gap.length, gap.last_round)}"


def _mean_spacing(summary: Summary, gap: Streak) -> float:
    """Rounds per reading."""
    return float(summary["rounds"] / max(1, summary["rounds"] - gap.total))


def is_unusual_gap(summary: Summary, gap: Streak, stated: float) -> bool:
    usual = min(_UNUSUAL_GAP * _mean_spacing(summary, gap), summary["rounds"] / 4)
    return bool(gap.length > max(summary["design_max_age"], usual, stated))


def _long_gaps(summary: Summary, sources: list[SourceRecord], timeline: Timeline) -> list[Cause]:
    """A logger that stops leaves the same gap in every sensor, and that is one cause."""
    by_span: dict[tuple[int, int], list[SourceRecord]] = {}
    for source in sources:
        if is_unusual_gap(summary, source.gap, source.stated_gap):
            by_span.setdefault((source.gap.last_round, source.gap.length), []).append(source)
    where = "the log" if is_replay(summary) else "that sensor"
    outcome = f"so only the model was left; check {where} there."
    return [Cause(MIXED, f"{_lacked(group, timeline)}, {outcome}") for group in by_span.values()]


def _of_source(summary: Summary, source: SourceRecord, timeline: Timeline) -> list[Cause]:
    found = []
    max_age, gap = summary["design_max_age"], source.gap
    if (unsafe := summary["unsafe_gaps"].get(source.name)) and gap.length > source.stated_gap:
        found.append(
            Cause(
                MIXED if _mean_spacing(summary, gap) - 1 > unsafe["safe"] else GOOD,
                f"{_lacked([source], timeline)}, past its safe gap of {unsafe['safe']}; if such "
                "gaps repeat, its estimate may diverge.",
            )
        )
    # A gap in the readings ages every copy too, and is no fault of the links.
    if source.oldest.age - source.idle > max_age:
        text = f"{_aged(source, timeline)}, past max_age = {max_age}; check both and their links."
        found.append(Cause(MIXED, text))
    if source.unheard_by and summary["rounds"] > max_age:
        text = f"{source.unheard_by} had no news of {source.name} ({source.states}) at the end, in "
        text += f"{timeline.at(summary['rounds'] - 1)}; check both and their links."
        found.append(Cause(MIXED, text))
    return found


def too_short(summary: Summary, sources: list[SourceRecord], timeline: Timeline) -> list[Cause]:
    unheard = next((source for source in sources if source.unheard_by), None)
    if unheard is None or summary["rounds"] > summary["design_max_age"]:
        return []
    text = f"News has not reached every mote yet: {unheard.unheard_by} has none of {unheard.name} "
    text += f"({unheard.states}) in {timeline.at(summary['rounds'] - 1)}; run more rounds."
    return [Cause(MIXED, text)]


def of_fault(fault: dict[str, Any], timeline: Timeline) -> str:
    what = {"reboot": "was off", "radio": "had no radio", "sensor": "had no readings"}
    ppm = fault.get("ppm", 0)
    what["stall"] = "stalled"
    what["clock"] = f"had a clock {abs(ppm):,.10g} ppm {'slow' if ppm < 0 else 'fast'}"
    size = fault.get("size", 0)
    what["stuck"] = f"was stuck at {fault['value']:.10g}" if "value" in fault else "was stuck"
    what["bias"] = f"read {abs(size):.10g} too {'low' if size < 0 else 'high'}"
    what["drift"] = f"drifted by {size:.10g} a second"
    who = f"{fault['node']}.{fault['row']}" if "row" in fault else fault["node"]
    when = timeline.during(fault["round"], fault["round"] + fault["rounds"] - 1)
    return f"{who} {what[fault['kind']]} {when}."
