"""Imposes a scenario's links on flashed boards, round by round, and records what they do."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from freshmote_fw import formats
from freshmote_sim.engines.base import EngineInputs
from freshmote_sim.engines.lockstep import LockStep, Round
from freshmote_sim.tables import Tables
from freshmote_sim.world import Fault, RoundInputs, world_rounds

from ..._design.choice import Choice
from ..._errors import warn
from ..._interrupts import StopRequest, stop_requests
from ..._results.files.folder import RECORDED, OutputFolder
from ..._results.recorder import FILES, Recorder
from ..._results.round_results import RoundResults
from ..._scenario.model import Model
from ..._scenario.tables.field import require_lock_step, require_own_sensors
from .mishaps import LostFrames, SensorErrors
from .tethered import TetheredBoards

_IDLE_SECONDS = 0.2  # with every board away, rounds would otherwise race by


@dataclass(frozen=True)
class DrivenRound(Round):
    lost: Counter[int]  # by receiver: the senders that were due and did not arrive
    failing: set[int]  # the nodes with a sensor whose latest reading raised an exception


class _Outages:
    """Rounds in which a board should have been on, and was not."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._latest: dict[int, int] = {}
        self.faults: list[Fault] = []

    def add(self, k: int, node: int, problem: str) -> None:
        last = self.faults[self._latest[node]] if node in self._latest else None
        if last and last.round + last.rounds == k:
            self.faults[self._latest[node]] = replace(last, rounds=last.rounds + 1)
            return
        self._latest[node] = len(self.faults)
        self.faults.append(Fault("reboot", node, k, 1))
        name = self._model.nodes[node].name
        warn(f"{name} is dead from round {k}: {problem}")


def _planned_rounds(
    model: Model, seed: int, rounds: int | None, simulate: bool
) -> Iterator[RoundInputs]:
    # With real sensors the plant is only there to mark the readings that a fault takes away.
    plant = model.plant
    plant = model.truth if simulate else replace(plant, a=0 * plant.a, missing=0 * plant.missing)
    passes = model.settings.passes
    for world in world_rounds(plant, model.gated_links, model.faults, seed, rounds, passes=passes):
        yield from (world.part(k, k + 1) for k in range(len(world)))


def _as_it_went(
    model: Model, tables: Tables, plan: RoundInputs, done: Round, simulate: bool
) -> RoundInputs:
    on = np.isin(np.arange(tables.nodes), list(done.reports))
    readings = np.where(
        np.repeat(on, np.diff(tables.reading_bounds)) & simulate, plan.readings, np.nan
    )
    if not simulate:
        for node in done.reports:
            span, counts = tables.readings_of(node), done.sampled[node]
            if counts is not None:
                values = counts * tables.reading_units[span] + model.plant.zeros[span]
                readings[0, span] = np.where(counts == formats.NO_VALUE, np.nan, values)
    truth = plan.truth if simulate else None
    return RoundInputs(plan.first, truth, readings, done.delivered[None], on[None])


class _Pace:
    """Real sensors are read once a period; a simulated plant waits for nobody."""

    def __init__(self, period: float, stop: StopRequest) -> None:
        self._period = period
        self._stop = stop
        self._due = time.monotonic()
        self._has_warned = False

    def wait(self) -> None:
        late = time.monotonic() - self._due
        if late > self._period:
            self._due += late  # catching up would bunch the readings
            if not self._has_warned:
                self._has_warned = True
                warn(f"a round took longer than the period of {self._period:g} s; raise it")
        self._stop.wait(max(0.0, -late))
        self._due += self._period


def drive(
    choice: Choice,
    ports: Mapping[int, str],
    *,
    simulate: bool,
    rounds: int | None,
    seed: int,
    out: Path | None,
    show: Callable[[RoundResults, DrivenRound], None],
) -> dict[str, Any]:
    """Runs until `rounds` or Ctrl-C, and returns the summary."""
    candidate = choice.chosen
    model, tables = candidate.model, candidate.build.images.tables
    require_lock_step(model)
    if not simulate:
        require_own_sensors(model)
    outages = _Outages(model)
    with ExitStack() as stack:
        folder = stack.enter_context(OutputFolder(out, FILES)) if out else None
        boards = TetheredBoards(candidate, ports)
        engine = LockStep(tables, candidate.framing.frame_bytes, model.links.edges, boards)
        stack.enter_context(engine)
        recorder = Recorder(choice, model.links.edges, None, simulate, folder)
        stop = stack.enter_context(stop_requests())
        pace = _Pace(model.period, stop)
        frames, sensors = LostFrames(model), SensorErrors(model, boards)
        for plan in _planned_rounds(model, seed, rounds, simulate):
            if not simulate:
                pace.wait()
            if stop.is_set() and plan.first:
                break
            done = engine.step(
                EngineInputs.of(plan, model.plant, tables), 0, own_sensors=not simulate
            )
            world = _as_it_went(model, tables, plan, done, simulate)
            for node in np.flatnonzero(plan.on[0] & ~world.on[0]).tolist():
                outages.add(plan.first, node, boards.slots[node].problem)
            inputs = EngineInputs.of(world, model.plant, tables)
            results = RoundResults.of(model, tables, world, inputs, done.outputs)
            recorder.add(results)
            lost = frames.add(plan.first, plan.delivered[0], done.delivered, world.on[0])
            due = ~np.isnan(plan.readings[0])
            failing = set() if simulate else sensors.add(plan.first, due, done.reports)
            show(results, DrivenRound(**vars(done), lost=lost, failing=failing))
            if simulate and plan.on.any() and not done.reports:
                stop.wait(_IDLE_SECONDS)
        frames.warn_of_total()
        head = {"engine": RECORDED, "rule": "freshest", "seed": seed}
        deliveries = {"due": frames.due, "lost": frames.lost}
        return recorder.finish({**head, "deliveries": deliveries}, outages.faults)
