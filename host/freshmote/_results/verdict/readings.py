"""In words: sensors whose readings were set aside too often, or that fell silent alone."""

from ..._scenario.model import Model
from ..measures.assumption_checks import SourceRecord
from ..measures.reading_checks import ReadingChecks, stated_gaps
from ..measures.tallies import Streak, Tally
from ..timeline import Timeline
from .assumptions import is_unusual_gap
from .cause import BAD, MIXED, Cause, Summary, worst_first

REASONS = {
    "invalid": "outside node.valid",
    "out_of_scale": "far outside the range",
    "gated": "past observer.gate",
    "left_out": "stuck or outvoted",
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
    summary: Summary,
    checks: ReadingChecks,
    sources: list[SourceRecord],
    timeline: Timeline,
    failed: set[int],
) -> list[Cause]:
    """That the gate refused a sensor in `failed` is no reason to doubt the model."""
    node_gaps = {source.name: source.gap.length for source in sources}
    found = []
    for at, stated in enumerate(stated_gaps(model.plant)):
        channel, gap, refusals = (
            model.channels[at],
            checks.gaps.longest(at),
            checks.refusals.longest(at),
        )
        count = summary["rounds"] - gap.total
        tallies = {why: entry for why, entry in checks.set_aside[at].items() if why in _REMEDIES}
        cause = _set_aside(channel.name, count, tallies, refusals, timeline)
        if cause and not (at in failed and set(tallies) == {"gated"}):
            found.append(cause)
        is_its_own = gap.length > node_gaps.get(channel.node, gap.length)
        if is_its_own and is_unusual_gap(summary, gap, stated):
            text = f"{channel.name} had no reading {timeline.lasting(gap.length, gap.last_round)}"
            remedy = "check it there, or set log.hold" if channel.is_input else "check that sensor"
            found.append(Cause(MIXED, f"{text}, though {channel.node} had others; {remedy}."))
    return worst_first(found)[:_MOST_LISTED]


def _set_aside(
    name: str, count: int, tallies: dict[str, Tally], streak: Streak, timeline: Timeline
) -> Cause | None:
    total = streak.total
    is_most = total > _MOST * count
    if not is_most and total <= max(_FEW, _MANY * count) and streak.length < _LONG_STREAK:
        return None
    reason = max(sorted(tallies), key=lambda reason: tallies[reason]["count"])
    entry = tallies[reason]
    text = (
        f"{total:,} of {count:,} readings of {name} were set aside, "
        f"{'mostly ' if len(tallies) > 1 else ''}as {REASONS[reason]}, "
        f"{timeline.during(entry['first_round'], entry['last_round'])}"
    )
    if _LONG_STREAK <= streak.length < total:
        text += f", {streak.length:,} of them in a row, up to {timeline.at(streak.last_round)}"
    return Cause(BAD if is_most else MIXED, f"{text}; {_REMEDIES[reason]}.")
