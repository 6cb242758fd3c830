"""Moves between preallocated buffers. Slicing would allocate, and so would reading an int32."""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16, ptr32


@micropython.viper
def copy(dest: object, dest_at: int, source: object, source_at: int, size: int) -> int:
    """Offsets and size are even numbers of bytes. Returns the offset after the last one written."""
    end = dest_at + size
    skew = source_at - dest_at
    if (dest_at | skew) & 3 == 0:
        words_to = ptr32(dest)
        words_from = ptr32(source)
        word_skew = skew >> 2
        for i in range(dest_at >> 2, end >> 2):
            words_to[i] = words_from[i + word_skew]
        dest_at = end >> 2 << 2
    halves_to = ptr16(dest)
    halves_from = ptr16(source)
    for i in range(dest_at >> 1, end >> 1):
        halves_to[i] = halves_from[i + (skew >> 1)]
    return end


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


def bind_methods(instance: object) -> None:
    """MicroPython looks for a method among all of an instance's attributes before it tries the
    class, which takes twice as long as the call. Among the attributes, it is found at once."""
    for name, member in type(instance).__dict__.items():
        if callable(member) and name[:2] != "__":
            setattr(instance, name, getattr(instance, name))
