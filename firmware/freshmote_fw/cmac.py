"""AES-CMAC (RFC 4493) for messages of one fixed length, with no allocation after start-up."""

import micropython
from cryptolib import aes

from .buffers import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import ptr16, ptr32

_ECB = 1
_CBC = 2


def _doubled(block: bytes) -> bytes:
    value = int.from_bytes(block, "big") << 1
    if value >> 128:
        value ^= (1 << 128) | 0x87
    return value.to_bytes(16, "big")


class Cmac:
    """The tag, cut to `tag_bytes`, follows the `length` bytes that it covers. Both are even."""

    def __init__(self, key: bytes, length: int, tag_bytes: int) -> None:
        self._length = length
        self._tag_bytes = tag_bytes
        self._last = max(0, length - 1) & ~15
        subkey = _doubled(aes(key, _ECB).encrypt(bytes(16)))
        if length < self._last + 16:
            self._mask = bytearray(_doubled(subkey))
            self._mask[length - self._last] ^= 0x80  # the padding, which is otherwise zeros
        else:
            self._mask = bytearray(subkey)
        self._plain = bytearray(self._last + 16)
        self._chained = bytearray(self._last + 16)
        self._cipher = aes(key, _CBC, bytes(16))

    def sign(self, message: bytearray) -> None:
        self._digest(message)
        copy(message, self._length, self._chained, self._last, self._tag_bytes)

    @micropython.viper
    def verify(self, message: object) -> bool:
        self._digest(message)
        given = ptr16(message)
        due = ptr16(self._chained)
        given_at = int(self._length) >> 1
        due_at = int(self._last) >> 1
        # No early exit: the time taken must not tell a forger how much of a tag was right.
        difference = 0
        for i in range(int(self._tag_bytes) >> 1):
            difference |= given[given_at + i] ^ due[due_at + i]
        return difference == 0

    @micropython.viper
    def _digest(self, message: object) -> int:
        plain = ptr32(self._plain)
        chained = ptr32(self._chained)
        mask = ptr32(self._mask)
        last = int(self._last) >> 2
        for i in range(4):
            plain[last + i] = 0
        copy(self._plain, 0, message, 0, self._length)
        for i in range(4):
            plain[last + i] ^= mask[i]
            # One CBC call does every block. The cipher chains on from its last output and cannot
            # be reset, so that output is cancelled here, which restores CMAC's zero start.
            plain[i] ^= chained[last + i]
        self._cipher.encrypt(self._plain, self._chained)
        return 0
