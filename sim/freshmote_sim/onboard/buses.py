"""Stand-ins for `onewire`, `dht`, `machine.SoftI2C` and the pins under them.

Each call takes the time that MicroPython's own takes, and talks to the chips that are wired there.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_ENODEV, _ETIMEDOUT = 19, 110


class Wiring:
    """`chips` are by (pin,) or (sda, scl, address). `fit(bus, place)` may supply a missing one."""

    def __init__(self, clock: "Any", fit: "Callable[[str, tuple], Any] | None" = None) -> None:
        self.clock = clock  # with `now` and spend(), in seconds
        self.chips: "dict[tuple, Any]" = {}
        self.stuck_low: "set[int]" = set()  # pins
        self._fit = fit

    def chip(self, bus: str, place: tuple) -> "Any":
        if self._fit and place not in self.chips:
            self.chips[place] = self._fit(bus, place)
        chip = self.chips.get(place)
        return chip if chip is not None and bus == chip.BUS else None

    def pin_class(self, plain: "Any") -> "Any":
        """`plain`, but a DHT22 sees what is written to it."""
        wiring = self

        class Pin(plain):
            def value(self, level: object = None) -> int:
                is_line = level is not None and self.mode == self.OPEN_DRAIN
                if is_line and (chip := wiring.chip("dht", (self.name,))):
                    chip.pull(bool(level))
                return super().value(level)

        return Pin

    # This object also serves as the modules `onewire` and `dht`.

    def OneWire(self, pin: "Any") -> "OneWire":
        return OneWire(self, pin.name)

    def DHT22(self, pin: "Any") -> "Dht":
        return Dht(self, pin.name)

    def SoftI2C(
        self, scl: "Any", sda: "Any", *, freq: int = 400_000, timeout: int = 50_000
    ) -> "I2c":
        return I2c(self, sda.name, scl.name, freq, timeout)


class OneWire:
    def __init__(self, wiring: Wiring, pin: int) -> None:
        self._wiring, self._pin = wiring, pin

    def _chip(self, microseconds: int) -> "Any":
        self._wiring.clock.spend(microseconds / 1e6)
        is_stuck = self._pin in self._wiring.stuck_low
        return None if is_stuck else self._wiring.chip("onewire", (self._pin,))

    def reset(self) -> bool:
        """A line that is stuck low looks like a chip's answer."""
        chip = self._chip(960)
        return chip.reset() if chip else self._pin in self._wiring.stuck_low

    def writebyte(self, byte: int) -> None:
        if chip := self._chip(8 * 70):
            chip.write(byte)

    def readbyte(self) -> int:
        chip = self._chip(8 * 70)
        return chip.read() if chip else 0 if self._pin in self._wiring.stuck_low else 0xFF

    def crc8(self, data: bytes) -> int:
        remainder = 0
        for byte in data:
            remainder ^= byte
            for _ in range(8):
                remainder = remainder >> 1 ^ (0x8C if remainder & 1 else 0)
        return remainder


class Dht:
    def __init__(self, wiring: Wiring, pin: int) -> None:
        self._wiring, self._pin = wiring, pin
        self.buf = bytearray(5)

    def measure(self) -> None:
        wiring = self._wiring
        chip = None if self._pin in wiring.stuck_low else wiring.chip("dht", (self._pin,))
        wiring.clock.spend(0.250)
        if chip:
            chip.pull(False)
        wiring.clock.spend(0.018)
        frame = chip.answer() if chip and chip.pull(True) else None
        if frame is None:
            raise OSError(_ETIMEDOUT)
        wiring.clock.spend(0.005)
        self.buf[:] = frame
        if sum(frame[:4]) & 0xFF != frame[4]:
            raise Exception("checksum error")


class I2c:
    def __init__(self, wiring: Wiring, sda: int, scl: int, hertz: int, timeout_us: int) -> None:
        self._wiring, self._sda, self._scl = wiring, sda, scl
        self._hertz, self._timeout = hertz, timeout_us / 1e6

    def _clock_out(self, size: int) -> None:
        # Nine bits a byte, and the bit-banging is slower than its nominal rate.
        self._wiring.clock.spend(size * 13 / self._hertz)

    def _addressed(self, address: int) -> "Any":
        """None if SDA is stuck low: then every byte is acknowledged, and reads as 0."""
        if self._scl in self._wiring.stuck_low:
            self._wiring.clock.spend(self._timeout)
            raise OSError(_ETIMEDOUT)
        self._clock_out(1)
        if self._sda in self._wiring.stuck_low:
            return None
        chip = self._wiring.chip("i2c", (self._sda, self._scl, address))
        if chip is None or not chip.acknowledges():
            raise OSError(_ENODEV)
        return chip

    def writeto(self, address: int, data: bytes) -> int:
        """Returns how many bytes were acknowledged."""
        chip = self._addressed(address)
        self._clock_out(len(data))
        return chip.write(bytes(data)) if chip else len(data)

    def readfrom_into(self, address: int, data: bytearray) -> None:
        chip = self._addressed(address)
        answer = chip.read(len(data)) if chip else bytes(len(data))
        if answer is None:
            raise OSError(_ENODEV)
        self._clock_out(len(data))
        data[:] = answer
