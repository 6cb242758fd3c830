"""Wires a stand-in to a simulated board for each sensor chip of its node."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..onboard.i2c_chips import Bme280, Sht
from ..onboard.one_pin_chips import Dht22, Ds18b20

_STAND_INS: dict[str, Callable[..., Any]] = {
    "ds18b20": Ds18b20,
    "dht22": Dht22,
    "sht3x": partial(Sht, families=("sht3x",)),
    "sht4x": partial(Sht, families=("sht4x",)),
    "bme280": Bme280,
    "bmp280": partial(Bme280, has_humidity=False),
}
_UNREAD = {"temperature": 20.0, "humidity": 50.0, "pressure": 1000.0}  # what no row asks for


@dataclass(frozen=True)
class ChipRow:
    """A row of C that a chip feeds: reading = scale * quantity + offset."""

    number: int  # among the node's rows
    kind: str
    place: tuple[int, ...]  # its pin; or sda, scl and address
    quantity: str
    scale: float
    offset: float
    every: int


def wired(
    rows: Sequence[ChipRow], clock: Any, sense: Callable[[ChipRow, float], float | None]
) -> dict[tuple[int, ...], Any]:
    """`sense(row, when)` gives the reading; None if it is lost, and NaN if it is not due."""

    def measured(place: tuple[int, ...], quantity: str, when: float) -> float | None:
        row = next((row for row in rows if (row.place, row.quantity) == (place, quantity)), None)
        reading = sense(row, when) if row else math.nan
        if reading is None:
            return None
        if row is None or math.isnan(reading):
            return _UNREAD[quantity]
        return (reading - row.offset) / row.scale

    return {row.place: _STAND_INS[row.kind](clock, partial(measured, row.place)) for row in rows}
