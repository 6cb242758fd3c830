"""The [power] table, and a node's own, which overrides it key by key."""

from ..model import Power
from ..section import Section


def parse_power(parent: Section, defaults: Power) -> Power:
    table = parent.table("power", ("sleep", "battery_mah", "floor_ma"))
    sleep = table.flag("sleep", defaults.sleep)
    battery, floor = defaults.battery_mah, defaults.floor_ma
    if "battery_mah" in table and not (battery := table.number("battery_mah", example="2500")) > 0:
        raise table.error("battery_mah", f"is {battery:g}; give a capacity above 0, such as 2500")
    if "floor_ma" in table and (floor := table.number("floor_ma", example="0.05")) < 0:
        raise table.error("floor_ma", f"is {floor:g}; give a current of 0 mA or more")
    return Power(sleep, battery, floor)
