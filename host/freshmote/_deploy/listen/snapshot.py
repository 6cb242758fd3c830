"""What one node held in one round, and what that says of each state."""

import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from ..._design.candidate import Candidate

ROUNDS_PER_ERA: int = stock_firmware().radio.frame.ROUND_MASK + 1
OMEGA: int = stock_firmware().rule.index.OMEGA
_INFORMING_SHARE = 0.2  # as for the states that `design` lists under each source
_WIDEST_ERROR_BAR = 0.5  # of a state's range; a wider one leaves it anywhere within ±2σ


def now() -> float:
    """Seconds that never step back, and that go on while the computer is suspended if they can."""
    if (clock := getattr(time, "CLOCK_BOOTTIME", None)) is not None:
        return time.clock_gettime(clock)
    return time.monotonic()


@dataclass(frozen=True)
class Snapshot:
    """In the motes' own numbers."""

    node: str
    round: int
    began: float  # by now()
    counts: Sequence[int]
    ages: Sequence[int]
    uncertainty_indices: Sequence[int]
    uptime: int  # rounds since the node started
    health: int = 0
    reports: Sequence[int] = ()  # the nodes' health and raw readings, if they travel


# Each way of listening yields several times a second: a snapshot, or else why there may be none.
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
    ages: list[int | None]  # per state: that of the oldest copy that it relies on
    is_fresh: list[bool]
    health: int
    sensor_health: dict[str, str]  # by its column in readings.csv; empty without diagnosis


class Interpreter:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self._tables = candidate.build.images.tables
        layout = candidate.layout
        matrices = np.array([layout.t, *(weights.t for weights in candidate.fusion.weights)])
        blocks = [*layout.blocks, layout.unseen]
        shares = np.stack([(matrices[..., b] * layout.w[b].T).sum(axis=2) for b in blocks], axis=2)
        is_main = (shares >= _INFORMING_SHARE) | (shares == shares.max(axis=2, keepdims=True))
        self._leans_on = is_main[..., :-1]  # (sets of weights, states, sources)

    def of(self, snapshot: Snapshot) -> HeardRound:
        candidate, tables = self._candidate, self._tables
        values = np.array(snapshot.counts) * tables.state_units + candidate.model.plant.offset
        names, ages, uncertainty_indices = (
            candidate.model.node_names,
            np.array(snapshot.ages),
            np.array(snapshot.uncertainty_indices),
        )
        node = names.index(snapshot.node) if snapshot.node in names else -1
        weights = tables.weights_in_use(
            ages, uncertainty_indices, snapshot.uptime, node, snapshot.reports
        )
        # A bystander may have come at any time, but its copies have been through the start.
        uptime = min(snapshot.round, OMEGA - 1) if node < 0 else snapshot.uptime
        deviations = candidate.error_bars.deviations(
            ages, uncertainty_indices, weights, uptime, tables.diagnosis, snapshot.reports
        )
        oldest = [
            max(ages[sources].tolist(), default=OMEGA)
            for sources in self._leans_on[weights, np.arange(tables.states)]
        ]
        is_recent = np.array([age != OMEGA and age <= candidate.max_age for age in oldest])
        # A source's own copy has age 0 even before its first reading.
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
            self._sensor_health(snapshot),
        )

    def _sensor_health(self, snapshot: Snapshot) -> dict[str, str]:
        model, diagnosis = self._candidate.model, self._tables.diagnosis
        if diagnosis is None:
            return {}
        known = diagnosis.health(np.array(snapshot.reports), snapshot.uptime)
        return {model.channels[row].name: formats.HEALTHS[known[row]] for row in model.sensor_rows}


def _known(ages: Sequence[int]) -> list[int | None]:
    return [None if age == OMEGA else age for age in ages]
