"""AES-CMAC (RFC 4493) for messages of one fixed length, with no allocation after start-up."""

import struct

import micropython
from cryptolib import aes
from micropython import const

from .buffers import bind_methods

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16, ptr32

# A Cmac's memory, in words. Viper pays for each buffer that it opens, so there is just one.
_LENGTH = const(0)  # in half-words, as is the next
_TAG = const(1)
_BLOCKS = const(2)  # in words
_MASK = const(4)
_PLAIN = const(8)  # and after it, what the cipher makes of it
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
        size = (max(0, length - 1) & ~15) + 16
        mask = bytearray(_doubled(aes(key, _ECB).encrypt(bytes(16))))
        if length < size:
            mask = bytearray(_doubled(bytes(mask)))
            mask[length % 16] ^= 0x80  # the padding, which is otherwise zeros
        sizes = struct.pack("<4I", length // 2, tag_bytes // 2, size // 4, 0)
        self._memory = bytearray(sizes) + mask + bytes(2 * size)
        self._plain = memoryview(self._memory)[4 * _PLAIN : -size]
        self._chained = memoryview(self._memory)[-size:]
        self._encrypt = aes(key, _CBC, bytes(16)).encrypt
        bind_methods(self)

    def sign(self, message: bytearray) -> None:
        self.authenticate(message, 1)

    def verify(self, message: bytearray) -> bool:
        return self.authenticate(message, 0)

    @micropython.viper
    def authenticate(self, message: object, signs: int) -> bool:
        """Was the tag right? If it `signs`, it is made so."""
        m = ptr32(self._memory)
        words = ptr32(message)
        given = ptr16(message)
        length = m[_LENGTH]
        end = _PLAIN + m[_BLOCKS]
        i = length >> 1
        while i:
            i -= 1
            m[_PLAIN + i] = words[i]
        rest = given[length - 1] if length & 1 else 0
        for i in range(_PLAIN + (length >> 1), end):
            m[i] = rest
            rest = 0
        tag = end + m[_BLOCKS] - 4
        for i in range(4):
            m[end - 4 + i] ^= m[_MASK + i]
            # One CBC call does every block. The cipher chains on from its last output and cannot
            # be reset, so that output is cancelled here, which restores CMAC's zero start.
            m[_PLAIN + i] ^= m[tag + i]
        self._encrypt(self._plain, self._chained)
        due = ptr16(uint(m) + (tag << 2))
        # No early exit: the time taken must not tell a forger how much of a tag was right.
        difference = 0
        for i in range(m[_TAG]):
            difference |= given[length + i] ^ due[i]
            if signs:
                given[length + i] = due[i]
        return difference == 0
