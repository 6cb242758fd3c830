"""One DS18B20 on a pin. `values` has its temperature in sixteenths of a degree.

It uses `onewire` alone: `ds18x20` returns floats, and needs a search of the bus.
"""

import machine
import micropython
from micropython import const

_READ_ROM = b"\x33"
_CONVERT = b"\xcc\x44"
_READ_SCRATCHPAD = b"\xcc\xbe"
# Sets 12 bits, and marks the alarm bytes. A loss of power wipes the mark, which tells a
# power-up value from a real one on clones too. The chip's EEPROM is not written.
_SET_UP = b"\xcc\x4e\x5a\xa5\x7f"
_FAMILIES = (0x28, 0x22)  # the DS1822 has the same registers
_LOWEST = const(-55 * 16)
_HIGHEST = const(125 * 16)
_POWER_UP = const(85 * 16)


class Chip:
    def __init__(self, settings: dict) -> None:
        self._bus = __import__("onewire").OneWire(machine.Pin(settings["pins"][0]))
        self._name = "the DS18B20 on pin %d " % settings["pins"][0]
        self._rom = bytearray(8)
        self._scratchpad = bytearray(9)
        self.values = [0]

    def start(self) -> None:
        self._send(_SET_UP)
        self._send(_CONVERT)

    @micropython.native
    def collect(self) -> None:
        data = self._scratchpad
        self._read(_READ_ROM, self._rom)
        if self._rom[0] not in _FAMILIES:
            raise OSError(self._name + "is another kind of chip, or its line is stuck low")
        self._read(_READ_SCRATCHPAD, data)
        value = ((data[1] << 8 | data[0]) ^ 0x8000) - 0x8000
        is_marked = data[2] == _SET_UP[2] and data[3] == _SET_UP[3]
        if not is_marked or (value == _POWER_UP and data[6] == 0x0C):
            raise OSError(self._name + "gave its power-up value; check its supply")
        if not _LOWEST <= value <= _HIGHEST:
            raise OSError(self._name + "failed to convert; wire its VDD to 3.3 V")
        self.values[0] = value

    @micropython.native
    def _send(self, command: bytes) -> None:
        if not self._bus.reset():
            raise OSError(self._name + "does not answer; check its wiring and its pull-up")
        for byte in command:
            self._bus.writebyte(byte)

    @micropython.native
    def _read(self, command: bytes, data: bytearray) -> None:
        self._send(command)
        for i in range(len(data)):
            data[i] = self._bus.readbyte()
        if self._bus.crc8(data):
            raise OSError(self._name + "fails its CRC; check its wiring, and that it is alone")
