"""AES-CMAC (RFC 4493) for messages of one fixed length, with no allocation after start-up."""

import micropython
from cryptolib import aes

from .buffers import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import ptr16

_ECB = 1
_CBC = 2


def _doubled(block: bytes) -> bytes:
    value = int.from_bytes(block, "big") << 1
    if value >> 128:
        value ^= (1 << 128) | 0x87
    return value.to_bytes(16, "big")


@micropython.viper
def _xor_block(dest: object, dest_at: int, source: object, source_at: int) -> int:
    d = ptr16(dest)
    s = ptr16(source)
    for i in range(8):
        d[(dest_at >> 1) + i] ^= s[(source_at >> 1) + i]
    return 0


@micropython.viper
def _difference(a: object, a_at: int, b: object, b_at: int, size: int) -> int:
    # No early exit: the time taken must not tell a forger how much of a tag was right.
    x = ptr16(a)
    y = ptr16(b)
    bits = 0
    for i in range(size >> 1):
        bits |= x[(a_at >> 1) + i] ^ y[(b_at >> 1) + i]
    return bits


class Cmac:
    """The tag, cut to `tag_bytes`, follows the `length` bytes that it covers. Both are even."""

    def __init__(self, key: bytes, length: int, tag_bytes: int) -> None:
        self._length = length
        self._tag_bytes = tag_bytes
        self._last = max(0, length - 1) & ~15
        subkey = _doubled(aes(key, _ECB).encrypt(bytes(16)))
        self._padding = bytearray(self._last + 16 - length)
        if self._padding:
            self._padding[0] = 0x80
            subkey = _doubled(subkey)
        self._subkey = bytearray(subkey)
        self._plain = bytearray(self._last + 16)
        self._chained = bytearray(self._last + 16)
        self._cipher = aes(key, _CBC, bytes(16))

    def sign(self, message: bytearray) -> None:
        self._digest(message)
        copy(message, self._length, self._chained, self._last, self._tag_bytes)

    def verify(self, message: bytearray) -> bool:
        self._digest(message)
        return not _difference(message, self._length, self._chained, self._last, self._tag_bytes)

    def _digest(self, message: bytearray) -> None:
        copy(self._plain, 0, message, 0, self._length)
        copy(self._plain, self._length, self._padding, 0, len(self._padding))
        _xor_block(self._plain, self._last, self._subkey, 0)
        # One CBC call does every block. The cipher chains on from its last output and cannot be
        # reset, so that output is cancelled here, which restores CMAC's zero start.
        _xor_block(self._plain, 0, self._chained, self._last)
        self._cipher.encrypt(self._plain, self._chained)
