"""In words: what a diagnosis can do about each sensor's failure."""

from typing import Any

_CAN_BE = {"outvoted": "outvoted", "noticed": "only noticed", "neither": "neither"}


def lines_and_table(diagnosis: dict[str, Any]) -> tuple[list[str], list[list[str]]]:
    lines = [
        "Motes name any sensor that falls silent or sticks. One that reads wrongly is outvoted by "
        "two others of the same thing. With one other, or a model that contradicts it, it is only "
        "noticed, and the error bars widen.",
        f"Each test blames a sound sensor about once in {1 / diagnosis['false_alarms']:,.0f} "
        "readings, if the model and the noises are right.",
    ]
    table = [["Sensor", "A wrong reading is", "Compared with", "What would help"]]
    table += [
        [one["sensor"], _CAN_BE[one["can_be"]], ", ".join(one["peers"][:3]) or "-", _remedy(one)]
        for one in diagnosis["sensors"]
    ]
    return lines, table


def _remedy(sensor: dict[str, Any]) -> str:
    if sensor["can_be"] == "neither":
        return "one more sensor of the same thing would notice it, and two would outvote it"
    if sensor["can_be"] == "noticed":
        more = "one more sensor" if sensor["more_peers"] == 1 else "two more sensors"
        return f"{more} of the same thing would outvote it"
    return "-" if sensor["has_stand_in"] else 'with split = "fused", the others would stand in'
