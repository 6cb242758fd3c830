"""Where each node's report lies among those that a mote holds (the firmware's rule/reports.py)."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from freshmote_fw import formats

from .arrays import Floats


@dataclass(frozen=True)
class ReportLayout:
    """A report is its age, then any health (health.py), and then any raw readings."""

    sizes: dict[int, int] = field(default_factory=dict)  # by node, in half-words
    recorded_rounds: int = 0  # whose readings a report holds

    @property
    def bounds(self) -> list[int]:
        """Where each report starts, and where the last ends."""
        return list(accumulate(self.sizes.values(), initial=0))

    @property
    def starts(self) -> dict[int, int]:
        return dict(zip(self.sizes, self.bounds, strict=False))

    def readings(self, report: Any, count: int) -> Floats:
        """(recorded rounds, count), the latest first: the readings in one report, in counts.

        One that is missing is NaN. So is one that was clipped, since it is not what was read.
        """
        halves = np.array(report[len(report) - 2 * count * self.recorded_rounds :], "<u2")
        counts = halves.view("<u4").reshape(-1, count) + float(formats.NO_VALUE)
        return np.where(abs(counts) < formats.FULL_SCALE, counts, np.nan)
