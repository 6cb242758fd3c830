"""Readings from the board. The kernel turns raw values into counts, by a table from the host."""

from array import array
from binascii import unhexlify

import micropython

from .. import formats

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..contracts import Kernel, ptr8, ptr16
    from .schedule import Schedule

_LARGEST = 0x3FFFFFFF


def _source(spec: dict) -> "Callable":
    way = spec["way"]
    if way == "app":  # the user's code gives it, through Estimate.set_input
        return lambda: None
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
        self.schedule: Schedule | None = None  # for chips, whose conversions take time
        if settings.get("chips"):
            from . import schedule

            self.schedule = schedule.Schedule(settings)
        self._chips: list[int | None] = [spec.get("chip") for spec in settings["sources"]]
        self._sources = [
            self.schedule.source(spec) if self.schedule and "chip" in spec else _source(spec)
            for spec in settings["sources"]
        ]
        self._gains: list[int] = [spec["gain"] for spec in settings["sources"]]
        self._every: list[int] = [spec.get("every", 1) for spec in settings["sources"]]
        self._table = bytearray(unhexlify(settings["table"]))
        self._kernel = kernel
        self._count = len(self._sources)
        self._work = array("i", [formats.ONE] * (2 * self._count + 1))
        self._is_read = bytearray(self._count)
        # Per row: why its latest reading failed, or None.
        self.errors: list[Exception | None] = [None] * self._count

    def try_all(self) -> None:
        """Take one reading of each sensor, waiting as long as that takes, and fill `errors`."""
        self._try(None)
        if self.schedule is not None:
            for chip in self.schedule.convert_all():
                self._try(chip)

    def _try(self, chip: int | None) -> None:
        for i in range(self._count):
            if self._chips[i] == chip:
                self._sample(i, True)

    def follow_host(self, round_number: int) -> None:
        if self.schedule is not None:
            self.schedule.follow_host(round_number)

    @micropython.native  # as bytecode, its frame would come from the heap
    def read_into(self, work: object, at: int, round_number: int) -> bool:
        for i in range(self._count):
            self._sample(i, round_number % self._every[i] == 0)
        if self.schedule is not None:
            self.schedule.spend(round_number)
        self._kernel(0, len(self._table), self._table, self._work)
        return self._store(work, at)

    @micropython.native
    def _sample(self, i: int, is_due: bool) -> None:
        raw = self._raw(i) if is_due else None
        self._is_read[i] = raw is not None and -_LARGEST <= raw <= _LARGEST
        self._work[i] = raw if raw is not None and self._is_read[i] else 0

    @micropython.viper
    def _store(self, work: object, at: int) -> bool:
        count = int(self._count)
        counts = ptr16(self._work)
        w = ptr16(work)
        has_any = False
        for i in range(count):
            low = counts[2 * (count + 1 + i)]
            high = counts[2 * (count + 1 + i) + 1]
            if not ptr8(self._is_read)[i]:
                low = 0
                high = 0x8000
            else:
                has_any = True
                if high == 0x8000 and low == 0:  # clipped, and not to be taken for NO_VALUE
                    low = 1
            w[(at >> 1) + 2 * i] = low
            w[(at >> 1) + 2 * i + 1] = high
        return has_any

    @micropython.native
    def _raw(self, i: int) -> int | None:
        self.errors[i] = None
        try:
            return self._scaled(i)
        except Exception as error:  # the user's function, or a driver: the round goes on
            self.errors[i] = error
            return None

    def _scaled(self, i: int) -> int | None:
        raw = self._sources[i]()
        if isinstance(raw, Exception):  # a chip's, from before the round
            self.errors[i] = raw
            return None
        return None if raw is None else int(raw * self._gains[i])
