"""The keys that matter on real boards: node.board, node.sensor, node.app and [radio]."""

import warnings
from collections.abc import Mapping
from ipaddress import IPv4Address
from pathlib import Path

from freshmote_boards import Board, profiles

from ..._errors import FreshmoteWarning
from ..files.matrix_files import locate
from ..model import Node, Radio, Sensor
from ..section import Section
from ..text import quoted
from .inputs import Input
from .sensors import parse_sensor, pin_problem, wiring_problem

PASSWORD_VARIABLE = "FRESHMOTE_WIFI_PASSWORD"
_MOST_EVERY = 1000
_LAST_CHANNEL = 11  # of ESP-IDF's default country, which MicroPython does not change


def parse_radio(top: Section) -> Radio:
    table = top.get("radio", {})
    if isinstance(table, Mapping) and any("pass" in str(key).lower() for key in table):
        raise top.error(
            "radio.password",
            f"scenario files get shared; remove it, and set {PASSWORD_VARIABLE} when you flash",
        )
    keys = ("kind", "channel", "ssid", "address", "port", "every", "readings", "updates")
    radio = top.table("radio", keys)
    kind = radio.keyword("kind", ("auto", "espnow", "udp", "none"), "auto")
    address = radio.text("address", "255.255.255.255")
    try:
        IPv4Address(address)
    except ValueError as error:
        raise radio.error("address", f"is {quoted(address)}; write one as 192.168.1.255") from error
    settings = Radio(
        kind=kind,
        channel=radio.integer("channel", 1, 13, 1),
        ssid=radio.text("ssid") if "ssid" in radio or kind == "udp" else None,
        address=address,
        port=radio.integer("port", 1, 65535, 47474),
        every=radio.integer("every", 1, _MOST_EVERY, 1),
        updates=radio.flag("updates"),
        readings=radio.flag("readings", "plant" not in top),
    )
    if any(problem := _channel_problem(settings, board) for board in profiles().values()):
        warnings.warn(f"{radio.prefix}channel: {problem}", FreshmoteWarning, stacklevel=2)
    return settings


def _channel_problem(radio: Radio, board: Board) -> str | None:
    if radio.channel <= _LAST_CHANNEL or radio.on(board) != "espnow":
        return None
    return (
        f"is {radio.channel}, which MicroPython on an ESP32 cannot use, so it cannot be flashed "
        f"to one; choose from 1 to {_LAST_CHANNEL}"
    )


def parse_sensors(node: Section, folder: Path) -> list[Sensor]:
    tables = node.get("sensor", [])
    return [
        parse_sensor(table, f"{node.prefix}sensor.", folder)
        for table in (tables if isinstance(tables, list | tuple) else [tables])
    ]


def parse_node(
    section: Section, name: str, readings: int, known: list[Input], radio: Radio, folder: Path
) -> Node:
    board = profiles()[section.keyword("board", list(profiles()))] if "board" in section else None
    sensors = parse_sensors(section, folder)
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
    if problem := wiring_problem(sensors) or (board and _board_problem(node, board, radio)):
        raise section.error(*problem)
    return node


def _input_sensor(section: Section, folder: Path) -> Sensor:
    if "sensor" not in section:
        return Sensor("app", 1.0, 0.0)
    return parse_sensor(section.get("sensor"), f"{section.prefix}sensor.", folder)


def hardware_problem(node: Node, board: Board, radio: Radio) -> tuple[str, str] | None:
    """The key at fault and why, if this node cannot work on this board."""
    if problem := _channel_problem(radio, board):  # such a scenario still opens, and simulates
        return "radio.channel", problem
    return _board_problem(node, board, radio)


def _board_problem(node: Node, board: Board, radio: Radio) -> tuple[str, str] | None:
    if radio.kind == "espnow" and board.radios and radio.on(board) is None:
        return "board", f'{board.name} has no ESP-NOW; set radio.kind = "udp" and radio.ssid'
    problems = (pin_problem(sensor, board, bool(radio.on(board))) for sensor in node.sensors)
    return next(filter(None, problems), None)
