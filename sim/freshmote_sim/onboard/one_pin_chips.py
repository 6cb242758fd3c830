"""Stand-ins for the DS18B20 and the DHT22. A new one has just been powered.

`sense(quantity, when)` gives what there was to measure at that time. If it gives None, the chip's
answer is lost on the wire.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Sense = Callable[[str, float], float | None]


def _with_crc(data: bytes) -> bytes:
    register = 0
    for bit in range(8 * len(data)):
        feedback = (register ^ data[bit >> 3] >> (bit & 7)) & 1
        register = register >> 1 ^ 0x8C * feedback
    return data + bytes([register])


class Ds18b20:
    BUS = "onewire"

    def __init__(self, clock: "Any", sense: "Sense") -> None:
        self._clock, self._sense = clock, sense
        self.rom = b"\x28\x01\x02\x03\x04\x00\x00"
        self.scratchpad = bytearray(b"\x50\x05\x4b\x46\x7f\xff\x0c\x10")  # 85 degrees
        self._ready_at: float | None = None
        self._heard: bytes | None = None  # since the last reset
        self._answer = b""

    def reset(self) -> bool:
        self._heard, self._answer = b"", b""
        return True

    def write(self, byte: int) -> None:
        if self._heard is None:
            return
        heard = self._heard = self._heard + bytes([byte])
        if heard == b"\x33":
            self._answer = _with_crc(self.rom)
        elif heard == b"\xcc\x44":
            self._ready_at = self._clock.now + 0.75 / (8 >> (self.scratchpad[4] >> 5))
        elif heard == b"\xcc\xbe":
            self._answer = _with_crc(bytes(self.scratchpad)) if self._catch_up() else b""
        elif heard[:2] == b"\xcc\x4e" and len(heard) == 5:
            self.scratchpad[2:5] = heard[2:4] + bytes([byte & 0x60 | 0x1F])

    def read(self) -> int:
        byte, self._answer = (self._answer or b"\xff")[0], self._answer[1:]
        return byte

    def _catch_up(self) -> bool:
        """Until a conversion ends, the scratchpad keeps what it had."""
        if self._ready_at is None or self._clock.now < self._ready_at:
            return True
        celsius, self._ready_at = self._sense("temperature", self._ready_at), None
        if celsius is not None:
            word = round(min(max(celsius, -55), 125) * 16) & 0xFFFF
            self.scratchpad[:2] = bytes([word & 0xFF, word >> 8])
            self.scratchpad[6] = 0x10 - (word & 15)
        return celsius is not None


class Dht22:
    """It answers a request with what it measured at the one before, and then rests for 2 s."""

    BUS = "dht"

    def __init__(self, clock: "Any", sense: "Sense", warm_up: float = 1.0) -> None:
        self._clock, self._sense = clock, sense
        self._low_since: float | None = None
        self._rests_until = clock.now + warm_up
        self._measured_at: float | None = None
        self._answers_for: float | None = None

    def pull(self, is_high: bool) -> bool:
        """The board pulls the line low, or lets it go. Returns whether the chip then answers."""
        now, since = self._clock.now, self._low_since
        self._low_since = None if is_high else now
        if not is_high or since is None or now - since < 0.001 or now < self._rests_until:
            return False
        self._answers_for, self._measured_at, self._rests_until = self._measured_at, now, now + 2
        return True

    def answer(self) -> bytes | None:
        if self._answers_for is None:
            return bytes(5)
        celsius = self._sense("temperature", self._answers_for)
        percent = self._sense("humidity", self._answers_for)
        if celsius is None or percent is None:
            return None
        tenths, wet = round(min(max(celsius, -40), 80) * 10), round(min(max(percent, 0), 100) * 10)
        word = abs(tenths) | (0x8000 if tenths < 0 else 0)
        data = bytes([wet >> 8, wet & 0xFF, word >> 8, word & 0xFF])
        return data + bytes([sum(data) & 0xFF])
