"""Stands in for `machine.mem32`, with the registers that stop each chip's watchdog."""

import sys

_NEVER_MS = 10**15
# From the pico-sdk: WATCHDOG_BASE, at which CTRL lies, and the alias that clears bits.
_RP2_CLEAR = {"RP2040": 0x4005B000, "RP2350": 0x400DB000}
_RP2_ENABLE = 1 << 30
# From ESP-IDF: timer group 0, with TIMG_WDTCONFIG0_REG and TIMG_WDTWPROTECT_REG.
_ESP32_GROUP = {"ESP32": 0x3FF5F000, "ESP32-S3": 0x6001F000, "ESP32-C3": 0x6001F000}
_CONFIG, _PROTECT, _KEY = 0x48, 0x64, 0x50D83AA1
_ESP32_ENABLE = 1 << 31
_STAGES = 0x3803_8000  # an interrupt, then a reset of the system


class Registers:
    def __init__(self, machine: str) -> None:
        self._chip = machine.rpartition(" ")[2]
        self._is_unlocked = False

    def __getitem__(self, address: int) -> int:
        self._require(address, _CONFIG)
        return _STAGES - _ESP32_ENABLE  # mem32 reads are signed

    def __setitem__(self, address: int, value: int) -> None:
        if address == _RP2_CLEAR.get(self._chip):
            if value & _RP2_ENABLE:
                self._stop_watchdog()
        elif self._require(address, _CONFIG, _PROTECT) == _PROTECT:
            self._is_unlocked = value == _KEY
        elif self._is_unlocked and value & 0xFFFFFFFF == _STAGES:
            self._stop_watchdog()

    def _require(self, address: int, *offsets: int) -> int:
        if self._chip not in _ESP32_GROUP or address - _ESP32_GROUP[self._chip] not in offsets:
            raise SystemExit  # a stray access is a fault, which no handler sees
        return address - _ESP32_GROUP[self._chip]

    def _stop_watchdog(self) -> None:
        sys.stderr.write("watchdog %d\n" % _NEVER_MS)
