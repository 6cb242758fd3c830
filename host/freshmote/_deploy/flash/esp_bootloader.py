"""An ESP32's serial bootloader, through esptool's command line."""

import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from freshmote_boards import Board, profiles

from ..ports.repl import BoardError
from .stock_image import StockImage, downloads

# esptool's own variables, so that a user can overrule them.
_SETTINGS = {"ESPTOOL_BAUD": "460800"}
_PLAIN_OUTPUT = {"NO_COLOR": "1", "COLUMNS": "500", "PYTHONIOENCODING": "utf-8"}


def _esptool(
    port: str, *arguments: str, on_line: Callable[[str], None] = lambda line: None
) -> tuple[bool, str]:
    """Whether it succeeded, and what it printed."""
    lines = []
    with subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "esptool", f"--port={port}", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={**_SETTINGS, **os.environ, **_PLAIN_OUTPUT},
        encoding="utf-8",
        errors="replace",
    ) as process:
        try:
            for line in process.stdout or ():
                lines.append(line)
                on_line(line)
        except BaseException:
            process.kill()
            raise
    return process.returncode == 0, "".join(lines)


def boards_with(chip: str) -> list[Board]:
    """The profiles of a chip, named as esptool prints it."""
    plain = chip.lower().replace("-", "")
    return [board for board in profiles().values() if board.esptool_chip == plain]


def chip_on(port: str) -> str | None:
    """None if no bootloader answers, or esptool is not installed. Asking resets the chip."""
    _, said = _esptool(port, "--connect-attempts=2", "--no-stub", "--baud=115200", "read-mac")
    found = re.search(r"Connected to (ESP[\w-]+)", said)
    return found[1] if found else None


def write(image: StockImage, port: str, progress: Callable[[int, int], None]) -> None:
    """Erases all flash, writes, verifies and resets. esptool first refuses any other chip."""
    board = image.boards[0]

    def note(line: str) -> None:
        if percent := re.search(r"Writing at .*?([\d.]+)%", line):
            progress(round(float(percent[1]) / 100 * len(image.data)), len(image.data))

    with tempfile.TemporaryDirectory() as folder:
        checked = Path(folder, "image.bin")  # esptool gives some file names a meaning
        checked.write_bytes(image.data)
        command = ["write-flash", "--erase-all", hex(board.image_offset), str(checked)]
        is_done, said = _esptool(port, f"--chip={board.esptool_chip}", *command, on_line=note)
    # The reset comes last, and a chip with its own USB may drop the port in the middle of it.
    if not (is_done or "Hash of data verified" in said):
        raise BoardError(_why(image, said))


def _why(image: StockImage, said: str) -> str:
    if other := re.search(r"This chip is (ESP[\w-]+), not", said):
        boards = boards_with(other[1])
        return (
            f"the chip is an {other[1]}, and {image.path} is for an {image.boards[0].name}, so "
            "nothing was erased; "
            + (f"download {downloads(boards)}" if boards else "that chip is not supported")
        )
    errors = re.findall(r"(?:ERROR|[Ee]rror occurred|Error): +(.*)", said)
    cause = (errors or said.strip().splitlines() or ["no output"])[-1].strip().rstrip(".")
    if "Connected to" not in said:
        return (
            f"esptool reached no bootloader ({cause}), so nothing was erased; check the port, "
            "hold the board's BOOT button while you reset it, and try again"
        )
    return (
        f"esptool failed ({cause}), and the board may be left blank; try again, "
        "with another cable or with ESPTOOL_BAUD=115200 set"
    )
