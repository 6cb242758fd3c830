"""In words: sensors whose readings were set aside too often, or that fell silent alone."""

from typing import Any

from ..._scenario.model import Model
from ..measures.reading_checks import SensorRecord, stated_gaps
from ..timeline import Timeline
from .assumptions import SourceRecord, is_unusual_gap
from .cause import BAD, MIXED, Cause

REASONS = {
    "invalid": "outside node.valid",
    "out_of_scale": "far outside the range",
    "gated": "past observer.gate",
}
_REMEDIES = {
    "invalid": "check the sensor, or widen node.valid",
    "out_of_scale": "check plant.offset and plant.range, and the readings' units",
    "gated": "check the model and its noises, or raise observer.gate",
}
_FEW, _MANY, _MOST = 2, 0.1, 0.5  # a count, and two shares of a sensor's readings
_LONG_STREAK = 10  # readings: no longer a spike
_MOST_LISTED = 10


def causes(
    model: Model,
    summary: dict[str, Any],
    records: list[SensorRecord],
    sources: list[SourceRecord],
    timeline: Timeline,
) -> list[Cause]:
    node_gaps = {source.name: source.gap.age for source in sources}
    found = []
    for channel, record, stated in zip(
        model.channels, records, stated_gaps(model.plant), strict=True
    ):
        if cause := _set_aside(channel.name, record, timeline):
            found.append(cause)
        gap, spacing = record.gap, summary["rounds"] / max(1, record.count)
        is_its_own = gap.length > node_gaps.get(channel.node, gap.length)
        if is_its_own and is_unusual_gap(summary, gap.length, spacing, stated):
            when = timeline.during(gap.last_round - gap.length + 1, gap.last_round)
            text = f"{channel.name} had no reading for {timeline.duration(gap.length)}, {when}"
            remedy = "check it there, or set log.hold" if channel.is_input else "check that sensor"
            found.append(Cause(MIXED, f"{text}, though {channel.node} had others; {remedy}."))
    return sorted(found, key=lambda cause: cause.grade != BAD)[:_MOST_LISTED]


def _set_aside(name: str, record: SensorRecord, timeline: Timeline) -> Cause | None:
    counts = {reason: entry["count"] for reason, entry in record.set_aside.items()}
    total, streak = sum(counts.values()), record.refusals
    is_most = total > _MOST * record.count
    if not is_most and total <= max(_FEW, _MANY * record.count) and streak.length < _LONG_STREAK:
        return None
    reason = max(sorted(counts), key=counts.__getitem__)
    entry = record.set_aside[reason]
    text = (
        f"{total:,} of {record.count:,} readings of {name} were set aside, "
        f"{'mostly ' if len(counts) > 1 else ''}as {REASONS[reason]}, "
        f"{timeline.during(entry['first_round'], entry['last_round'])}"
    )
    if _LONG_STREAK <= streak.length < total:
        text += f", {streak.length:,} of them on end, up to {timeline.at(streak.last_round)}"
    return Cause(BAD if is_most else MIXED, f"{text}; {_REMEDIES[reason]}.")
