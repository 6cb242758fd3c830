"""Steps boards through rounds together and carries their frames: emulated boards, or real ones."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from freshmote_bridge import commands
from freshmote_bridge.boards import Boards
from freshmote_bridge.commands import Closing, Report
from freshmote_fw import formats

from ..arrays import Edges
from ..tables import Tables
from .base import Engine, EngineInputs, EngineOutputs

EMULATOR_KEY = bytes(16)  # emulated frames never leave the machine


@dataclass(frozen=True)
class Round:
    outputs: EngineOutputs  # one round long
    reports: dict[int, Report]  # of the boards that were on
    closings: dict[int, Closing]


class LockStep(Engine):
    def __init__(self, tables: Tables, frame_bytes: int, edges: Edges, boards: Boards) -> None:
        self._tables = tables
        self._codec = commands.TetherCodec(
            tables.states,
            len(tables.sources),
            np.diff(tables.reading_bounds).tolist(),
            frame_bytes,
            tables.has_levels,
        )
        self._edges = edges
        self._boards = boards
        self._running: set[int] = set()
        self.longest_step = max(1, min(32, 500_000 // (tables.nodes * tables.words**2)))

    def advance(self, inputs: EngineInputs) -> EngineOutputs:
        return EngineOutputs.joined([self.step(inputs, k).outputs for k in range(len(inputs.on))])

    def step(self, inputs: EngineInputs, k: int, own_sensors: bool = False) -> Round:
        """Row k of `inputs`. With `own_sensors`, boards read theirs where it has readings."""
        by_air: dict[int, list[int]] = defaultdict(list)
        by_host: dict[int, list[int]] = defaultdict(list)
        for sender, receiver in self._edges[inputs.delivered[k, 0]].tolist():
            route = by_air if self._boards.radio_between(sender, receiver) else by_host
            route[receiver].append(sender)
        reports = self._begin(inputs, k, own_sensors, by_air, set().union(*by_host.values()))
        if on_air := set().union(*by_air.values()) & reports.keys():
            for sender in sorted(on_air):  # in turn, so that frames neither collide nor pile up
                self._boards.exchange({sender: [commands.BROADCAST]})
            self._boards.await_air()
        requests = {
            node: [
                frame
                for sender in by_host[node]
                if sender in reports
                for frame in reports[sender].frames
            ]
            + [commands.END]
            for node in reports
        }
        replies = self._boards.exchange(requests)
        closings = {node: self._codec.closing(node, reply[-1]) for node, reply in replies.items()}
        self._running = set(closings)
        self._boards.close_round()
        return Round(self._outputs(reports, closings), reports, closings)

    def _begin(
        self,
        inputs: EngineInputs,
        k: int,
        own_sensors: bool,
        by_air: Mapping[int, list[int]],
        relayed: set[int],
    ) -> dict[int, Report]:
        number = inputs.first + k
        requests = {}
        for node in np.flatnonzero(inputs.on[k]).tolist():
            options = formats.RETURN_FRAMES if node in relayed else 0
            readings = None
            span = self._tables.readings_of(node)
            is_read = (inputs.fates[k, span] != formats.READING_MISSING).any()
            if is_read and own_sensors:
                options |= formats.READ_SENSORS
            elif is_read:
                readings = inputs.readings[k, span]
            requests[node] = [] if node in self._running else [commands.start(late=number > 0)]
            requests[node].append(self._codec.begin(node, number, options, readings, by_air[node]))
        replies = self._boards.exchange(requests)
        return {node: self._codec.report(node, reply[-1]) for node, reply in replies.items()}

    def _outputs(self, reports: dict[int, Report], closings: dict[int, Closing]) -> EngineOutputs:
        tables = self._tables
        estimates = np.zeros((1, tables.nodes, tables.states), np.int32)
        ages = np.zeros((1, tables.nodes, len(tables.sources)), np.uint16)
        levels, read_outs = np.zeros_like(ages), np.zeros((1, tables.nodes), np.uint16)
        fates = np.full((1, len(tables.limits)), formats.READING_MISSING, np.uint8)
        for node, report in reports.items():
            estimates[0, node], read_outs[0, node] = report.estimate, report.read_out
            ages[0, node], levels[0, node] = report.ages, report.levels
        for node, closing in closings.items():
            fates[0, tables.readings_of(node)] = closing.fates
        saturated = sum(closing.saturations for closing in closings.values())
        return EngineOutputs(estimates, ages, levels, read_outs, fates, saturated)

    def measurements(self) -> dict[str, Any]:
        return self._boards.measurements()

    def close(self) -> None:
        self._boards.close()
