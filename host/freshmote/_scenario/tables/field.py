"""The [field] and [[fault]] tables: the conditions and failures of deployed motes."""

from collections.abc import Mapping

from freshmote_sim.world import FAULTS, TIMED_FAULTS, Fault

from ..._errors import InputError
from ..model import FieldSettings, Model
from ..section import Section

_FOR_GOOD = 10**18  # rounds
_MOST_DRIFT_PPM = 200_000
_FAULT_PPM = (-900_000, 9_000_000)  # a tenth of the speed, to ten times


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


def parse_faults(top: Section, nodes: Mapping[str, int]) -> list[Fault]:
    faults, keys = [], ("kind", "node", "round", "rounds")
    for at, table in enumerate(top.items("fault", "[[fault]] tables, in double brackets", [])):
        fault = Section(table, f"{top.prefix}fault {at + 1}: ", (*keys, "ppm"))
        kind, ppm = fault.keyword("kind", FAULTS), 0.0
        if kind == "clock":
            ppm = _within(fault, "ppm", *_FAULT_PPM, "parts per million fast", "50000")
        else:
            fault.only(keys, 'unless kind is "clock"')
        faults.append(
            Fault(
                kind=kind,
                node=fault.node("node", fault.get("node", example='"north"'), nodes),
                round=fault.integer("round", 0, _FOR_GOOD),
                rounds=fault.integer("rounds", 1, _FOR_GOOD, _FOR_GOOD),
                ppm=ppm,
            )
        )
    return faults


def require_lock_step(model: Model) -> None:
    """Refuses faults of a mote's own clock or program, which only the field engine simulates."""
    for at, fault in enumerate(model.faults):
        if fault.kind in TIMED_FAULTS:
            raise InputError(
                f'{model.label}: fault {at + 1}: kind: "{fault.kind}" needs motes that keep their '
                "own time; simulate it with --engine field, or remove the fault"
            )
