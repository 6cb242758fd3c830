"""Which board is on which port."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from freshmote_bridge.toolchain import optional_module

from ..._errors import InputError
from ..._scenario.model import Model
from ..._scenario.text import canonical, quoted, suggestion
from .probe import Found, probe
from .repl import BoardError, Repl

PORTS_VARIABLE = "FRESHMOTE_PORTS"
# The USB vendors in MicroPython's esp32 and rp2 boards, and of the bridges on ESP32 boards.
_VENDORS = {
    0x0403: "FTDI",
    0x10C4: "Silicon Labs",
    0x16D0: "Pimoroni",
    0x1A86: "WCH",
    0x1B4F: "SparkFun",
    0x1FFB: "Pololu",
    0x2341: "Arduino",
    0x239A: "Adafruit",
    0x2E8A: "Raspberry Pi",
    0x303A: "Espressif",
}
_PRODUCTS = {(0x1209, 0xF502): "Silicognition RP2040-Shim"}  # pid.codes serves all kinds of device


@dataclass(frozen=True)
class Sighting:
    port: str
    found: Found | None
    problem: str = ""

    def __str__(self) -> str:
        if self.found is None:
            return f"{self.port}: {self.problem}"
        launcher = self.found.launcher
        role = f"flashed as {quoted(launcher.node)}" if launcher else "not flashed"
        return f"{self.port}: {self.found.board.name}, MicroPython {self.found.version}, {role}"


def likely_ports() -> list[str]:
    """Asking interrupts a device, so only those that may be boards are ever asked."""
    if PORTS_VARIABLE in os.environ:
        return os.environ[PORTS_VARIABLE].split()
    listing = optional_module("serial.tools.list_ports", "boards")
    return sorted(
        port.device
        for port in listing.comports()
        if port.vid in _VENDORS or (port.vid, port.pid) in _PRODUCTS
    )


def parse_ports(arguments: Sequence[str], model: Model) -> tuple[dict[int, str], list[str]]:
    """The ports given for nodes, and the bare ones."""
    nodes = {name: at for at, name in enumerate(model.node_names)}
    named: dict[int, str] = {}
    bare, seen = [], set()
    for argument in arguments:
        name, has_name, port = argument.rpartition("=")
        if not port or os.path.realpath(port) in seen:
            raise InputError(f"--port {quoted(argument)}: give each node a port of its own")
        seen.add(os.path.realpath(port))
        if not has_name:
            bare.append(port)
        elif canonical(name) not in nodes:
            raise InputError(
                f"--port: {model.label} has no node {quoted(name)}; {suggestion(name, list(nodes))}"
            )
        elif named.setdefault(nodes[canonical(name)], port) != port:
            raise InputError(f"--port: node {quoted(name)} has two ports; give it one")
    return named, bare


def one_port(arguments: Sequence[str], model: Model, why_one: str) -> str | None:
    """For a command that any one mote serves."""
    named, bare = parse_ports(arguments, model)
    ports = [*named.values(), *bare]
    if len(ports) > 1:
        raise InputError(f"--port: {why_one}")
    return ports[0] if ports else None


def sight(port: str) -> Sighting:
    try:
        with Repl(port) as repl:
            return Sighting(port, probe(repl))
    except BoardError as error:
        return Sighting(port, None, str(error))


def survey(ports: Sequence[str], taken: Sequence[str]) -> list[Sighting]:
    in_use = set(map(os.path.realpath, taken))
    with ThreadPoolExecutor(32) as pool:
        return list(
            pool.map(sight, [port for port in ports if os.path.realpath(port) not in in_use])
        )


def recognise(sightings: Sequence[Sighting], model: Model, network: str | None) -> dict[int, str]:
    """The ports of boards that were flashed as this scenario's nodes, in `network` if given."""
    ports: dict[int, str] = {}
    for sighting in sightings:
        launcher = sighting.found.launcher if sighting.found else None
        if launcher and launcher.node in model.node_names and network in (None, launcher.network):
            other = ports.setdefault(model.node_names.index(launcher.node), sighting.port)
            if other != sighting.port:
                raise InputError(
                    f"{other} and {sighting.port} were both flashed as {quoted(launcher.node)}; "
                    "choose one with --port NODE=PORT"
                )
    return ports
