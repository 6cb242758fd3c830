"""Bosch's BME280 and BMP280. `values` has 1/5120 degree, 1/16 Pa, and 1/1024 percent of humidity.

The datasheet's integer formulas pass 2**30, where MicroPython allocates. These are its
floating-point ones, scaled to stay below that.
"""

import micropython
from micropython import const

from .i2c import Device

_BME280 = const(0x60)
_BMP280 = (0x56, 0x57, 0x58)
# Pairs of register and value: sleep, no filter, then one forced measurement with no oversampling.
_MEASURE = b"\xf4\x00\xf5\x00\xf4\x25"
_MEASURE_WITH_HUMIDITY = b"\xf4\x00\xf5\x00\xf2\x01\xf4\x25"
_MEASURED = const(0x24)  # ctrl_meas once the chip sleeps again; 0 after a loss of power
_BUSY = const(0x09)


def _times(a: int, b: int) -> int:
    """a * b >> 14, for a `b` of 16 bits."""
    return (a >> 14) * b + ((a & 0x3FFF) * b >> 14)


def _unsigned(data: bytearray, at: int) -> int:
    return data[at + 1] << 8 | data[at]


def _signed(data: bytearray, at: int) -> int:
    return (_unsigned(data, at) ^ 0x8000) - 0x8000


def _signed_byte(byte: int) -> int:
    return (byte ^ 0x80) - 0x80


def _twenty_bits(data: bytearray, at: int) -> int:
    return data[at] << 12 | data[at + 1] << 4 | data[at + 2] >> 4


@micropython.native
def temperature(raw: int, trim: bytearray) -> int:
    """The datasheet's t_fine. `trim` has the registers from 0x88 on."""
    rise = raw - (_unsigned(trim, 0) << 4)
    return _times(rise, _signed(trim, 2)) + (_times(_times(rise, rise >> 4), _signed(trim, 4)) >> 2)


@micropython.native
def pressure(raw: int, fine: int, trim: bytearray) -> int:
    """0 if the chip's numbers make no sense."""
    warmth = (fine >> 1) - 64000
    square = _times(warmth, warmth >> 2)
    offset = _times(square << 5, _signed(trim, 16)) + _times(warmth << 5, _signed(trim, 14))
    rest = ((0x100000 - raw) << 4) - offset - (_signed(trim, 12) << 8)
    drift = (_times(square, _signed(trim, 10)) >> 1) + _times(warmth << 2, _signed(trim, 8))
    divisor = _times(0x400000 + drift, _unsigned(trim, 6))
    if not 0 < rest < divisor + (divisor >> 2):
        return 0
    ratio = 0
    for _ in range(5):  # long division, to 20 bits after the point
        rest <<= 4
        ratio = (ratio << 4) + rest // divisor
        rest %= divisor
    linear = _times(ratio, 25000)
    pascals = linear >> 4
    bend = _times(_times(pascals, pascals >> 1) >> 2, _signed(trim, 22))
    return linear + bend + (_times(pascals, _signed(trim, 20)) >> 1) + _signed(trim, 18)


@micropython.native
def humidity(raw: int, fine: int, h1: int, trim: bytearray) -> int:
    """`trim` has the registers from 0xE1 on."""
    h4 = _signed_byte(trim[3]) * 16 + (trim[4] & 15)
    h5 = _signed_byte(trim[5]) * 16 + (trim[4] >> 4)
    warmth = fine - 76800
    uncertainty_index = (raw - h4 * 64) * 16 - _times(warmth * 16, h5)
    drift = _times(warmth * _signed_byte(trim[6]) >> 6, 0x4000 + (warmth * trim[2] >> 12))
    uncertainty_index += _times(uncertainty_index, drift >> 5) >> 1
    linear = min(max(_times(uncertainty_index * 16, _signed(trim, 0)), 0), 0x1FFFF)
    return min(linear - _times(_times(linear, linear >> 1), h1), 100 * 1024)


class Chip:
    def __init__(self, settings: dict) -> None:
        self._device = Device(settings["kind"].upper(), settings)
        self._has_humidity = settings["kind"] == "bme280"
        self._id = bytearray(1)
        self._data = bytearray(12 if self._has_humidity else 10)  # from `status` on
        self._trim = bytearray(26)
        self._humidity_trim = bytearray(7)
        self.values = [0, 0, 0]

    def start(self) -> None:
        self._identify()
        self._device.write(_MEASURE_WITH_HUMIDITY if self._has_humidity else _MEASURE)

    @micropython.native
    def collect(self) -> None:
        data, trim = self._data, self._trim
        self._read(b"\xf3", data)
        self._read(b"\x88", trim)  # every time, since another chip may have been plugged in
        if self._has_humidity:
            self._read(b"\xe1", self._humidity_trim)
        self._identify()  # there is no CRC, and a wire that came off meanwhile reads as ones
        if data[0] & _BUSY or data[1] != _MEASURED:
            raise OSError(self._device.name + "did not finish measuring; check its supply")
        fine = self._within(temperature(_twenty_bits(data, 7), trim), -41 * 5120, 86 * 5120)
        self.values[0] = fine
        sixteenths = pressure(_twenty_bits(data, 4), fine, trim)
        self.values[1] = self._within(sixteenths, 29_000 * 16, 111_000 * 16)
        if self._has_humidity:
            self.values[2] = humidity(data[10] << 8 | data[11], fine, trim[25], self._humidity_trim)

    @micropython.native
    def _within(self, value: int, lowest: int, highest: int) -> int:
        if not lowest <= value <= highest:
            raise OSError(self._device.name + "gave a value outside its range; check its wiring")
        return value

    def _read(self, register: bytes, data: bytearray) -> None:
        self._device.write(register)
        self._device.read(data)

    @micropython.native
    def _identify(self) -> None:
        self._read(b"\xd0", self._id)
        if self._id[0] == _BME280:
            return
        if self._id[0] not in _BMP280:
            raise OSError(self._device.name + "is another kind of chip, or a wire is loose")
        if self._has_humidity:
            raise OSError(self._device.name + 'is a BMP280, with no humidity; set kind = "bmp280"')
