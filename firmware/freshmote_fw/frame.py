"""A frame's header: version, part, sender, design, and the sender's clock."""

import micropython
from micropython import const

from .buffers import copy, put16
from .image import Image

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import ptr16

VERSION = const(0xF1)
# Places in half-words.
_SENDER = const(1)
_DESIGN = const(2)
_ERA = const(4)  # counts the wraps of the round number, which stays a small int
_ROUND = const(5)
_PHASE = const(7)
ROUND_MASK = const(0x3FFFFFFF)


def blank(image: Image, part: int) -> bytearray:
    frame = bytearray(image.frame_bytes)
    frame[0] = VERSION
    frame[1] = part
    put16(frame, 2 * _SENDER, image.node)
    copy(frame, 2 * _DESIGN, bytearray(image.design), 0, 4)
    return frame


@micropython.viper
def stamp(frame: object, era: int, round_number: int, phase: int) -> int:
    f = ptr16(frame)
    f[_ERA] = era
    f[_ROUND] = round_number & 0xFFFF
    f[_ROUND + 1] = round_number >> 16
    f[_PHASE] = phase & 0xFFFF
    f[_PHASE + 1] = phase >> 16
    return 0


@micropython.viper
def same_design(frame: object, other: object) -> bool:
    f = ptr16(frame)
    g = ptr16(other)
    return ((f[_DESIGN] ^ g[_DESIGN]) | (f[_DESIGN + 1] ^ g[_DESIGN + 1])) == 0


@micropython.viper
def sender_of(frame: object) -> int:
    return ptr16(frame)[_SENDER]


@micropython.viper
def era_of(frame: object) -> int:
    return ptr16(frame)[_ERA]


@micropython.viper
def round_of(frame: object) -> int:
    f = ptr16(frame)
    return f[_ROUND] | (f[_ROUND + 1] & 0x3FFF) << 16  # masked: a larger int would allocate


@micropython.viper
def phase_of(frame: object) -> int:
    f = ptr16(frame)
    return f[_PHASE] | (f[_PHASE + 1] & 0x3FFF) << 16
