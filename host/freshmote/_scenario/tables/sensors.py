"""A `sensor` table, and whether a node's sensors can be wired as they say."""

from itertools import combinations
from pathlib import Path

from freshmote_boards import Board

from ..chips import CHIPS, PART_NAMES
from ..files.matrix_files import locate
from ..model import Sensor
from ..section import Section

_KEYS = {
    "adc": ("pin",),
    "temperature": (),
    "function": ("file", "function"),
    **{
        kind: (*chip.pin_keys, "quantity", *(["address"] if chip.addresses else []))
        for kind, chip in CHIPS.items()
    },
}
_COMMON_KEYS = ("kind", "scale", "offset")
_ALL_KEYS = tuple(dict.fromkeys(key for keys in (_COMMON_KEYS, *_KEYS.values()) for key in keys))
# Per processor, the pins that can drive a line and serve neither the flash nor the console.
_BUS_PINS = {
    "ESP32": (0, 2, 4, 5, *range(12, 24), 25, 26, 27, 32, 33),
    "ESP32C3": (*range(11), 20, 21),
    "ESP32S3": (*range(19), 21, *range(33, 49)),
    "RP2040": tuple(range(30)),
    "RP2350": tuple(range(30)),
}
_PICO_RADIO_PINS = (23, 24, 25, 29)


def parse_sensor(table: object, prefix: str, folder: Path) -> Sensor:
    sensor = Section(table, prefix, _ALL_KEYS)
    name = sensor.keyword("kind", [*_KEYS, *PART_NAMES])
    kind = PART_NAMES.get(name, name)
    sensor.only((*_COMMON_KEYS, *_KEYS[kind]), f'when kind is "{name}"')
    scale, offset = sensor.number("scale", 1.0), sensor.number("offset", 0.0)
    if scale == 0:
        raise sensor.error("scale", "is 0; give what one volt, degree or count is worth")
    if chip := CHIPS.get(kind):
        pins = tuple(sensor.integer(key, 0, 255) for key in chip.pin_keys)
        if len(set(pins)) < len(pins):
            raise sensor.error("scl", "is the same pin as sda; give each line its own")
        quantity = sensor.keyword("quantity", list(chip.quantities), "temperature")
        address = _address(sensor, name, chip.addresses) if chip.addresses else None
        return Sensor(kind, scale, offset, bus=pins, address=address, quantity=quantity)
    return Sensor(
        kind=kind,
        scale=scale,
        offset=offset,
        pin=sensor.integer("pin", 0, 255) if kind == "adc" else None,
        file=locate(folder, sensor.text("file")) if kind == "function" else None,
        function=sensor.text("function", "read") if kind == "function" else None,
    )


def _address(sensor: Section, name: str, choices: tuple[int, ...]) -> int:
    address = sensor.integer("address", 0, 255, choices[0])
    if address not in choices:
        known = " or ".join(map(hex, choices))
        raise sensor.error(
            "address", f"is {address} ({address:#x}), which no {name} has; write {known}"
        )
    return address


def wiring_problem(sensors: list[Sensor]) -> tuple[str, str] | None:
    """The key at fault and why, if two of a node's sensors are in each other's way."""
    for one, other in combinations(sensors, 2):
        shared = {one.pin, *one.bus} & {other.pin, *other.bus} - {None}
        if not shared or not (one.bus or other.bus):
            continue
        is_one_i2c_bus = one.address is not None and one.bus == other.bus
        if one.chip == other.chip and one.quantity == other.quantity:
            place = "address or pins" if is_one_i2c_bus else "pin"
            return "sensor", (
                f"two rows read the {one.quantity} of one {one.kind}; give one of them another "
                f"quantity, or give a second chip its own {place}"
            )
        if one.chip != other.chip and not is_one_i2c_bus:
            return "sensor", (
                f"pin {shared.pop()} serves both {one.kind} and {other.kind}; move one of them. "
                "Only I2C chips share pins, and then both sda and scl"
            )
        if one.chip != other.chip and one.address == other.address:
            return "sensor.address", (
                f"{one.kind} and {other.kind} both have {one.address:#x} on one bus; "
                "give one of them another address, or other pins"
            )
    return None


def pin_problem(sensor: Sensor, board: Board, has_radio_on: bool) -> tuple[str, str] | None:
    if sensor.kind == "adc":
        pin, usable = sensor.pin, f"use one of the pins {', '.join(map(str, board.adc_pins))}"
        if pin in board.adc_pins_without_radio and has_radio_on:
            return "sensor.pin", f"{pin} is on ADC2, which fails while the radio is on; {usable}"
        if pin not in board.adc_pins + board.adc_pins_without_radio:
            return "sensor.pin", f"{pin} is not an ADC pin of {board.name}; {usable}"
    elif sensor.bus and (pins := _BUS_PINS.get(board.chip.replace("-", ""))):
        if board.radios and board.chip.startswith("RP"):
            pins = tuple(pin for pin in pins if pin not in _PICO_RADIO_PINS)
        for key, pin in zip(CHIPS[sensor.kind].pin_keys, sensor.bus, strict=True):
            if pin not in pins:
                return f"sensor.{key}", (
                    f"{pin} is missing, taken or only an input on {board.name}; "
                    f"use one of the pins {', '.join(map(str, pins))}"
                )
    return None
