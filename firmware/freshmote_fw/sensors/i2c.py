"""One chip on an I2C bus. SoftI2C works on any pins, and keeps no state that a fault could jam."""

import machine
import micropython
from micropython import const

_HERTZ = const(100_000)
_STRETCH_US = const(200)  # none of these chips holds the clock, so a longer wait is a short circuit


class Device:
    def __init__(self, part: str, settings: dict) -> None:
        sda, scl = (
            machine.Pin(pin, machine.Pin.OPEN_DRAIN, machine.Pin.PULL_UP, value=1)
            for pin in settings["pins"]
        )
        self._bus = machine.SoftI2C(scl=scl, sda=sda, freq=_HERTZ, timeout=_STRETCH_US)
        self._address: int = settings["address"]
        self.name = "the %s at address 0x%02x " % (part, self._address)

    @micropython.native
    def write(self, data: bytes) -> None:
        try:
            if self._bus.writeto(self._address, data) == len(data):
                return
        except OSError:
            pass
        raise self._silence()

    @micropython.native
    def read(self, data: bytearray) -> None:
        try:
            self._bus.readfrom_into(self._address, data)
            return
        except OSError:
            pass
        raise self._silence()

    def _silence(self) -> OSError:
        return OSError(self.name + "does not answer; check sda, scl, address and kind")
