"""When a mote starts and collects each sensor chip's conversion. Times are in milliseconds.

A step's lead is how long before its round it begins. Collections fill the last eighth of a round,
in which no frame is sent. Each start comes as late as lets its conversion end by then.
"""

import math
from dataclasses import dataclass
from itertools import count

from ..._scenario.chips import CHIPS
from ..._scenario.model import Model, Sensor

_QUIET_SHARE = 1 / 8  # at each end of a round, as standalone.py divides it
_SLACK_SHARE, _LEAST_SLACK, _MOST_SLACK = 1 / 64, 2, 50  # for a step that begins late
_LONGEST_CYCLE = 5000  # between readings; it is more than any chip needs


@dataclass(frozen=True)
class Conversion:
    sensor: Sensor  # any of those that the chip feeds
    every: int
    start_lead: int
    collect_lead: int


class Conversions:
    """The board is busy for `update_s` at the start of a round, and for `closing_s` at its end."""

    def __init__(
        self, model: Model, node: int, update_s: float = 0.0, closing_s: float = 0.0
    ) -> None:
        self._closing_ms = math.ceil(closing_s * 1000)
        self._period, self._update_ms = model.period, update_s * 1000
        chips: dict[object, tuple[Sensor, int]] = {}
        everies = model.plant.every[model.readings_of(node)].tolist()
        for sensor, every in zip(model.nodes[node].sensors, everies, strict=False):
            if sensor.bus:
                chips[sensor.chip] = sensor, math.gcd(every, chips.get(sensor.chip, (0, 0))[1])
        # The quickest are collected last, so that they wait for no slow one.
        self._chips = sorted(chips.values(), key=lambda chip: CHIPS[chip[0].kind].collect_ms)

    @property
    def busy_seconds(self) -> float:
        """In a round in which every chip is read."""
        chips = [CHIPS[sensor.kind] for sensor, _ in self._chips]
        return sum(chip.start_ms + chip.collect_ms for chip in chips) / 1000

    @property
    def mean_busy_seconds(self) -> float:
        chips = [(CHIPS[sensor.kind], every) for sensor, every in self._chips]
        return sum((chip.start_ms + chip.collect_ms) / every for chip, every in chips) / 1000

    @property
    def steps_per_round(self) -> float:
        """Starts and collections, on average."""
        return sum(2 / every for _, every in self._chips)

    @property
    def modules(self) -> list[str]:
        drivers = {name for sensor, _ in self._chips for name in CHIPS[sensor.kind].modules}
        return ["schedule", *sorted(drivers)] if drivers else []

    def plan(self) -> list[Conversion] | None:
        """None if the period is too short."""
        return self._plan(self._period, 1) if self._chips else []

    def problem(self) -> str | None:
        if self.plan() is not None:
            return None
        # Periods of two digits, from the first that is longer than the present one.
        periods = (float(f"{10 + n % 90}e{n // 90 - 3}") for n in count())
        enough = next(p for p in periods if p > self._period and self._plan(p, 1))
        kinds = " and ".join(dict.fromkeys(sensor.kind for sensor, _ in self._chips))
        problem = f"cannot read its {kinds} in a period of {self._period:g} s; "
        problem += f"set period = {enough:g} or more"
        rarest = math.ceil(_LONGEST_CYCLE / 1000 / self._period) + 2
        if self._plan(self._period, rarest):
            every = next(m for m in range(2, rarest + 1) if self._plan(self._period, m))
            problem += f", or every = {every} for those rows"
        return problem

    def _plan(self, period_s: float, least_every: int) -> list[Conversion] | None:
        period = math.floor(period_s * 1000)
        slack = min(max(math.ceil(period * _SLACK_SHARE), _LEAST_SLACK), _MOST_SLACK)
        collect_leads, window = [], slack
        for sensor, _ in self._chips:
            window += CHIPS[sensor.kind].collect_ms
            collect_leads.append(window + self._closing_ms)
        if window > period * _QUIET_SHARE:
            return None
        opening = math.ceil(max(period * _QUIET_SHARE, self._update_ms))
        taken = [(0, window + self._closing_ms), (period - opening, period)]  # as leads
        plan = []
        for (sensor, every), collect_lead in zip(self._chips, collect_leads, strict=True):
            chip, cycle = CHIPS[sensor.kind], max(every, least_every) * period
            # A tick each for the clock that times the conversion, and for the one that starts it.
            end = _free(collect_lead + chip.convert_ms + 2 + slack, chip.start_ms, taken, period)
            if end is None:
                return None
            start_lead = end + chip.start_ms
            rest = cycle - start_lead + collect_lead - chip.collect_ms - slack
            if start_lead > cycle or rest < chip.rest_ms:
                return None
            taken.append((end % period, end % period + chip.start_ms))
            plan.append(Conversion(sensor, every, start_lead, collect_lead))
        return plan


def _free(lead: int, length: int, taken: list[tuple[int, int]], period: int) -> int | None:
    """The least lead, from `lead` on, at which a step of that length can end."""
    for end in range(lead, lead + period):
        at = end % period
        if all(at + length <= low or high <= at for low, high in taken):
            return end
    return None
