"""freshmote flash"""

import argparse
import getpass
import os
import sys
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

from .._deploy import keys
from .._deploy.flash.boot_drive import boards_behind, likely_drives
from .._deploy.flash.flash import check_on_host, flash
from .._deploy.flash.micropython import (
    check_targets,
    drive_advice,
    install_micropython,
    with_download,
)
from .._deploy.flash.stock_image import StockImage, read_image
from .._deploy.ports.finding import likely_ports, parse_ports, recognise, survey
from .._deploy.ports.repl import BoardError
from .._design.configuration import Secrets
from .._design.design import design
from .._errors import FreshmoteError, FreshmoteWarning, InputError
from .._scenario.model import Model
from .._scenario.scenario import Scenario
from .._scenario.tables.hardware import PASSWORD_VARIABLE
from .._scenario.text import quoted
from .progress import Progress


def _has_terminal() -> bool:
    return bool(sys.stdin and sys.stdin.isatty())


def _password(model: Model) -> str:
    if model.radio.ssid is None or model.radio.kind in ("espnow", "none"):
        return ""
    if PASSWORD_VARIABLE in os.environ:
        return os.environ[PASSWORD_VARIABLE]
    if _has_terminal():
        return getpass.getpass(f"Wi-Fi password of {model.radio.ssid}: ")
    raise InputError(
        f"{model.label}: radio.ssid: needs a password; set {PASSWORD_VARIABLE}, empty if it is open"
    )


def _find_boards(
    model: Model, given: dict[int, str], bare: list[str], key_path: Path, network: str | None
) -> dict[int, str]:
    """Lists what is plugged in, and adds the boards that carry a node's name and this key."""
    places = bare or [*likely_ports(), *likely_drives()]
    drives = sorted(set(filter(boards_behind, places)))
    sightings = survey([place for place in places if place not in drives], list(given.values()))
    if not (sightings or drives):
        raise FreshmoteError(
            "no boards found; plug one in, or give --port NODE=PORT "
            "(for a Pico with no MicroPython, the drive that it shows)"
        )
    listing = [f"{drive}: {drive_advice(drive)}" for drive in drives]
    print(*sightings, *listing, sep="\n")
    ports = recognise(sightings, model, network) | given
    left_out = {name for node, name in enumerate(model.node_names) if node not in ports}
    if strangers := keys.strangers(sightings, left_out):
        if not ports:
            raise InputError(keys.mismatch(key_path, strangers))
        warnings.warn(keys.mismatch(key_path, strangers), FreshmoteWarning, stacklevel=2)
    if ports:
        return ports
    if usable := [sighting.port for sighting in sightings if sighting.found]:
        raise InputError(
            f"{model.label}: no board found is one of its nodes yet; say which is which, "
            f"as in --port {model.nodes[0].name}={usable[0]}"
        )
    problems = [replace(s, problem=with_download(s.problem, s.port, None)) for s in sightings]
    raise InputError(". Also, ".join(map(str, [*problems, *listing])))


def _confirm(image: StockImage, places: list[str]) -> None:
    lost = "everything, files too," if image.boards[0].esptool_chip else "the program"
    warning = f"{image.path} erases {lost} on {', '.join(places)}"
    if not _has_terminal():
        raise InputError(f"--micropython: {warning}; add --yes, or run this in a terminal")
    print(f"Installing {warning}. Go on? [y/N] ", end="", file=sys.stderr, flush=True)
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise FreshmoteError("stopped; nothing was erased")


def _install(image: StockImage, model: Model, places: dict[int, str]) -> dict[int, str]:
    """One board at a time, so that a port that appears is known to be that board's."""
    ports = {}
    for node, place in places.items():
        name = model.node_names[node]
        try:
            with Progress() as progress:
                ports[node] = install_micropython(image, place, partial(progress.update, name))
        except BoardError as error:
            raise FreshmoteError(f"node {quoted(name)} on {place}: {error}") from error
        print(f"{name} on {ports[node]}: installed {image.path}")
    return ports


def _make_key(path: Path, replaces: bool) -> bytes:
    if replaces and (kept := keys.set_aside(path)):
        print(f"The old key file is kept as {kept}.")
    key = keys.make_key(path)
    readers = "only by you" if keys.is_private(path) else "by whoever can read its folder"
    print(
        f"Made a network key in {path}, readable {readers}. "
        "Keep it private; replacement boards need it."
    )
    print(f"Every board needs flashing{' again' if replaces else ''} with this key.")
    return key


def main(arguments: argparse.Namespace) -> None:
    scenario = Scenario.load(arguments.scenario)
    model = scenario._model
    ports, bare = parse_ports(arguments.port, model)
    image = read_image(arguments.micropython) if arguments.micropython else None
    if image:
        if bare or not ports:
            raise InputError(
                "--micropython: erases only boards that you name; give --port NODE=PORT for each, "
                "where a Pico's PORT is its boot drive"
            )
        check_targets(image, model, ports)
    candidate = design(scenario)._choice.chosen
    key_path = arguments.key or keys.key_path(model.network)
    key = None if arguments.new_key else keys.read_key(key_path)
    if bare or not ports:
        network = keys.network_id(key) if key else ""
        ports = _find_boards(model, ports, bare, key_path, None if arguments.new_key else network)
    check_on_host(candidate, ports)
    password = _password(model)
    if image:
        if not arguments.yes:
            _confirm(image, list(ports.values()))
        ports = _install(image, model, ports)
    key = key or _make_key(key_path, arguments.new_key)
    with Progress() as progress:
        lines, failure = flash(candidate, ports, Secrets(key, password), progress.update)
    for line in lines:
        print(line)
    rest = [name for node, name in enumerate(model.node_names) if node not in ports]
    if arguments.new_key and (rest or failure):
        print("Flash the remaining boards with --port NODE=PORT, and without --new-key.")
    if failure:
        raise failure
    if rest:
        print(f"Not flashed this time: {', '.join(rest)}.")
