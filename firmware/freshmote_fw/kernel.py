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
    from .contracts import ptr16


@micropython.viper
def apply(table: object, start: int, stop: int, work: object) -> int:
    """Run the rows in bytes start..stop of `table`. Returns how many of them saturated."""
    t = ptr16(table)
    w = ptr16(work)
    sign = 0x8000
    half_word = 0xFFFF
    at = start >> 1
    saturated = 0
    while at < stop >> 1:
        dest = t[at] << 1
        shift = t[at + 1] - 16
        low = 0  # the sum is high * 2**32 + middle * 2**16 + low
        middle = 1 << (shift - 1)  # round to nearest: an integrator would pile up a floor's bias
        high = 0
        i = t[at + 2] << 1
        end = i + (t[at + 3] << 1)
        at += 4
        while i < end:
            while i < end:
                c_low = t[at]
                c_high = (t[at + 1] ^ sign) - sign
                z_low = w[i]
                z_high = (w[i + 1] ^ sign) - sign
                product = c_low * z_low
                cross = c_low * z_high + int(uint(product) >> 16)
                low += product & half_word
                middle += c_high * z_low + (cross & half_word)
                high += c_high * z_high + (cross >> 16)
                at += 2
                i += 2
            i = t[at] << 1
            end = i + (t[at + 1] << 1)
            at += 2
        middle += low >> 16
        high += middle >> 16
        upper = high >> shift
        lower = ((high & ((1 << shift) - 1)) << (16 - shift)) | ((middle & half_word) >> shift)
        if upper >= sign:
            upper = sign - 1
            lower = half_word
            saturated += 1
        elif upper + sign < 0:
            upper = sign
            lower = 0
            saturated += 1
        w[dest] = lower
        w[dest + 1] = upper & half_word
    return saturated
