"""What one node held in one round, and what that says of each state."""

import time
import warnings
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware

from ..._design.candidate import Candidate
from ..._errors import FreshmoteWarning

ROUNDS_PER_ERA: int = stock_firmware().frame.ROUND_MASK + 1
_OMEGA: int = stock_firmware().index.OMEGA
_INFORMING_SHARE = 0.2  # as for the states that `design` lists under each source
_WIDEST_ERROR_BAR = 0.5  # of a state's range; a wider one leaves it anywhere within ±2σ


def now() -> float:
    """Seconds that never step back, and that go on while the computer is suspended if they can."""
    if (clock := getattr(time, "CLOCK_BOOTTIME", None)) is not None:
        return time.clock_gettime(clock)
    return time.monotonic()


def warn(message: str) -> None:
    warnings.warn(message, FreshmoteWarning, stacklevel=2)


@dataclass(frozen=True)
class Snapshot:
    """In the motes' own numbers."""

    node: str
    round: int
    began: float  # by now()
    counts: Sequence[int]
    ages: Sequence[int]
    levels: Sequence[int]
    read_out: int
    health: int = 0


# A way in yields several times a second: a snapshot, or else why there may be none.
Snapshots = Generator[Snapshot | str, None, None]


@dataclass(frozen=True)
class HeardRound:
    """In the user's units. An age is in rounds, and None for "never heard"."""

    node: str
    round: int
    time: datetime
    values: list[float]
    deviations: list[float]
    source_ages: list[int | None]
    ages: list[int | None]  # per state: that of its oldest informant
    is_fresh: list[bool]
    health: int


class Interpreter:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self._tables = candidate.build.images.tables
        informed = list(enumerate(candidate.informed_states))
        states = candidate.model.states
        self._informants = {0: [[j for j, names in informed if s in names] for s in states]}

    def _informants_of(self, read_out: int) -> list[list[int]]:
        """Per state, the sources that this read-out leans on."""
        if read_out not in self._informants:
            layout = self._candidate.layout
            matrix = self._candidate.fallbacks[read_out - 1][1]
            blocks = [*layout.blocks, layout.unseen]
            shares = np.array([(matrix[:, b] * layout.w[b].T).sum(axis=1) for b in blocks])
            is_main = (shares >= _INFORMING_SHARE) | (shares == shares.max(axis=0))
            self._informants[read_out] = [np.flatnonzero(c).tolist() for c in is_main[:-1].T]
        return self._informants[read_out]

    def of(self, snapshot: Snapshot) -> HeardRound:
        candidate = self._candidate
        values = np.array(snapshot.counts) * self._tables.state_units + candidate.model.plant.offset
        deviations = candidate.error_bars.deviations(
            np.array(snapshot.ages), np.array(snapshot.levels), snapshot.read_out
        )
        oldest = [
            max((snapshot.ages[j] for j in sources), default=_OMEGA)
            for sources in self._informants_of(snapshot.read_out)
        ]
        is_recent = np.array([age != _OMEGA and age <= candidate.max_age for age in oldest])
        # A source's news starts at age 0, before its first reading.
        is_informed = deviations <= _WIDEST_ERROR_BAR * candidate.model.range
        return HeardRound(
            snapshot.node,
            snapshot.round,
            datetime.now(UTC) - timedelta(seconds=now() - snapshot.began),
            values.tolist(),
            deviations.tolist(),
            _known(snapshot.ages),
            _known(oldest),
            (is_recent & is_informed).tolist(),
            snapshot.health,
        )


def _known(ages: Sequence[int]) -> list[int | None]:
    return [None if age == _OMEGA else age for age in ages]
