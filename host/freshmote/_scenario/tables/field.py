"""The [field] and [[fault]] tables: the conditions and failures of deployed motes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from freshmote_sim.world import FAULTS, MISREADINGS, TIMED_FAULTS, Fault

from ..._errors import InputError
from ..model import Channel, FieldSettings, Model
from ..section import Section
from ..text import quoted

_FOR_GOOD = 10**18  # rounds
_MOST_DRIFT_PPM = 200_000
_FAULT_PPM = (-900_000, 9_000_000)  # a tenth of the speed, to ten times
KINDS_WITH = {
    "row": ("sensor", *MISREADINGS),
    "value": ("stuck",),
    "size": ("bias", "drift"),
    "ppm": ("clock",),
}


def _within(table: Section, key: str, low: float, high: float, unit: str, example: str) -> float:
    value = table.number(key, example=example)
    if not low <= value <= high:
        raise table.error(key, f"is {value:.10g}; give {unit}, from {low} to {high}")
    return value


def parse_field(top: Section) -> FieldSettings:
    bounds = {
        "start": (10**7, "seconds"),
        "drift_ppm": (_MOST_DRIFT_PPM, "parts per million"),
        "sleep_drift_ppm": (_MOST_DRIFT_PPM, "parts per million"),
        "sleep_swing_ppm": (_MOST_DRIFT_PPM, "parts per million"),
        "beacon_ms": (10_000, "milliseconds"),
    }
    table = top.table("field", list(bounds))
    given = [key for key in bounds if key in table]
    return FieldSettings(**{key: _within(table, key, 0, *bounds[key], "60") for key in given})


def parse_faults(
    top: Section, nodes: Mapping[str, int], channels: Sequence[Channel], period: float
) -> list[Fault]:
    faults = []
    for at, values in enumerate(top.items("fault", "[[fault]] tables, in double brackets", [])):
        keys = ("kind", "node", "round", "rounds", *KINDS_WITH)
        table = Section(values, f"{top.prefix}fault {at + 1}: ", keys)
        kind = table.keyword("kind", FAULTS)
        for key, kinds in KINDS_WITH.items():
            if key in table and kind not in kinds:
                wanted = " or ".join(map(quoted, kinds))
                raise table.error(key, f"has no meaning unless kind is {wanted}; remove it")
        fault = Fault(
            kind=kind,
            node=table.node("node", table.get("node", example='"north"'), nodes),
            round=table.integer("round", 0, _FOR_GOOD),
            rounds=table.integer("rounds", 1, _FOR_GOOD, _FOR_GOOD),
            value=table.number("value", example="0") if "value" in table else None,
            size=table.number("size", example="0.5") if kind in KINDS_WITH["size"] else 0.0,
            period=period,
        )
        if kind == "clock":
            ppm = _within(table, "ppm", *_FAULT_PPM, "parts per million fast", "50000")
            fault = replace(fault, ppm=ppm)
        if kind in MISREADINGS or "row" in table:
            fault = _on_sensors(fault, table, list(nodes)[fault.node], channels)
        faults.append(fault)
    return faults


def _on_sensors(fault: Fault, table: Section, node: str, channels: Sequence[Channel]) -> Fault:
    sensors = tuple(at for at, c in enumerate(channels) if c.node == node and not c.is_input)
    if not sensors:
        raise table.error("node", f"{quoted(node)} has no sensor to fail; name a node with a C")
    if "row" not in table:
        return replace(fault, readings=sensors)
    row = table.integer("row", 1, len(sensors))
    return replace(fault, row=row, readings=sensors[row - 1 : row])


def require_lock_step(model: Model) -> None:
    """Refuses faults of a mote's own clock or program, which only the field engine simulates."""
    for at, fault in enumerate(model.faults):
        if fault.kind in TIMED_FAULTS:
            raise InputError(
                f'{model.label}: fault {at + 1}: kind: "{fault.kind}" needs motes that keep their '
                "own time; simulate it with --engine field, or remove the fault"
            )


def require_own_sensors(model: Model) -> None:
    """Refuses faults that a host cannot impose on boards which read their own sensors."""
    for at, fault in enumerate(model.faults):
        rows = model.readings_of(fault.node)
        if fault.kind in MISREADINGS:
            problem = f'kind: "{fault.kind}" cannot be imposed on a board\'s own sensor'
        elif 0 < len(fault.readings) < rows.stop - rows.start:
            problem = "row: a driven board reads all of its own sensors or none"
        else:
            continue
        raise InputError(
            f"{model.label}: fault {at + 1}: {problem}; drive with --simulate, or remove the fault"
        )
