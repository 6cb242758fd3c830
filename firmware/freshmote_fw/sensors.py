"""Readings from the board. The kernel turns raw values into counts, by a table from the host."""

from array import array
from binascii import unhexlify

from .buffers import copy

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .contracts import Kernel

_LARGEST = 0x3FFFFFFF


def _source(spec: dict) -> "Callable":
    way = spec["way"]
    if way == "function":
        return getattr(__import__(spec["module"]), spec["function"])
    if way in ("raw_temperature", "mcu_temperature"):
        return getattr(__import__("esp32"), way)
    machine = __import__("machine")
    if way == "core_temp":
        return machine.ADC(machine.ADC.CORE_TEMP).read_u16
    adc = machine.ADC(machine.Pin(spec["pin"]))  # a bare number would leave the pad's pull on
    if way == "read_uv":
        adc.atten(machine.ADC.ATTN_11DB)
    return getattr(adc, way)


class Sensors:
    """The work vector is: raw values, a constant for the offsets, then the readings."""

    def __init__(self, settings: dict, kernel: "Kernel") -> None:
        self._sources = [_source(spec) for spec in settings["sources"]]
        self._gains: list[int] = [spec["gain"] for spec in settings["sources"]]
        self._table = bytearray(unhexlify(settings["table"]))
        self._kernel = kernel
        self._count = len(self._sources)
        self._work = array("i", [1 << 30] * (2 * self._count + 1))

    def read_into(self, work: object, at: int) -> bool:
        # A value that saturates is far outside the plant's range: a broken sensor, not news.
        if not self._sample() or self._kernel(0, len(self._table), self._table, self._work):
            return False
        copy(work, at, self._work, 4 * self._count + 4, 4 * self._count)
        return True

    def _sample(self) -> bool:
        for i in range(self._count):
            raw = self._raw(i)
            if raw is None or not -_LARGEST <= raw <= _LARGEST:
                return False
            self._work[i] = raw
        return True

    def _raw(self, i: int) -> int | None:
        try:
            return self._scaled(i)
        except Exception:  # the user's function, or a driver: either way the round goes on
            return None

    def _scaled(self, i: int) -> int | None:
        raw = self._sources[i]()
        return None if raw is None else int(raw * self._gains[i])
