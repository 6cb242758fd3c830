"""The keys that matter on real boards: node.board, node.sensor, node.app and [radio]."""

from collections.abc import Mapping
from ipaddress import IPv4Address
from pathlib import Path

from freshmote_boards import Board, profiles

from .matrix_files import locate
from .model import Node, Radio, Sensor
from .parse_inputs import Input
from .section import Section
from .text import quoted

PASSWORD_VARIABLE = "FRESHMOTE_WIFI_PASSWORD"
_SENSOR_KEYS = {"adc": ("pin",), "temperature": (), "function": ("file", "function")}


def parse_radio(top: Section) -> Radio:
    table = top.get("radio", {})
    if isinstance(table, Mapping) and any("pass" in str(key).lower() for key in table):
        raise top.error(
            "radio.password",
            f"scenario files get shared; remove it, and set {PASSWORD_VARIABLE} when you flash",
        )
    radio = Section(table, f"{top.prefix}radio.", ("kind", "channel", "ssid", "address", "port"))
    kind = radio.keyword("kind", ("auto", "espnow", "udp", "none"), "auto")
    address = radio.text("address", "255.255.255.255")
    try:
        IPv4Address(address)
    except ValueError as error:
        raise radio.error("address", f"is {quoted(address)}; write one as 192.168.1.255") from error
    return Radio(
        kind=kind,
        channel=radio.integer("channel", 1, 13, 1),
        ssid=radio.text("ssid") if "ssid" in radio or kind == "udp" else None,
        address=address,
        port=radio.integer("port", 1, 65535, 47474),
    )


def parse_node(
    section: Section, name: str, readings: int, known: list[Input], radio: Radio, folder: Path
) -> Node:
    board = profiles()[section.keyword("board", list(profiles()))] if "board" in section else None
    tables = section.get("sensor", [])
    sensors = [
        _sensor(table, f"{section.prefix}sensor.", folder)
        for table in (tables if isinstance(tables, list | tuple) else [tables])
    ]
    if sensors and len(sensors) != readings:
        raise section.error(
            "sensor", f"has {len(sensors)} sensors but C has {readings} rows; list one per row"
        )
    if len(sensors) == readings:
        sensors += [_input_sensor(u.section, folder) for u in known]
    elif wired := [u.name for u in known if "sensor" in u.section]:
        raise section.error(
            "sensor", f"is missing, though input {quoted(wired[0])} has one; list one per row of C"
        )
    app = locate(folder, section.text("app")) if "app" in section else None
    node = Node(name, board, sensors, app)
    if board and (problem := hardware_problem(node, board, radio)):
        raise section.error(*problem)
    return node


def _input_sensor(section: Section, folder: Path) -> Sensor:
    if "sensor" not in section:
        return Sensor("app", 1.0, 0.0)
    return _sensor(section.get("sensor"), f"{section.prefix}sensor.", folder)


def _sensor(table: object, prefix: str, folder: Path) -> Sensor:
    sensor = Section(table, prefix, ("kind", "scale", "offset", "pin", "file", "function"))
    kind = sensor.keyword("kind", list(_SENSOR_KEYS))
    sensor.only(("kind", "scale", "offset", *_SENSOR_KEYS[kind]), f'when kind is "{kind}"')
    scale = sensor.number("scale", 1.0)
    if scale == 0:
        raise sensor.error("scale", "is 0; give what one volt, degree or count is worth")
    return Sensor(
        kind=kind,
        scale=scale,
        offset=sensor.number("offset", 0.0),
        pin=sensor.integer("pin", 0, 255) if kind == "adc" else None,
        file=locate(folder, sensor.text("file")) if kind == "function" else None,
        function=sensor.text("function", "read") if kind == "function" else None,
    )


def hardware_problem(node: Node, board: Board, radio: Radio) -> tuple[str, str] | None:
    """The key at fault and why, if this node cannot work on this board."""
    if radio.kind == "espnow" and board.radios and radio.on(board) is None:
        return "board", f'{board.name} has no ESP-NOW; set radio.kind = "udp" and radio.ssid'
    for pin in (sensor.pin for sensor in node.sensors if sensor.kind == "adc"):
        usable = f"use one of the pins {', '.join(map(str, board.adc_pins))}"
        if pin in board.adc_pins_without_radio and radio.on(board):
            return "sensor.pin", f"{pin} is on ADC2, which fails while the radio is on; {usable}"
        if pin not in board.adc_pins + board.adc_pins_without_radio:
            return "sensor.pin", f"{pin} is not an ADC pin of {board.name}; {usable}"
    return None
