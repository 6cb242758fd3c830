"""Packets on the serial line: "{", six bits to a character from "0" on, then "}".

No control character ever occurs, so 0x03 stays free to interrupt, line endings cannot be
rewritten, and a board that has dropped to its REPL runs nothing. A packet's bytes are a sequence
number, a flag for "more follows", the payload, and a CRC-24 (RFC 4880's).
"""

import micropython
from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr8

_OPEN = const(0x7B)
_CLOSE = const(0x7D)
_ZERO = const(0x30)
HEADER = const(2)
MOST_TO_BOARD = const(180)  # payload bytes; so written, it fits an ESP32's 259-byte input ring


def text_size(payload: int) -> int:
    return (4 * (HEADER + payload + 3) + 2) // 3 + 2


@micropython.viper
def _crc24(data: object, size: int) -> int:
    d = ptr8(data)
    crc = 0xB704CE
    for i in range(size):
        crc ^= d[i] << 16
        for _ in range(8):
            crc = (crc << 1) ^ ((crc >> 23) * 0x1864CFB)
    return crc


@micropython.viper
def encode(text: object, packet: object, size: int) -> int:
    """Append the CRC to the `size` bytes of `packet`, and spell it out. Returns the text's size."""
    p = ptr8(packet)
    t = ptr8(text)
    crc = int(_crc24(packet, size))
    for i in range(3):
        p[size + i] = (crc >> (16 - 8 * i)) & 0xFF
    t[0] = _OPEN
    at = 1
    bits = 0
    held = 0
    for i in range(size + 3):
        bits = (bits << 8 | p[i]) & 0xFFFF
        held += 8
        while held >= 6:
            held -= 6
            t[at] = _ZERO + ((bits >> held) & 0x3F)
            at += 1
    if held:
        t[at] = _ZERO + ((bits << (6 - held)) & 0x3F)
        at += 1
    t[at] = _CLOSE
    return at + 1


@micropython.viper
def _decode(packet: object, size: int) -> int:
    p = ptr8(packet)
    at = 0
    bits = 0
    held = 0
    for i in range(size):
        if uint(p[i] - _ZERO) >> 6:
            return 0
        bits = (bits << 6 | (p[i] - _ZERO)) & 0xFFFF
        held += 6
        if held >= 8:
            held -= 8
            p[at] = (bits >> held) & 0xFF
            at += 1
    if at < HEADER + 3 or int(_crc24(packet, at)) != 0:
        return 0
    return at - 3


class Decoder:
    """Finds packets in a stream that also has banners, noise and gaps."""

    def __init__(self, payload: int) -> None:
        self.packet = bytearray(text_size(payload))
        self._size = -1  # between packets

    def feed(self, character: int) -> int:
        """Returns the size of the good packet that this character completes, or 0."""
        size = self._size
        if character == _OPEN:
            self._size = 0
        elif character == _CLOSE:
            self._size = -1
            return _decode(self.packet, size) if size > 0 else 0
        elif 0 <= size < len(self.packet):
            self.packet[size] = character
            self._size = size + 1
        return 0
