"""The motes' reports on their sensors, as the firmware's diagnosis/checks.py lays them out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from .arrays import Floats, Indices

_layout = stock_firmware().diagnosis.checks


def scale_of(number: Any) -> Floats:
    return np.exp2(np.multiply(number, 2 / 3))


def largest_of_class(number: Any) -> Floats:
    """The inverse of the firmware's size_class()."""
    number = np.asarray(number, np.int64)
    return np.where(number < 8, number, np.ldexp(5.0 + number % 4, number // 4 - 1))


@dataclass(frozen=True)
class Diagnosis:
    """The methods take `reports`, (..., half-words): all that one node holds. They give
    (..., readings), with `ok` and nothing added for an input."""

    tables: list[Indices]  # each node's; empty if it has no sensor
    report_at: Indices  # (readings,): where its node's report starts; -1 for an input
    status_at: Indices  # (readings,)
    units: Floats  # (readings,): the worth of one in a reported size
    # By silence, as the firmware's rule/fusion.py numbers them: the places in the reports of its
    # sensors' rounds since a sound reading. The least of those may lengthen it.
    watches: dict[int, list[int]]
    ignores_gate: bool
    max_age: int

    def _statuses(self, reports: Any) -> Indices:
        return np.where(self.report_at < 0, 0, reports[..., self.status_at]).astype(np.int64)

    def health(self, reports: Any, uptimes: Any) -> Indices:
        """As formats.HEALTHS numbers them. The sensors of a node that is not heard are silent."""
        ages = reports[..., self.report_at]
        silences = np.where(ages == _layout.NEVER, np.expand_dims(uptimes, -1), ages)
        is_unheard = (silences > self.max_age) & (self.report_at >= 0)
        return np.where(is_unheard, formats.SILENT, self._statuses(reports) & _layout.HEALTH_MASK)

    def scales(self, reports: Any) -> Floats:
        """The factor on the model's variances that each sensor's innovations call for."""
        return scale_of(self._statuses(reports) >> _layout.SCALE_SHIFT & _layout.SCALES)

    def biases(self, reports: Any) -> Floats:
        """In the readings' units: an error of each sensor that does not average out, which the
        error bars take as one more standard deviation."""
        return largest_of_class(self._statuses(reports) >> _layout.BIAS_SHIFT) * self.units

    def lengthened(self, silences: Any, reports: Any) -> Indices:
        """The sources' silences, (..., sources), counted from their last sound readings; and then
        those of the single sensors that have weights of their own."""
        count = self.silence_count(silences.shape[-1])
        found = np.zeros((*silences.shape[:-1], count), np.int64)
        found[..., : silences.shape[-1]] = silences
        for number, places in self.watches.items():
            found[..., number] = np.maximum(found[..., number], reports[..., places].min(axis=-1))
        return found

    def silence_count(self, sources: int) -> int:
        return max(sources, 1 + max(self.watches, default=0))

    @property
    def watch_table(self) -> list[int]:
        return [n for j, places in self.watches.items() for n in (j, len(places), *places)]
