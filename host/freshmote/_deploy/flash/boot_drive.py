"""The USB drive that a Pico shows when it is blank, or was plugged in with BOOTSEL held."""

import contextlib
import glob
import os
import re
import string
import time
from pathlib import Path

from freshmote_boards import Board, profiles

from ..ports.finding import PORTS_VARIABLE
from ..ports.repl import BoardError
from .stock_image import StockImage

_CHIP_OF_BOARD_ID = {"RPI-RP2": "RP2040"}  # later chips give their own name
_MOUNTS = ("/Volumes/*", "/media/*", "/media/*/*", "/run/media/*/*", "/mnt/*")
_RESTART_SECONDS = 30.0


def boards_behind(drive: str) -> list[Board]:
    """The profiles with this drive's chip; none if it is not a Pico's boot drive."""
    try:
        text = Path(drive, "INFO_UF2.TXT").read_text("latin-1")
    except OSError:
        return []
    found = re.search(r"^Board-ID: *(\S+)", text, re.MULTILINE)
    chip = _CHIP_OF_BOARD_ID.get(found[1], found[1]) if found else None
    return [board for board in profiles().values() if board.uf2_family and board.chip == chip]


def likely_drives() -> list[str]:
    if PORTS_VARIABLE in os.environ:
        places = os.environ[PORTS_VARIABLE].split()
    elif os.name == "nt":
        places = [f"{letter}:\\" for letter in string.ascii_uppercase[2:]]
    else:
        places = sorted(place for pattern in _MOUNTS for place in glob.glob(pattern))
    return [place for place in places if boards_behind(place)]


def write(image: StockImage, drive: str) -> None:
    """The drive's going away is the only sign that the Pico took the whole image."""
    written = 0
    try:
        with Path(drive, "micropython.uf2").open("wb") as file:
            written = file.write(image.data)
            file.flush()
            with contextlib.suppress(OSError):  # it restarts at the last block, unannounced
                os.fsync(file.fileno())
    except OSError as error:
        if written < len(image.data) and boards_behind(drive):
            raise BoardError(
                f"cannot copy {image.path} to it ({error.strerror}); "
                "check that you may write to the drive, and try again"
            ) from error
    deadline = time.monotonic() + _RESTART_SECONDS
    while boards_behind(drive):
        if time.monotonic() > deadline:
            raise BoardError(
                f"the Pico did not restart after {image.path} was copied; "
                "plug it in again with BOOTSEL held, and try again"
            )
        time.sleep(0.1)
