"""Stand-ins for a chip's pins, converter and thermometer."""


class Pin:
    IN = 0
    OUT = 1
    OPEN_DRAIN = 2
    PULL_UP = 1

    def __init__(self, name: object, mode: int = 0, pull: object = None, **more: object) -> None:
        self.name, self.mode = name, mode
        self._level = 0

    def value(self, level: object = None) -> int:
        if level is not None:
            self._level = int(bool(level))
        return self._level

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


class ADC:
    """Every pin is at 1.65 V, and the chip at 27 degrees."""

    CORE_TEMP = 4
    ATTN_11DB = 3

    def __init__(self, source: object) -> None:
        self._microvolts = 1_650_000 if isinstance(source, Pin) else 706_000

    def atten(self, attenuation: int) -> None:
        pass

    def read_uv(self) -> int:
        return self._microvolts

    def read_u16(self) -> int:
        code = self.read_uv() * 4096 // 3_300_000
        return code << 4 | code >> 8


class Esp32:
    def raw_temperature(self) -> int:
        return 81  # Fahrenheit

    def mcu_temperature(self) -> int:
        return 27
