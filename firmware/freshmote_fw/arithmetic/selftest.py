"""Known-answer tests at start-up: MicroPython's native emitters have had chip-specific bugs."""

import struct
from binascii import unhexlify

from . import kernel
from .cmac import Cmac

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Kernel

_TOP = (1 << 31) - 1
_OPERANDS = (_TOP, -_TOP - 1, -1, 0x1234FFFF, -0x0FED8001, 3)
_ROWS = (  # shift, coefficients
    (30, (0x0FFFFFFF, -0x0AAAFFFF, 0x0123ABCD, -0x07FF8001, 0x0555FFFF, -1)),
    (32, (-0x1FFFFFFF, 0x1000FFFF, 0, 5, 0x00ABCDEF, 0)),
    (17, (0, 0, 0x10000, 0, 0, 0)),  # exactly half a count
    (17, (1, 1, 77, -3, 2, 0x01000001)),
    (28, (0x20000000, 0, 0, 0, 0, 0)),  # saturates upwards
    (28, (0, 0x20000000, 0, 0, 0, 0)),  # and downwards
)


def kernel_works(apply: "Kernel") -> bool:
    """Compare with the interpreter's own big integers."""
    size = len(_OPERANDS)
    table = b""
    expected = []
    for row, (shift, coefficients) in enumerate(_ROWS):
        table += struct.pack("<HHHH2i", size + row, shift, 0, 2, *coefficients[:2])
        table += struct.pack("<HH4i", 2, 4, *coefficients[2:]) + bytes(4)
        total = sum(coefficients[i] * _OPERANDS[i] for i in range(size))
        expected.append(max(-_TOP - 1, min(_TOP, (total + (1 << shift - 1)) >> shift)))
    work = bytearray(struct.pack("<6i", *_OPERANDS) + bytes(4 * len(_ROWS)))
    saturated = apply(0, len(table), bytearray(table), work)
    return saturated == 2 and list(struct.unpack_from("<6i", work, 4 * size)) == expected


def cmac_works() -> bool:
    """RFC 4493, example 2."""
    message = bytearray(unhexlify("6bc1bee22e409f96e93d7e117393172a070a16b46b4d4144"))
    cmac = Cmac(unhexlify("2b7e151628aed2a6abf7158809cf4f3c"), 16, 8)
    forged = bytearray(message)
    forged[0] ^= 1
    # Only a message after the first shows whether the cipher chains from call to call.
    return cmac.verify(message) and not cmac.verify(forged) and cmac.verify(message)


def choose_kernel() -> "tuple[str, Kernel]":
    """The fastest kernel that passes. A board that computes wrongly must not join a network."""
    if not cmac_works():
        raise RuntimeError("self-test: AES-CMAC is wrong; try another MicroPython release")
    try:
        from . import kernel_thumb  # flashed to Arm boards only

        if kernel_works(kernel_thumb.apply):
            return "thumb", kernel_thumb.apply
    except (ImportError, SyntaxError, ValueError):
        pass
    if not kernel_works(kernel.apply):
        raise RuntimeError("self-test: the kernel is wrong; try another MicroPython release")
    return "viper", kernel.apply
