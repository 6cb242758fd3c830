"""A DHT22. `values` has tenths of a degree, and tenths of a percent of humidity.

The chip answers each request with what it measured at the one before. So start() makes a bare
request, whose answer nobody reads, and collect() gets a value that is seconds old, not a round.
"""

import time

import machine
import micropython
from micropython import const

_REQUEST_US = const(1500)  # the chip needs 1 ms


class Chip:
    def __init__(self, settings: dict) -> None:
        number = settings["pins"][0]
        self._pin = machine.Pin(number, machine.Pin.OPEN_DRAIN, machine.Pin.PULL_UP, value=1)
        self._driver = __import__("dht").DHT22(self._pin)
        self._name = "the DHT22 on pin %d " % number
        self.values = [0, 0]

    def start(self) -> None:
        self._pin.value(0)
        time.sleep_us(_REQUEST_US)
        self._pin.value(1)

    @micropython.native
    def collect(self) -> None:
        self._measure()
        data = self._driver.buf  # the driver's own decoding makes floats
        humidity = data[0] << 8 | data[1]
        temperature = data[2] << 8 | data[3]
        if temperature >= 0xC000:  # some chips send two's complement,
            temperature -= 0x10000
        elif temperature >= 0x8000:  # and the others a sign bit
            temperature = 0x8000 - temperature
        if humidity > 1000 or not -400 <= temperature <= 800 or not (humidity or temperature):
            raise OSError(self._name + "gave a value that no DHT22 measures; is it a DHT11?")
        self.values[0] = temperature
        self.values[1] = humidity

    @micropython.native
    def _measure(self) -> None:
        try:
            self._driver.measure()
            return
        except OSError:
            problem = "does not answer"
        except Exception:
            problem = "fails its checksum"
        raise OSError(self._name + problem + "; check its wiring and its pull-up")
