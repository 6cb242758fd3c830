"""Sensirion's SHT3x and SHT4x. `values` has the chip's words for temperature and humidity."""

import micropython

from .i2c import Device

# One measurement at the highest repeatability, and the words for 0% and 100% of humidity.
_FAMILIES = {"sht3x": (b"\x24\x00", 0, 65535), "sht4x": (b"\xfd", 3146, 55573)}


@micropython.native
def crc(word: int) -> int:
    remainder = word ^ 0xFF00
    for _ in range(16):
        remainder = remainder << 1 ^ (0x13100 if remainder & 0x8000 else 0)
    return remainder >> 8


class Chip:
    def __init__(self, settings: dict) -> None:
        self._device = Device("SHT" + settings["kind"][3:], settings)
        self._measure, self._driest, self._wettest = _FAMILIES[settings["kind"]]
        self._data = bytearray(6)
        self.values = [0, 0]

    def start(self) -> None:
        self._device.write(self._measure)

    @micropython.native
    def collect(self) -> None:
        self._device.read(self._data)
        self.values[0] = self._word(0)
        self.values[1] = min(max(self._word(3), self._driest), self._wettest)

    @micropython.native
    def _word(self, at: int) -> int:
        word = self._data[at] << 8 | self._data[at + 1]
        if crc(word) != self._data[at + 2]:
            raise OSError(self._device.name + "fails its CRC; check its wiring and its pull-ups")
        return word
