"""In words: the sensors that the motes' diagnosis left out or doubted, and when."""

from ..._design.maths.diagnosis import peers_of
from ..._design.presentation.describe import counted, listed
from ..._scenario.model import Model
from ..measures.health import Findings, Spell
from ..timeline import Timeline
from .cause import MIXED, Cause, Summary
from .model_fit import reading_of

_MOST_LISTED = 8


def failures(model: Model, findings: Findings, timeline: Timeline, rounds: int) -> list[Cause]:
    by_sensor: dict[int, list[Spell]] = {}
    for spell in findings.left_out:
        by_sensor.setdefault(spell.row, []).append(spell)
    found = [_left_out(model, spells, timeline, rounds) for spells in by_sensor.values()]
    by_thing: dict[int, list[Spell]] = {}
    peers = peers_of(model) if findings.disputed else []
    for spell in findings.disputed:
        by_thing.setdefault(min(spell.row, *peers[spell.row]), []).append(spell)
    found += [
        f"{_suspect(model, spells, timeline)}: they measure the same thing but disagree, and "
        "nothing tells which is wrong; check each, or add another sensor of that thing."
        for spells in by_thing.values()
    ]
    return [Cause(MIXED, sentence) for sentence in found[:_MOST_LISTED]]


def doubts(model: Model, findings: Findings, timeline: Timeline) -> list[Cause]:
    if not findings.doubted:
        return []
    text = (
        f"{_suspect(model, findings.doubted, timeline)}: the readings and the model disagree, and "
        "the motes cannot tell which is wrong; check both."
    )
    return [Cause(MIXED, text)]


def _left_out(model: Model, spells: list[Spell], timeline: Timeline, rounds: int) -> str:
    firsts: dict[str, int] = {}
    for spell in spells:
        firsts.setdefault(spell.health, spell.first)
    what = ", and ".join(f"{health} from {timeline.at(k)}" for health, k in firsts.items())
    last = spells[-1].last
    end = "the end" if last == rounds - 1 else timeline.at(last)
    return (
        f"{reading_of(model, spells[0].row)} was {what}. The motes left it out for "
        f"{timeline.duration(sum(spell.rounds for spell in spells))}, up to {end}; "
        "check or replace that sensor."
    )


def _suspect(model: Model, spells: list[Spell], timeline: Timeline) -> str:
    names = [model.channels[row].name for row in sorted({spell.row for spell in spells})]
    first, last = spells[0].first, max(spell.last for spell in spells)
    verb = "was" if len(names) == 1 else "were"
    at_times = " at times" if len(spells) > len(names) else ""
    return f"{listed(names, 4)} {verb} suspect{at_times} {timeline.during(first, last)}"


def lines(summary: Summary) -> list[str]:
    if "health" not in summary:
        return []
    parts = [
        f"{name} {health} for {counted(tally['count'], 'round')} "
        f"(from round {tally['first_round']:,})"
        for name, tallies in summary["health"].items()
        for health, tally in tallies.items()
    ]
    return [f"Health: {listed(parts, _MOST_LISTED) or 'every sensor was ok throughout'}."]
