"""What the user's own code on a mote sees. This class is public (docs/reference/python.md)."""

import micropython
from micropython import const

from . import formats
from .arithmetic import small_float
from .arithmetic.buffers import get16
from .mote import Mote
from .rule.error_bars import ErrorBars
from .rule.index import OMEGA

_HEALTH_MASK = const(7)  # of a status, as in diagnosis/checks.py, which only sources carry


class Estimate:
    """Passed to the app's on_round(). States, sources and sensors go by name or by number."""

    SATURATED = formats.SATURATED
    PAST_CERTIFIED_AGE = formats.PAST_CERTIFIED_AGE
    PAST_SAFE_GAP = formats.PAST_SAFE_GAP
    REJOINING = formats.REJOINING
    NO_READING = formats.NO_READING
    RADIO_DOWN = formats.RADIO_DOWN
    READING_SET_ASIDE = formats.READING_SET_ASIDE
    GAVE_UP = formats.GAVE_UP
    CLOCK_IN_DOUBT = formats.UNSYNCHRONISED

    def __init__(self, mote: Mote, config: dict) -> None:
        self.states: list[str] = config["states"]
        self.sources: list[str] = config["sources"]
        self.sensors: list[str] = config.get("sensor_names", [])
        self.health = 0  # the flags above, as of the readings that the estimate holds
        self._mote = mote
        self._units = config["units"]
        self._offsets = config["offsets"]
        self._decimals: list = config.get("decimals", [])
        self._reports: list = config.get("reports", [])
        path = config.get("error_bars")
        self._error_bars = ErrorBars(path, mote.observer) if path else None
        self._inputs = config.get("inputs", {})

    @property
    def round(self) -> int:
        return self._mote.round

    def value(self, state: str | int) -> float:
        """In the state's own units. A float, so this allocates, unlike int_value()."""
        i = _place(self.states, state)
        counts = self._mote.observer.work[self._mote.image.x_at // 4 + i]
        return counts * self._units[i] + self._offsets[i]

    def deviation(self, state: str | int) -> float:
        """The standard deviation of value(state)."""
        return small_float.as_float(self._deviation(state))

    @micropython.native
    def int_value(self, state: str | int, decimals: int) -> int:
        """value(state) * 10**decimals, rounded. It allocates nothing."""
        i = _place(self.states, state)
        divisor = self._divisor(i, decimals)
        _, worth, offset = self._decimals[i]
        work, at = self._mote.observer.work, self._mote.image.x_at + 4 * i
        # In parts, since neither the counts nor their product with the worth is a small int.
        high, low = (get16(work, at + 2) ^ 0x8000) - 0x8000, get16(work, at)
        upper, lower = worth >> 14, worth & 0x3FFF
        finest = offset + high * upper + (((high * lower) + (low * upper >> 2) + 0x2000) >> 14)
        return (finest + (divisor >> 1)) // divisor if divisor else 0

    @micropython.native
    def int_deviation(self, state: str | int, decimals: int) -> int:
        """deviation(state) * 10**decimals, rounded up. It allocates nothing."""
        self._divisor(_place(self.states, state), decimals)
        size = self._deviation(state)
        step = small_float.number(10, 0) if decimals > 0 else small_float.number(13107, -17)
        for _ in range(abs(decimals)):
            size = small_float.times(size, step)
        return small_float.ceiling(size)

    @micropython.native
    def _divisor(self, i: int, decimals: int) -> int:
        """From the finest decimal of state i to the one that is asked for; 0 if that is vast."""
        most = self._decimals[i][0]
        if not isinstance(decimals, int) or decimals > most:
            raise ValueError(
                "decimals must be a whole number, and at most %d for %s" % (most, self.states[i])
            )
        if most - decimals > 9:
            return 0
        divisor = 1
        for _ in range(most - decimals):
            divisor *= 10
        return divisor

    @micropython.native
    def _deviation(self, state: str | int) -> int:
        if not self._error_bars:
            raise ValueError("this board has no error bars; run `freshmote flash` again")
        return self._error_bars.deviation(_place(self.states, state))

    @micropython.native
    def sensor_health(self, sensor: str | int) -> str:
        """One of "ok", "silent", "stuck", "outvoted" and "suspect". It allocates nothing."""
        observer = self._mote.observer
        if not observer.reports:
            raise ValueError("sensor_health() needs diagnose = true in the scenario's [observer]")
        report_at, status_at = self._reports[_place(self.sensors, sensor)]
        age = observer.reports.held[report_at]
        if (observer.freshness.rounds_up if age == OMEGA else age) > observer.image.max_age:
            return formats.HEALTHS[formats.SILENT]
        return formats.HEALTHS[observer.reports.held[status_at] & _HEALTH_MASK]

    def set_input(self, name: str, value: float) -> None:
        """Give an input that this mote knows, in its own units. It holds until it is set again."""
        if name not in self._inputs:
            known = ", ".join(self._inputs) or "none"
            raise ValueError(
                "this mote does not set the input " + repr(name) + "; it sets " + known
            )
        if value != value:
            raise ValueError("the input " + repr(name) + " must be a number, not nan")
        row, unit, zero = self._inputs[name]
        counts = round(max(-4e9, min(4e9, (value - zero) / unit)))
        # Clamped again as an int: a board's float cannot hold 2**31 - 1.
        self._mote.observer.readings.hold(row, min(formats.FULL_SCALE, counts))

    def age(self, source: str | int) -> int | None:
        """How many rounds old the news of that source is; None if it was never heard."""
        j = self.sources.index(source) if isinstance(source, str) else source
        age = self._mote.observer.freshness.ages[j]
        return None if age == OMEGA else age


@micropython.native
def _place(names: list[str], which: str | int) -> int:
    if isinstance(which, str):
        if which not in names:
            raise ValueError(repr(which) + " is not one of " + ", ".join(names))
        return names.index(which)
    if not -len(names) <= which < len(names):
        raise IndexError("there are only " + str(len(names)))
    return which % len(names)
