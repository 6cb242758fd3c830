"""Moves between preallocated buffers. Slicing would allocate, and so would reading an int32."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import ptr16


@micropython.viper
def copy(dest: object, dest_at: int, source: object, source_at: int, size: int) -> int:
    """Offsets and size are even numbers of bytes. Returns the offset after the last one written."""
    d = ptr16(dest)
    s = ptr16(source)
    i = dest_at >> 1
    skew = (source_at >> 1) - i
    end = i + (size >> 1)
    while i < end:
        d[i] = s[i + skew]
        i += 1
    return end << 1


@micropython.viper
def clear(dest: object, size: int) -> int:
    d = ptr16(dest)
    for i in range(size >> 1):
        d[i] = 0
    return size


@micropython.viper
def get16(source: object, at: int) -> int:
    return ptr16(source)[at >> 1]


@micropython.viper
def put16(dest: object, at: int, value: int) -> int:
    ptr16(dest)[at >> 1] = value & 0xFFFF
    return at + 2
