"""Reads a MicroPython image that the user has downloaded, and finds which boards it is for."""

import hashlib
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from freshmote_boards import Board, profiles
from freshmote_bridge.toolchain import optional_module

from ..._errors import InputError

_LARGEST = 64 << 20
_OLDEST = (1, 23)
_DAMAGED = "is cut short or damaged; download it again"

_UF2_START, _UF2_END = b"UF2\nWQ]\x9e", 0x0AB16F30
_UF2_BLOCK = struct.Struct("<8s8xI4xII476sI")  # start, size, blocks, family, payload, end
_UF2_ABSOLUTE = 0xE48BFF57  # a block that works round the RP2350's erratum E10
_UF2_SAME_CHIP = {0xE48BFF5A: 0xE48BFF59}  # the RP2350's RISC-V cores, and its Arm ones

_ESP_START = b"\xe9"
_ESP_HEADER = struct.Struct("<cB10xH9x?")  # start, segments, chip, whether a hash follows
_PARTITION_TABLE = 0x8000
_PARTITION = struct.Struct("<2sBxI24x")  # start, type, offset
_PARTITION_START, _PARTITION_APP = b"\xaa\x50", 0


@dataclass(frozen=True)
class StockImage:
    path: Path
    data: bytes
    boards: list[Board]  # that it may be for; they have one chip

    @property
    def chip(self) -> str:
        return self.boards[0].chip


class _Unusable(Exception):
    """Says what is wrong with the file."""


def downloads(boards: Iterable[Board]) -> str:
    """Where the images of these boards are."""
    first, *others = boards
    if not others:
        suffix = ".bin" if first.esptool_chip else ".uf2"
        return f"the {suffix} file from https://micropython.org/download/{first.download}/"
    names = ", ".join(f"{board.download} ({board.name})" for board in (first, *others))
    return f"the board's file from https://micropython.org/download/, one of {names}"


def read_image(path: Path) -> StockImage:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST)
        boards, program = _unpack(data)
        _require_micropython(program)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}); check the name after --micropython"
        ) from error
    except struct.error as error:
        raise InputError(f"{path}: {_DAMAGED}") from error
    except _Unusable as error:
        raise InputError(f"{path}: {error}") from error
    # Only its name for itself tells a Pico's image from a Pico W's.
    named = [board for board in boards if board.machine.encode() in program]
    return StockImage(path, data, named or boards)


def _instead(problem: str) -> _Unusable:
    return _Unusable(f"{problem}; download {downloads(profiles().values())}")


def _unpack(data: bytes) -> tuple[list[Board], bytes]:
    if data.startswith(_UF2_START):
        return _unpack_uf2(data)
    if data.startswith(_ESP_START):
        return _unpack_esp(data)
    raise _instead("is neither an ESP32's .bin image nor a Pico's .uf2")


def _require_micropython(program: bytes) -> None:
    if b"MicroPython" not in program or b"CircuitPython" in program:
        raise _instead("is not MicroPython")
    release = re.search(rb"MicroPython v(\d+)\.(\d+)", program)
    if release and tuple(map(int, release.groups())) < _OLDEST:
        raise _Unusable(f"is {release[0].decode()}, which is too old; download 1.23 or later")


def _unpack_uf2(data: bytes) -> tuple[list[Board], bytes]:
    families, totals, payloads = set(), set(), []
    for start, size, total, family, payload, end in _UF2_BLOCK.iter_unpack(data):
        if (start, end) != (_UF2_START, _UF2_END):
            raise _Unusable(_DAMAGED)
        if family != _UF2_ABSOLUTE:
            families.add(_UF2_SAME_CHIP.get(family, family))
            totals.add(total)
            payloads.append(payload[:size])
    boards = [board for board in profiles().values() if {board.uf2_family} == families]
    if not boards:
        raise _instead("is a .uf2 for no supported Pico, and an ESP32 needs a .bin")
    if totals != {len(payloads)}:
        raise _Unusable(_DAMAGED)
    return boards, b"".join(payloads)


def _unpack_esp(data: bytes) -> tuple[list[Board], bytes]:
    """The file is a bootloader, a partition table and a program, as they lie in flash."""
    chips = optional_module("esptool.targets", "esptool").CHIP_DEFS
    chip_id = _ESP_HEADER.unpack_from(data)[2]
    boards = [
        board
        for board in profiles().values()
        if board.esptool_chip and chip_id == chips[board.esptool_chip].IMAGE_CHIP_ID
    ]
    if not boards:
        raise _instead("is for a chip that is not supported")
    flash = bytes(boards[0].image_offset) + data
    table = _PARTITION.iter_unpack(flash[_PARTITION_TABLE : _PARTITION_TABLE + 0xC00])
    apps = [at for *kind, at in table if kind == [_PARTITION_START, _PARTITION_APP]]
    if not apps:
        raise _Unusable(
            f"has no partition table, as an .app-bin has none; download {downloads(boards)}"
        )
    for start in (boards[0].image_offset, apps[0]):
        _require_whole(flash[start:])
    return boards, data


def _require_whole(program: bytes) -> None:
    start, segments, _, has_hash = _ESP_HEADER.unpack_from(program)
    end = _ESP_HEADER.size
    for _ in range(segments):
        end += 8 + struct.unpack_from("<4xI", program, end)[0]
    end += 16 - end % 16  # padding, and a checksum byte
    digest = hashlib.sha256(program[:end]).digest() if has_hash else b""
    if start != _ESP_START or not program.startswith(digest, end):
        raise _Unusable(_DAMAGED)
