"""Steps boards through rounds together and carries their frames: emulated boards, or real ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from freshmote_bridge import commands
from freshmote_bridge.boards import Boards
from freshmote_bridge.commands import Report
from freshmote_fw import formats

from ..arrays import Edges, Mask
from ..tables import Tables
from .base import Engine, EngineInputs, EngineOutputs
from .slots import Slots

EMULATOR_KEY = bytes(16)  # emulated frames never leave the machine


@dataclass(frozen=True)
class Round:
    outputs: EngineOutputs  # one round long
    reports: dict[int, Report]  # of the boards that were on
    sampled: dict[int, NDArray[np.int32] | None]  # what their own sensors read
    delivered: Mask  # (passes, edges): what they did hear


class LockStep(Engine):
    def __init__(self, tables: Tables, frame_bytes: int, edges: Edges, boards: Boards) -> None:
        self._tables = tables
        self._codec = commands.TetherCodec(
            tables.states,
            len(tables.sources),
            np.diff(tables.reading_bounds).tolist(),
            frame_bytes,
            tables.has_uncertainty,
            tables.report_size,
        )
        self._edges = edges
        self._boards = boards
        self._running: set[int] = set()
        self.longest_step = max(1, min(32, 500_000 // (tables.nodes * tables.words**2)))

    def advance(self, inputs: EngineInputs) -> EngineOutputs:
        return EngineOutputs.joined([self.step(inputs, k).outputs for k in range(len(inputs.on))])

    def step(self, inputs: EngineInputs, k: int, own_sensors: bool = False) -> Round:
        """Row k of `inputs`. With `own_sensors`, boards read theirs where it has readings."""
        sampled = self._begin(inputs, k, own_sensors)
        slots = Slots(self._boards, self._codec, self._edges, inputs.delivered[k], set(sampled))
        for number in range(self._tables.passes):
            slots.run_pass(number, self._tables.nodes, self._tables.is_current)
        replies = slots.ask(dict.fromkeys(sampled, commands.END))
        reports = {node: self._codec.report(node, reply) for node, reply in replies.items()}
        self._running = set(reports)
        self._boards.close_round()
        delivered = slots.heard & np.isin(self._edges[:, 1], list(reports))
        return Round(self._outputs(reports), reports, sampled, delivered)

    def _begin(
        self, inputs: EngineInputs, k: int, own_sensors: bool
    ) -> dict[int, NDArray[np.int32] | None]:
        number = inputs.first + k
        requests = {}
        for node in np.flatnonzero(inputs.on[k]).tolist():
            options, readings = 0, None
            span = self._tables.readings_of(node)
            is_read = (inputs.fates[k, span] != formats.READING_MISSING).any()
            if is_read and own_sensors:
                options = commands.READ_SENSORS
            elif is_read:
                readings = inputs.readings[k, span]
            requests[node] = [] if node in self._running else [commands.start(late=number > 0)]
            requests[node].append(self._codec.begin(node, number, options, readings))
        replies = self._boards.exchange(requests)
        return {node: commands.sampled(reply[-1]) for node, reply in replies.items()}

    def _outputs(self, reports: dict[int, Report]) -> EngineOutputs:
        tables = self._tables
        estimates = np.zeros((1, tables.nodes, tables.states), np.int32)
        ages = np.zeros((1, tables.nodes, len(tables.sources)), np.uint16)
        uncertainty_indices, uptimes = np.zeros_like(ages), np.zeros((1, tables.nodes), np.uint16)
        fates = np.full((1, len(tables.limits)), formats.READING_MISSING, np.uint8)
        on_sensors = np.zeros((1, tables.nodes, tables.report_size), np.uint16)
        for node, report in reports.items():
            on_sensors[0, node] = report.sensor_reports
            estimates[0, node], uptimes[0, node] = report.estimate, report.uptime
            ages[0, node], uncertainty_indices[0, node] = report.ages, report.uncertainty_indices
            fates[0, tables.readings_of(node)] = report.fates
        saturated = sum(report.saturations for report in reports.values())
        return EngineOutputs(
            estimates, ages, uncertainty_indices, uptimes, fates, on_sensors, saturated
        )

    def measurements(self) -> dict[str, Any]:
        return self._boards.measurements()

    def close(self) -> None:
        self._boards.close()
