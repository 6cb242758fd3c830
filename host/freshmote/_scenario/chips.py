"""The sensor chips that the firmware has drivers for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Scale(NamedTuple):
    """From a driver's integer to volts, °C, %RH or hPa: slope * raw + zero."""

    largest: int
    slope: float
    zero: float = 0.0


class Rating(NamedTuple):
    """What a chip can read, and a generous standard deviation of its noise and rounding."""

    low: float
    high: float
    noise: float


class Wander(NamedTuple):
    """How a quantity behaves indoors: a guess, for a scenario with no model."""

    unit: str
    usual: float
    spread: float  # the standard deviation about that
    hourly: float  # and that of the change in an hour


WANDER = {
    "temperature": Wander("°C", 21, 2, 1),
    "humidity": Wander("%RH", 45, 7, 4),
    "pressure": Wander("hPa", 1000, 8, 0.6),
}
PROCESSOR = Rating(-40, 125, 0.5)  # its own thermometer


@dataclass(frozen=True)
class Chip:
    modules: tuple[str, ...]  # of the firmware; the first is the driver
    quantities: Mapping[str, Scale]  # in the order of the driver's `values`
    ratings: Mapping[str, Rating]
    start_ms: int  # for which the driver holds the processor, with room for a slow one
    convert_ms: int  # the chip's longest
    collect_ms: int
    rest_ms: int = 0  # from a collection to the next start
    addresses: tuple[int, ...] = ()  # on I2C; the first is the default

    @property
    def pin_keys(self) -> tuple[str, ...]:
        return ("sda", "scl") if self.addresses else ("pin",)


_SHT, _BOSCH = ("sht", "i2c"), ("bme280", "i2c")
_SHT_CELSIUS = Scale(65535, 175 / 65535, -45)
_BMP280 = {"temperature": Scale(86 * 5120, 1 / 5120), "pressure": Scale(111_000 * 16, 1 / 1600)}
_SHT_RATINGS = {"temperature": Rating(-40, 125, 0.04), "humidity": Rating(0, 100, 0.1)}
_BMP280_RATINGS = {"temperature": Rating(-40, 85, 0.02), "pressure": Rating(300, 1100, 0.04)}
CHIPS = {
    "ds18b20": Chip(
        ("ds18b20",),
        {"temperature": Scale(2000, 1 / 16)},
        {"temperature": Rating(-55, 125, 0.04)},
        start_ms=7,
        convert_ms=750,
        collect_ms=15,
    ),
    "dht22": Chip(
        ("dht22",),
        {"temperature": Scale(800, 0.1), "humidity": Scale(1000, 0.1)},
        {"temperature": Rating(-40, 80, 0.1), "humidity": Rating(0, 100, 0.5)},
        start_ms=2,
        convert_ms=2000,
        collect_ms=295,  # 268 ms of waits, which an ESP32 may each round up, then 5 ms of bits
        rest_ms=2000,
    ),
    "sht3x": Chip(
        _SHT,
        {"temperature": _SHT_CELSIUS, "humidity": Scale(65535, 100 / 65535)},
        _SHT_RATINGS,
        start_ms=1,
        convert_ms=16,
        collect_ms=2,
        addresses=(0x44, 0x45),
    ),
    "sht4x": Chip(
        _SHT,
        {"temperature": _SHT_CELSIUS, "humidity": Scale(65535, 125 / 65535, -6)},
        _SHT_RATINGS,
        start_ms=1,
        convert_ms=9,
        collect_ms=2,
        addresses=(0x44, 0x45, 0x46),
    ),
    "bme280": Chip(
        _BOSCH,
        {**_BMP280, "humidity": Scale(100 * 1024, 1 / 1024)},
        {**_BMP280_RATINGS, "humidity": Rating(0, 100, 0.1)},
        start_ms=3,
        convert_ms=10,
        collect_ms=11,
        addresses=(0x76, 0x77),
    ),
    "bmp280": Chip(_BOSCH, _BMP280, _BMP280_RATINGS, 3, 7, 9, addresses=(0x76, 0x77)),
}
PART_NAMES = {
    "am2302": "dht22",
    **dict.fromkeys(("sht30", "sht31", "sht35"), "sht3x"),
    **dict.fromkeys(("sht40", "sht41", "sht45"), "sht4x"),
}
