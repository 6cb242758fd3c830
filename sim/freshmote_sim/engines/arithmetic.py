"""The `fixed` and `float` engines: the rule on the host's arithmetic, with no frames."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from ..arrays import Edges, Words
from ..tables import Tables
from . import fusion, gain_schedules, memory, reports, rounds
from .base import Engine, EngineInputs, EngineOutputs
from .panels import LANES, lay_out, value_type


class CompileError(Exception):
    """Numba is installed, and does not work."""


def can_compile() -> bool:
    return find_spec("numba") is not None


class ArithmeticEngine(Engine):
    def __init__(self, tables: Tables, edges: Edges, compiled: bool) -> None:
        self._tables = tables
        self._panels = lay_out(tables)
        self._schedules = gain_schedules.lay_out(tables)
        self._reports = reports.lay_out(tables)
        self._fusion = fusion.lay_out(tables, self._reports.held)
        self._run: Callable[..., int] = rounds.run_rounds
        self._wiring, self._memory = memory.lay_out(tables, edges)
        if compiled:
            self._compile()
        else:
            self.longest_step = max(1, 2000 // tables.nodes)

    def _compile(self) -> None:
        """Numba compiles at the first call, so make one now, of no rounds."""
        tables = self._tables
        no_rounds = EngineInputs(
            first=0,
            readings=np.zeros((0, tables.reading_bounds[-1]), value_type(tables)),
            fates=np.zeros((0, tables.reading_bounds[-1]), np.uint8),
            usable=np.zeros((0, tables.nodes), np.int64),
            delivered=np.zeros((0, tables.passes, len(self._wiring.senders)), bool),
            on=np.zeros((0, tables.nodes), bool),
            clipped=0,
        )
        try:
            from .compiled import run_rounds

            self._run = run_rounds
            self.advance(no_rounds)
        except Exception as error:  # Numba, llvmlite and their cache each have errors of their own
            reason = str(error).strip().partition("\n")[0]
            raise CompileError(f"{type(error).__name__}: {reason}") from error

    def advance(self, inputs: EngineInputs) -> EngineOutputs:
        tables = self._tables
        estimates: Words = np.zeros(inputs.on.size * tables.states + LANES, value_type(tables))
        ages, uncertainty_indices = np.zeros(
            (2, inputs.on.size * len(tables.sources) + LANES), np.uint16
        )
        uptimes, fates = np.zeros(inputs.on.size, np.uint16), inputs.fates.copy()
        held = np.zeros((*inputs.on.shape, tables.report_size), np.uint16)
        given = (inputs.readings, fates, inputs.usable.copy(), inputs.delivered, inputs.on)
        with np.errstate(all="ignore"):
            saturated = self._run(
                self._panels,
                self._wiring,
                self._memory,
                self._schedules,
                self._fusion,
                self._reports,
                inputs.first,
                *map(np.ascontiguousarray, given),
                estimates,
                ages,
                uncertainty_indices,
                uptimes,
                held,
            )
        shape = inputs.on.shape
        estimates = estimates[:-LANES].reshape(*shape, tables.states)
        ages, uncertainty_indices = (
            f[:-LANES].reshape(*shape, len(tables.sources)) for f in (ages, uncertainty_indices)
        )
        return EngineOutputs(
            estimates,
            ages,
            uncertainty_indices,
            uptimes.reshape(shape),
            fates,
            held,
            int(saturated),
        )
