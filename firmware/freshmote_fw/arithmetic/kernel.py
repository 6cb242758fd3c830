"""Fixed-point rows: work[dest] = saturate(round(sum(coefficient * work[i]) / 2**shift)).

A table is a list of rows. A row is (dest, shift), then runs, then (0, 0); a run is
(first, count), then `count` int32 coefficients for work[first:first + count].

Memory is read and written in 16-bit halves, and no signed intermediate needs more than 32 bits,
so 32-bit boards, the 64-bit unix port and CPython all get the exact sum. There is no unary minus
or invert: through MicroPython 1.28 they can overwrite their operand.
"""

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16


@micropython.viper
def apply(i: int, c: int, table: object, work: object) -> int:
    """Run the rows from byte `i` of `table` to byte `c`. Returns how many of them saturated.

    Viper keeps only its first two locals in registers, so those then serve the inner loop.
    """
    t = ptr16(table)
    w = ptr16(work)
    at = i >> 1
    stop = c >> 1
    saturated = 0
    while at < stop:
        dest = t[at] << 1
        shift = t[at + 1] - 16
        low = 0  # the sum is high * 2**32 + middle * 2**16 + (low & 0xFFFF)
        middle = 1 << (shift - 1)  # round to nearest: an integrator would pile up a floor's bias
        high = 0
        at += 2
        while i := t[at + 1] << 1:
            operands = ptr16(uint(w) + (t[at] << 2))
            coefficients = ptr16(uint(t) + ((at + 2) << 1))
            at = at + i + 2
            while i:  # downwards, since a test for zero is the cheapest
                i -= 1
                z_high = (operands[i] ^ 0x8000) - 0x8000
                c_high = (coefficients[i] ^ 0x8000) - 0x8000
                i -= 1
                z_low = operands[i]
                c = coefficients[i]
                low = z_low * c + (low & 0xFFFF)
                cross = z_high * c + int(uint(low) >> 16)
                c = c_high
                middle += z_low * c + (cross & 0xFFFF)
                high += z_high * c + (cross >> 16)
        at += 2
        i = (middle >> 16) + high
        c = i >> shift  # the result's upper half
        if uint(c + 0x8000) >> 16:
            w[dest] = 0xFFFF if c > 0 else 0
            w[dest + 1] = 0x7FFF if c > 0 else 0x8000
            saturated += 1
        else:
            w[dest] = ((i - (c << shift)) << (16 - shift)) | ((middle & 0xFFFF) >> shift)
            w[dest + 1] = c & 0xFFFF
    return saturated
