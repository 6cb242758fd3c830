"""The [[input]] tables."""

from collections.abc import Mapping
from dataclasses import dataclass

from freshmote_sim.arrays import Floats

from .. import limits
from ..section import Section

_KEYS = ("name", "node", "B", "range", "offset", "change", "unit", "column", "sensor")
USUAL_CHANGE = 0.01  # of range, per round


@dataclass(frozen=True)
class Input:
    section: Section
    name: str
    node: int
    b: Floats
    range: float
    offset: float
    change: float
    unit: str


def parse_inputs(
    top: Section, nodes: Mapping[str, int], states: list[str], has_plant: bool
) -> list[Input]:
    tables = top.items("input", "[[input]] tables, in double brackets", [])
    if len(states) + len(tables) > limits.STATES:
        raise top.error(
            "input", f"with the states, is past the limit of {limits.STATES}; use fewer"
        )
    inputs: list[Input] = []
    for name, section in top.named_tables("input", _KEYS, '"heater"'):
        if name in (*states, *(other.name for other in inputs)):
            raise section.error("name", "is a state's or another input's too; rename one")
        span = section.number("range")
        if not 1e-100 < span < 1e100:
            raise section.error("range", "must be above 0; give how far it can be from its offset")
        change = section.number("change", USUAL_CHANGE * span)
        if not 0 < change <= 2 * span:
            raise section.error(
                "change", f"is {change:g}; give its typical change in a round, above 0 and in range"
            )
        if not has_plant:
            if "B" in section:
                raise section.error("B", "needs a [plant] table; add one, or remove it")
            section = section.changed(B=[0] * len(states))
        if len(states) > 1 and section.numbers("B", section.get("B", example="[0, 1]")).size == 1:
            raise section.error("B", f"has 1 entry but needs {len(states)}; give one per state")
        inputs.append(
            Input(
                section=section,
                name=name,
                node=section.node("node", section.get("node", example='"north"'), nodes),
                b=section.vector("B", len(states), "state"),
                range=span,
                offset=section.number("offset", 0.0),
                change=change,
                unit=section.name("unit", section.get("unit")) if section.get("unit") else "",
            )
        )
    return inputs
