"""Gets MicroPython onto a board that lacks it: which download, and then installing that."""

import os
import re
import time
from collections.abc import Callable, Mapping

from freshmote_boards import Board, profiles

from ..._errors import InputError, warn
from ..._scenario.model import Model
from ..ports.finding import likely_ports, sight
from ..ports.repl import BoardError
from . import boot_drive, esp_bootloader
from .stock_image import StockImage, downloads

_RETURN_SECONDS = 30.0  # the first start also makes the file system
_ADVISES_INSTALLING = re.compile(r"\binstall (MicroPython|\d)")
_NEXT_STEP = "and run `freshmote flash` with --micropython FILE and --port NODE="


def needs_micropython(problem: str) -> bool:
    return bool(_ADVISES_INSTALLING.search(problem))


def drive_advice(drive: str, stated: Board | None = None) -> str:
    boards = boot_drive.boards_behind(drive)
    return (
        f"an {boards[0].chip} in its bootloader, with no MicroPython running; "
        f"download {downloads([stated] if stated in boards else boards)}, {_NEXT_STEP}{drive}"
    )


def with_download(problem: str, port: str, stated: Board | None) -> str:
    """Adds which file to get, if that is the remedy. The chip's word counts over the scenario's."""
    if boot_drive.boards_behind(port):
        return drive_advice(port, stated)
    if not needs_micropython(problem):
        return problem
    if chip := esp_bootloader.chip_on(port):
        if not (boards := esp_bootloader.boards_with(chip)):
            return f"it is an {chip}, which is not supported; use one of {', '.join(profiles())}"
        problem = f"{problem}. It is an {chip}"
    else:
        boards = [stated] if stated else list(profiles().values())
    if all(board.esptool_chip for board in boards):
        place = port
    else:
        place = "PORT, where a Pico's PORT is the drive that it shows when BOOTSEL is held"
    return f"{problem}; download {downloads(boards)}, {_NEXT_STEP}{place}"


def check_targets(image: StockImage, model: Model, places: Mapping[int, str]) -> None:
    """What can be refused before any board is touched."""
    for node, place in places.items():
        stated, behind = model.nodes[node].board, boot_drive.boards_behind(place)
        is_for = f"{image.path} is for {' or '.join(board.name for board in image.boards)}"
        if stated and stated not in image.boards:
            raise InputError(
                f"{model.where(node)}: board: is {stated.name}, and {is_for}; "
                f"download {downloads([stated])}, or change node.board"
            )
        if behind and behind[0].chip != image.chip:
            raise InputError(
                f"{place}: is an {behind[0].chip}'s boot drive, and {is_for}; "
                f"download {downloads(behind)}"
            )
        if image.boards[0].uf2_family and not behind:
            seen = " or ".join(boot_drive.likely_drives()) or "the drive that it shows"
            raise InputError(
                f"{place}: is not a Pico's boot drive, and {is_for}; plug the Pico in with "
                f"BOOTSEL held, and give {seen} as its port"
            )


def install_micropython(image: StockImage, place: str, progress: Callable[[int, int], None]) -> str:
    """Returns the port on which the board then answers."""
    is_serial = bool(image.boards[0].esptool_chip)
    bystanders = _present_ports() - {os.path.realpath(place), place}
    try:
        if is_serial:
            esp_bootloader.write(image, place, progress)
        else:
            boot_drive.write(image, place)
    except KeyboardInterrupt:
        warn(f"{place}: may be left blank; run the same command again")
        raise
    return _await_board(place if is_serial else None, bystanders)


def _present_ports() -> set[str]:
    # FRESHMOTE_PORTS may list devices that are not there yet. Windows's ports are not files.
    ports = (port for port in likely_ports() if not os.path.isdir(port))
    return {port for port in ports if os.path.exists(port) or not os.path.isabs(port)}


def _await_board(old_port: str | None, bystanders: set[str]) -> str:
    """A chip with its own USB comes back under a new name."""
    deadline = time.monotonic() + _RETURN_SECONDS
    problem = "no new port appeared"
    while time.monotonic() < deadline:
        new = sorted(_present_ports() - bystanders - {old_port})
        if len(new) > 1:
            problem = f"it could be any of {', '.join(new)}"
            break
        for port in filter(None, [old_port, *new]):
            sighting = sight(port)
            # An ESP32 that still holds a program is not the one that was just erased.
            if sighting.found and not (old_port and sighting.found.launcher):
                return port
            problem = str(sighting)
        time.sleep(0.2)
    raise BoardError(
        f"the image was written, but the board has not come back ({problem}); reset it, and run "
        "`freshmote flash` with --port NODE=PORT and without --micropython"
    )
