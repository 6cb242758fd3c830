"""Floating point in small ints, for where a float would allocate.

A number is plus or minus (exponent << 14 | mantissa). The mantissa has its top bit set, in
units of 2**(exponent - 512). Zero is 0, so numbers are compared and negated as ints.
"""

import micropython
from micropython import const

_BITS = const(14)
_MASK = const(0x3FFF)
_TOP = const(0x2000)
_BIAS = const(512)
ONE = const((_BIAS - _BITS + 1) << _BITS | _TOP)
LARGEST_INT = const(0x3FFFFFFF)


@micropython.viper
def number(mantissa: int, exponent: int) -> int:
    """The nearest to mantissa * 2**exponent."""
    size = mantissa if mantissa > 0 else 0 - mantissa
    if not size:
        return 0
    while size > _MASK:
        size = (size + 1) >> 1 if size <= 2 * _MASK + 1 else size >> 1
        exponent += 1
    while size < _TOP:
        size <<= 1
        exponent -= 1
    size |= (exponent + _BIAS) << _BITS
    return size if mantissa > 0 else 0 - size


@micropython.viper
def stored(half_word: int) -> int:
    """From the upper half of a float32 that is not negative."""
    if half_word < 0x80:
        return 0
    return ((half_word >> 7) - 140 + _BIAS) << _BITS | _TOP | (half_word & 0x7F) << 6


@micropython.viper
def times(a: int, b: int) -> int:
    """`b` is not negative."""
    size = a if a > 0 else 0 - a
    product = (size & _MASK) * (b & _MASK)
    exponent = (size >> _BITS) + (b >> _BITS) - 2 * _BIAS
    return int(number(product if a > 0 else 0 - product, exponent))


@micropython.viper
def plus(a: int, b: int) -> int:
    size_a = a if a > 0 else 0 - a
    size_b = b if b > 0 else 0 - b
    if size_a < size_b:
        return int(plus(b, a))
    apart = (size_a >> _BITS) - (size_b >> _BITS)
    if apart > _BITS or not b:
        return a
    large = (size_a & _MASK) << apart
    total = large + (size_b & _MASK) if (a ^ b) >= 0 else large - (size_b & _MASK)
    return int(number(total if a > 0 else 0 - total, (size_b >> _BITS) - _BIAS))


@micropython.viper
def root(a: int) -> int:
    exponent = (a >> _BITS) - _BIAS
    square = (a & _MASK) << (_BITS + (exponent & 1))
    found = 0
    for i in range(_BITS + 1):
        tried = found | 1 << (_BITS - i)
        if tried * tried <= square:
            found = tried
    return int(number(found, (exponent - _BITS) >> 1))


@micropython.viper
def ceiling(a: int) -> int:
    """The least int that is not below it, up to LARGEST_INT. `a` is not negative."""
    exponent = (a >> _BITS) - _BIAS
    if exponent > 30 - _BITS:
        return LARGEST_INT
    if exponent >= 0:
        return (a & _MASK) << exponent
    if exponent + _BITS <= 0:
        return 1 if a else 0
    return (((a & _MASK) - 1) >> (0 - exponent)) + 1


def as_float(a: int) -> float:
    return (a & _MASK) * 2.0 ** ((a >> _BITS) - _BIAS) if a else 0.0
