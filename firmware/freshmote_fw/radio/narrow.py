"""Words that travel as their upper 16 bits. These stand in for `copy`; `size` is of whole words."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16


@micropython.viper
def pack(frame: object, at: int, words: object, words_at: int, size: int) -> int:
    """Rounds to nearest, short of overflowing."""
    f = ptr16(frame)
    w = ptr16(words)
    at >>= 1
    for i in range(words_at >> 1, (words_at + size) >> 1, 2):
        high = w[i + 1]
        f[at] = high if high == 0x7FFF else (high + (w[i] >> 15)) & 0xFFFF
        at += 1
    return 0


@micropython.viper
def unpack(words: object, words_at: int, frame: object, at: int, size: int) -> int:
    f = ptr16(frame)
    w = ptr16(words)
    at >>= 1
    for i in range(words_at >> 1, (words_at + size) >> 1, 2):
        w[i] = 0
        w[i + 1] = f[at]
        at += 1
    return 0
