"""Stand-ins for the SHT3x, SHT4x, BME280 and BMP280. A new one has just been powered.

`sense(quantity, when)` gives what there was to measure at that time. If it gives None, the chip
does not acknowledge the read.
"""

import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Sense = Callable[[str, float], float | None]

# Per family: the command, its seconds, and the humidity at a word of 0 and its span.
_SHT = {"sht3x": (b"\x24\x00", 0.0155, 0, 100), "sht4x": (b"\xfd", 0.0083, -6, 125)}


def _checked_word(share: float) -> bytes:
    word, register = round(min(max(share, 0), 1) * 65535), 0xFF
    for bit in range(15, -1, -1):
        feedback = (register >> 7 ^ word >> bit) & 1
        register = (register << 1 & 0xFF) ^ 0x31 * feedback
    return bytes([word >> 8, word & 0xFF, register])


class Sht:
    """It is of any of the `families`, and refuses the others' commands."""

    BUS = "i2c"

    def __init__(self, clock: "Any", sense: "Sense", families: tuple) -> None:
        self._clock, self._sense, self._families = clock, sense, families
        self._ready_at = clock.now
        self._humidity: tuple | None = None  # its scale, while a measurement waits to be read

    def acknowledges(self) -> bool:
        return self._clock.now >= self._ready_at

    def write(self, data: bytes) -> int:
        for family in self._families:
            command, seconds, zero, span = _SHT[family]
            if data == command:
                self._ready_at, self._humidity = self._clock.now + seconds, (zero, span)
                return len(data)
        return 0

    def read(self, size: int) -> bytes | None:
        scale, self._humidity = self._humidity, None
        if scale is None:
            return None
        celsius = self._sense("temperature", self._ready_at)
        percent = self._sense("humidity", self._ready_at)
        if celsius is None or percent is None:
            return None
        words = _checked_word((celsius + 45) / 175) + _checked_word((percent - scale[0]) / scale[1])
        return (words + b"\xff" * size)[:size]


def _code_for(value: float, formula: "Callable[[int], float]", bits: int) -> int:
    """The highest code at which a rising formula does not pass `value`."""
    code = 0
    for bit in range(bits - 1, -1, -1):
        if formula(code | 1 << bit) <= value:
            code |= 1 << bit
    return code


class Bme280:
    """Its codes invert the datasheet's floating-point formulas. Forced mode only."""

    BUS = "i2c"
    # The BMP280 datasheet's example, and plausible figures for humidity.
    T = (27504, 26435, -1000)
    P = (36477, -10685, 3024, 2855, 140, -7, 15500, -14600, 6000)
    H = (75, 362, 0, 313, 50, 30)

    def __init__(self, clock: "Any", sense: "Sense", has_humidity: bool = True) -> None:
        self._clock, self._sense, self._has_humidity = clock, sense, has_humidity
        self._at = 0
        self._ready_at: float | None = None
        self._measures_humidity = False
        self.registers = registers = bytearray(256)
        registers[0x88:0xA0] = struct.pack("<HhhHhhhhhhhh", *(self.T + self.P))
        registers[0xD0] = 0x60 if has_humidity else 0x58
        registers[0xF7:0xFD] = b"\x80\x00\x00\x80\x00\x00"
        if has_humidity:
            h1, h2, h3, h4, h5, h6 = self.H
            registers[0xA1], registers[0xFD] = h1, 0x80
            nibbles = (h5 & 15) << 4 | h4 & 15
            registers[0xE1:0xE8] = struct.pack("<hBbBbb", h2, h3, h4 >> 4, nibbles, h5 >> 4, h6)

    def acknowledges(self) -> bool:
        return True

    def write(self, data: bytes) -> int:
        self._at = data[0]
        for at in range(1, len(data), 2):
            register, value = data[at - 1], data[at]
            if register in (0xF4, 0xF5) or (register == 0xF2 and self._has_humidity):
                self.registers[register] = value
            if register == 0xF4 and value & 3 in (1, 2):
                self._measures_humidity = self.registers[0xF2] & 7 != 0  # it counts from now on
                self._ready_at = self._clock.now + (0.0093 if self._measures_humidity else 0.0064)
                self.registers[0xF3] = 0x08
        return len(data)

    def read(self, size: int) -> bytes | None:
        is_over = self._ready_at is not None and self._clock.now >= self._ready_at
        if is_over and self._at >= 0xF3 and not self._finish(self._ready_at or 0.0):
            return None
        return bytes(self.registers[self._at : self._at + size])

    def _finish(self, when: float) -> bool:
        registers, self._ready_at = self.registers, None
        registers[0xF3], registers[0xF4] = 0, registers[0xF4] & 0xFC
        celsius, hectopascals = self._sense("temperature", when), self._sense("pressure", when)
        percent = self._sense("humidity", when) if self._measures_humidity else 0
        if celsius is None or hectopascals is None or percent is None:
            return False
        warmth = _code_for(celsius * 5120, self.fine, 20)
        fine = self.fine(warmth)
        weight = _code_for(-100 * hectopascals, lambda code: -self.pascals(code, fine), 20)
        for at, code, is_on in ((0xF7, weight, 0x1C), (0xFA, warmth, 0xE0)):
            if registers[0xF4] & is_on:
                registers[at : at + 3] = struct.pack(">I", code << 4)[1:]
        if self._measures_humidity:
            wet = _code_for(percent, lambda code: self.percent(code, fine), 16)
            registers[0xFD:0xFF] = struct.pack(">H", wet)
        return True

    def fine(self, code: int) -> float:
        t1, t2, t3 = self.T
        rise = code / 16384 - t1 / 1024
        return rise * t2 + (rise / 8) ** 2 * t3

    def pascals(self, code: int, fine: float) -> float:
        p1, p2, p3, p4, p5, p6, p7, p8, p9 = self.P
        v = fine / 2 - 64000
        offset = (v * v * p6 / 2**15 + 2 * v * p5) / 4 + p4 * 2**16
        divisor = (1 + (p3 * v * v / 2**19 + p2 * v) / 2**34) * p1
        p = (2**20 - code - offset / 4096) * 6250 / divisor
        return p + (p9 * p * p / 2**31 + p * p8 / 2**15 + p7) / 16

    def percent(self, code: int, fine: float) -> float:
        h1, h2, h3, h4, h5, h6 = self.H
        v = fine - 76800
        gain = h2 / 2**16 * (1 + h6 / 2**26 * v * (1 + h3 / 2**26 * v))
        h = (code - h4 * 64 - h5 / 2**14 * v) * gain
        return h * (1 - h1 * h / 2**19)
