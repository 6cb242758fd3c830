"""What every engine computes with: the design as matrices, in floats or in the motes' integers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from freshmote_fw.formats import BLANK_UNCERTAINTY

from .ages import OMEGA
from .arrays import Floats, Indices, Words
from .fusion import FusionPlan
from .health import Diagnosis
from .reports import ReportLayout


@dataclass(frozen=True)
class Matrix:
    """Row i stands for values[i] / 2**shifts[i]. A float matrix has shifts of zero."""

    values: Words
    shifts: Indices
    constants: Words | None = None  # added to each row; in integers, as coefficients of ONE

    @classmethod
    def of_floats(cls, values: Words, constants: Words | None = None) -> "Matrix":
        return cls(values, np.zeros(len(values), np.int64), constants)

    def real(self) -> Floats:
        return np.ldexp(self.values.astype(float), -self.shifts[:, None])

    def rows(self, span: slice | Indices) -> "Matrix":
        constants = None if self.constants is None else self.constants[span]
        return Matrix(self.values[span], self.shifts[span], constants)


@dataclass(frozen=True)
class GainTable:
    """One source's gain schedule, laid out as the firmware's gain_schedule.py describes."""

    innovations: Matrix  # (readings, words + readings): y - C z
    schedule: Words


@dataclass(frozen=True)
class Tables:
    """Substate j is z[bounds[j]:bounds[j + 1]]; any words after the last are the unseen one."""

    bounds: Indices  # (sources + 1,)
    sent: Indices  # how many of each substate's words travel; the rest are its source's alone
    is_narrow: bool  # in integers, they travel as their upper 16 bits
    sources: Indices  # the node of each substate
    reading_bounds: Indices  # (nodes + 1,): node i owns these columns of the readings
    predict: Matrix  # (words, words)
    corrections: list[Matrix]  # per substate, (size, words + its source's readings)
    gain_tables: list[GainTable | None]  # per substate
    has_uncertainty: bool
    is_current: bool  # sources correct before they speak, and news is passed on within the round
    passes: int
    read_out: Matrix  # (states, words)
    fusion: FusionPlan
    fused_read_outs: list[Matrix]  # (states, words) for each of its weights
    weight_counts: Indices  # (nodes,): how many of those each node has room for
    max_age: int
    state_units: Floats  # the worth of one count; ones in a float table
    reading_units: Floats
    sensor_units: Floats  # the reading units of the integer tables, which set each sensor's scale
    limits: Indices  # (readings, 2): the lowest and highest valid readings, in sensor units
    reports: ReportLayout
    diagnosis: Diagnosis | None = None

    @property
    def report_size(self) -> int:
        return self.reports.bounds[-1]

    @property
    def nodes(self) -> int:
        return len(self.reading_bounds) - 1

    @property
    def words(self) -> int:
        return len(self.predict.values)

    @property
    def states(self) -> int:
        return len(self.state_units)

    @property
    def is_integer(self) -> bool:
        return self.predict.values.dtype.kind == "i"

    @cached_property
    def own(self) -> Indices:
        """The substate that each node sources, or -1."""
        own = np.full(self.nodes, -1)
        own[self.sources] = np.arange(len(self.sources))
        return own

    @cached_property
    def blocks(self) -> list[slice]:
        """Every substate's words, with the unseen one last even if it is empty."""
        ends = [*map(int, self.bounds), self.words]
        return [slice(ends[j], ends[j + 1]) for j in range(len(ends) - 1)]

    def weights_in_use(
        self, ages: Any, uncertainty_indices: Any, uptimes: Any, nodes: Any, reports: Any = None
    ) -> Indices:
        """(..., states): each state's set of fusion weights, from 1, or 0 for the usual ones.

        `ages` and `uncertainty_indices` are (..., sources). A node of -1 is a bystander, who
        holds all weights. Without `reports`, every sensor is taken to be sound.
        """
        shape = np.shape(ages)[:-1]
        if not self.fusion.weights:
            return np.zeros((*shape, 1), np.int64)
        ages, uncertainty_indices = (
            np.reshape(one, (-1, len(self.sources))) for one in (ages, uncertainty_indices)
        )
        uptimes, nodes = (np.broadcast_to(one, shape).ravel() for one in (uptimes, nodes))
        # A late source has readings of its own while it waits for a copy.
        is_in_use = (nodes[:, None] == self.sources) & (uncertainty_indices != BLANK_UNCERTAINTY)
        silences = np.where(ages == OMEGA, np.where(is_in_use, 0, uptimes[:, None]), ages)
        if self.diagnosis:
            size = self.report_size
            held = np.zeros((1, size), int) if reports is None else np.reshape(reports, (-1, size))
            silences = self.diagnosis.lengthened(silences, held)
        counts = np.append(self.weight_counts, len(self.fusion.weights))[nodes]
        chosen = self.fusion.choose(
            silences.astype(np.int64), uncertainty_indices, counts, self.states
        )
        return chosen.reshape(*shape, self.states)

    def readings_of(self, node: int) -> slice:
        return slice(int(self.reading_bounds[node]), int(self.reading_bounds[node + 1]))
