"""The `field` engine: follows the network's own rounds, and steps the world along with them."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from freshmote_fw import formats

from ..arrays import Floats
from ..engines.base import EngineOutputs
from ..links.model import Links
from ..tables import Tables
from ..world import MISREADINGS, Fault, Misreadings, Plant, RoundInputs, first_scored, world_rounds
from .air import Air, Transmission
from .events import Events
from .hardware import sleep_clock
from .meter import MeterReading, drain
from .process import Process, draws, without_motion
from .rows import Row, batch
from .station import Flashed, Station

_BATCH_ROUNDS = 16
_TIMELINE_ROUNDS = 4
_MOST_TIMELINE_FRAMES = 200  # per round
# These four are in periods.
_HALF = 0.45  # a mote that opens a round later than this has opened the network's next one
_OVERDUE = 1.25  # if no mote has begun the next round by then, the engine does
_SYNCHRONISED = 1 / 8
_STALL_PHASE = 0.3  # a stall that ended between two rounds would be the easiest case


@dataclass(frozen=True)
class Deployment:
    names: list[str]
    flashed: list[Flashed]
    app_inputs: dict[int, tuple[int, int]]  # by the input's number: the node, and its row there
    drift_ppm: list[float]
    sleep_drift_ppm: list[float]
    sleep_swing_ppm: float  # from least to most, over a day
    start: float  # seconds over which the motes are switched on
    period: float
    frames: int
    passes: int
    is_current: bool
    scale: Floats  # each state's range


class FieldEngine:
    def __init__(
        self,
        deployment: Deployment,
        tables: Tables,
        plant: Plant,
        links: Links,
        faults: Sequence[Fault],
        seed: int,
        rounds: int,
        readings: Floats | None,
    ) -> None:
        self._deployment, self._tables, self._plant = deployment, tables, plant
        self._faults, self._rounds, self._period = faults, rounds, deployment.period
        self._rng = random.Random(seed)
        self._process = Process(plant, deployment.scale) if readings is None else None
        self._misreadings = Misreadings(faults)  # imposed as each reading is taken
        others = [fault for fault in faults if fault.kind not in MISREADINGS]
        worlds = world_rounds(
            without_motion(plant), links, others, seed, None, readings, deployment.passes
        )
        self._draws = draws(plant, ((w, links.chances(w.first, len(w))) for w in worlds))
        self._edge_numbers = {(s, r): e for e, (s, r) in enumerate(links.edges.tolist())}
        self._events = Events()
        self._air = air = Air(self._events, tables.nodes, links.edges, self._rng, self._deliver)
        air.reaches, air.is_audible, air.on_start = self._reaches, self._is_audible, self._on_air
        self.stations = [
            Station(node, flashed, self._events, air, self._sample, self._on_round, self._sense)
            for node, flashed in enumerate(deployment.flashed)
        ]
        self._ppm = [self._rng.uniform(-most, most) for most in deployment.drift_ppm]
        starts = [self._rng.uniform(0, deployment.start) for _ in self.stations]
        sleep_rng = random.Random(f"sleep {seed}")
        for station, most in zip(self.stations, deployment.sleep_drift_ppm, strict=True):
            station.sleep_ppm = sleep_clock(most, deployment.sleep_swing_ppm, sleep_rng)
        self._meter_readings: list[list[MeterReading]] = []  # where the scored rounds begin and end
        self._is_due = [False] * tables.nodes  # its time to be first switched on has come
        for station, start in zip(self.stations, starts, strict=True):
            station.on_frame, station.on_read_out = self._on_frame, self._on_read_out
            self._events.at(start - min(starts), self._first_start, station)
        self._origins: dict[int, float] = {}  # when each running mote's round 0 would have been
        self._wrong_clocks: set[int] = set()
        self._sampled_for: dict[int, Row] = {}
        self._k = -1
        self._rows = [Row(tables, next(self._draws))]  # those not yet given out; the last is next
        self._first_scored = first_scored(rounds)
        self._skew = self._scored_since = 0.0
        self._delay: float | None = None
        self._unsynchronised_rounds: Counter[int] = Counter()
        shown = min((fault.round for fault in faults), default=self._first_scored)
        shown = max(0, min(shown, rounds - _TIMELINE_ROUNDS))
        self._timeline: dict[int, tuple[Row, list[Transmission]]] = {}
        self._shown = range(shown, min(rounds, shown + _TIMELINE_ROUNDS))
        self._begin_round(0.0)

    @property
    def _now(self) -> Row:
        return self._rows[-2]

    def run(self) -> Iterator[tuple[RoundInputs, EngineOutputs]]:
        first = 0
        while first < self._rounds:
            count = min(_BATCH_ROUNDS, self._rounds - first)
            # A row is whole once the round after it is over, and with it every mote's update.
            with np.errstate(all="ignore"):
                while self._k <= first + count:
                    self._events.run_next()
            rows, self._rows = self._rows[:count], self._rows[count:]
            self._score(first, rows)
            yield batch(first, rows, self._deployment.frames)
            first += count

    def _score(self, first: int, rows: list[Row]) -> None:
        for k, row in enumerate(rows, first):
            agrees = (row.numbers == np.median(row.numbers)) & ~np.isnan(row.read_out_at)
            if k >= self._first_scored and agrees.any():
                self._skew = max(self._skew, float(np.ptp(row.opened_at[agrees])))
                delay = float(row.read_out_at[agrees].max() - row.opened_at[agrees].min())
                # Under the paper's timing a read-out has only the last round's readings.
                delay += 0 if self._deployment.is_current else self._period
                self._delay = max(self._delay or 0.0, delay)
            if k == self._first_scored:
                self._scored_since = row.start
        self._scored_until = self._rows[0].start

    # The network's rounds.

    def _begin_round(self, start: float) -> None:
        self._k += 1
        row = self._rows[-1]
        row.start = start
        if self._k in (self._first_scored, self._rounds):
            self._meter_readings.append([station.meter.read(start) for station in self.stations])
        if process := self._process:
            if self._k:
                process.advance((start - self._now.start) / self._period, self._now.draw)
            inputs = process.x[len(process.x) - self._plant.inputs :].copy()
            simulated = [i for i in range(len(inputs)) if i not in self._deployment.app_inputs]
            inputs[simulated] = row.draw.inputs[simulated]
            process.hold(inputs)
            row.truth = process.x + self._plant.offset
        self._rows.append(Row(self._tables, next(self._draws)))
        if self._k in self._shown:
            self._timeline[self._k] = row, []
        self._impose_faults(row)
        self._events.at(start + _OVERDUE * self._period, self._begin_if_overdue, self._k)

    def _begin_if_overdue(self, k: int) -> None:
        if k == self._k:
            self._begin_round(self._now.start + self._period)

    def _impose_faults(self, row: Row) -> None:
        for station, is_on in zip(self.stations, row.draw.on, strict=True):
            if not is_on:
                station.switch_off()
            elif self._is_due[station.node] and not station.is_powered:
                self._events.at(row.start, self._start, station)
        for fault in self._faults:
            station = self.stations[fault.node]
            if fault.kind == "stall" and fault.round == self._k:
                when = row.start + _STALL_PHASE * self._period
                self._events.at(when, station.stall, fault.rounds * self._period)
            elif fault.kind == "clock" and 0 <= self._k - fault.round <= fault.rounds:
                is_over = self._k == fault.round + fault.rounds
                self._events.at(row.start, station.set_clock_error, 0 if is_over else fault.ppm)
                (self._wrong_clocks.discard if is_over else self._wrong_clocks.add)(fault.node)

    def _first_start(self, station: Station) -> None:
        self._is_due[station.node] = True
        self._start(station)

    def _start(self, station: Station) -> None:
        if self._now.draw.on[station.node] and not station.is_powered:
            self._origins.pop(station.node, None)
            station.switch_on(self._ppm[station.node])

    def _leads(self, station: Station) -> bool:
        """Whether the network's rounds follow its clock: the most advanced of the sound ones."""
        running = [
            other
            for other in self.stations
            if other.program and other.stalled_until <= self._events.now
        ]
        right = [other for other in running if other.node not in self._wrong_clocks] or running
        sound = [
            other for other in right if not other.program.parts.mote.has_suspect_clock
        ] or right
        sound = [other for other in sound if not other.is_isolated] or sound
        if station not in sound or station.node not in self._origins:
            return False
        earliest = min(self._origins.get(other.node, np.inf) for other in sound)
        return self._origins[station.node] < earliest + _SYNCHRONISED * self._period

    def _row_at(self, station: Station, when: float, may_begin: bool) -> Row:
        is_next = when - self._now.start > _HALF * self._period
        if is_next and may_begin and self._leads(station):
            self._begin_round(when)
            return self._now
        return self._rows[-1] if is_next else self._now

    # What the stations call.

    def _sample(self, station: Station, sensor: int) -> float | None:
        when = station.clock.now
        return self._reading(station, sensor, when, self._row_at(station, when, may_begin=True))

    def _sense(self, station: Station, sensor: int, when: float) -> float | None:
        """A chip is read shortly before its round, which it must not begin."""
        row = self._row_at(station, station.clock.now, may_begin=False)
        return self._reading(station, sensor, when, row)

    def _reading(self, station: Station, sensor: int, when: float, row: Row) -> float | None:
        at = self._tables.readings_of(station.node).start + sensor
        value = float(row.draw.errors[at])
        if self._process:
            rounds = max(0.0, when - self._now.start) / self._period
            value += self._process.reading(at, rounds, self._now.draw)
        value = self._misreadings.of(at, self._k + (row is not self._now), value)
        row.readings[at] = value
        return value if np.isfinite(value) else None

    def _on_round(self, station: Station) -> None:
        node, mote, phase = station.node, station.program.parts.mote, station.seconds_into_round
        when, span = station.clock.now - phase, self._tables.readings_of(node)
        fates = mote.observer.readings.fates[: span.stop - span.start]
        if closed := self._sampled_for.pop(node, None):
            if not self._deployment.is_current:
                closed.fates[span] = fates
            closed.saturated += bool(station.program.rounds.health & formats.SATURATED)
        self._origins[node] = when - mote.round * self._period
        self._unsynchronised_rounds[node] += mote.has_suspect_clock
        if phase >= self._period or when < self._now.start - (1 - _HALF) * self._period:
            return  # a round that is only being caught up on
        row = self._row_at(station, when, may_begin=phase < (1 - _HALF) * self._period)
        if row is not self._now or np.isnan(row.opened_at[node]):
            row.opened_at[node], row.numbers[node] = when, mote.round
            self._sampled_for[node] = row
            if self._deployment.is_current:  # it has just corrected
                row.fates[span] = fates

    def _on_read_out(self, station: Station, when: float) -> None:
        node, mote = station.node, station.program.parts.mote
        if row := self._sampled_for.get(node):
            row.note(node, mote, when)
        self._take_inputs(node, mote, row or self._now)

    def _take_inputs(self, node: int, mote: Any, row: Row) -> None:
        """What an app has set acts on the plant for the whole round, as the model has it."""
        for number, (owner, sensor) in self._deployment.app_inputs.items():
            counts = mote.observer.readings.held[sensor] if owner == node else formats.NO_VALUE
            if counts != formats.NO_VALUE:
                at = self._tables.readings_of(node).start + sensor
                value = counts * self._tables.reading_units[at]
                row.readings[at] = value + self._plant.zeros[at]
                if self._process and self._now.truth is not None:
                    state = number - self._plant.inputs
                    self._process.x[state] = value
                    self._now.truth[state] = value + self._plant.offset[state]

    def _deliver(self, receiver: int, sent: Transmission) -> str:
        return self.stations[receiver].deliver(sent)

    def _on_frame(self, station: Station, sent: Transmission, is_in_time: bool) -> None:
        edge = self._edge_numbers[sent.sender, station.node]
        self._now.frames_heard[sent.in_pass, edge] += is_in_time

    def _is_audible(self, sender: int, receiver: int) -> bool:
        draw, edge = self._now.draw, self._edge_numbers[sender, receiver]
        has_chance = draw.chances is not None and draw.chances[edge] > 0
        return bool(has_chance or draw.delivered[0, edge])

    def _reaches(self, sent: Transmission, receiver: int) -> bool:
        """A pass's first frame is lost exactly when a lock-step run loses the whole pass."""
        draw, edge = self._now.draw, self._edge_numbers[sent.sender, receiver]
        if draw.chances is None or not sent.frame[1] or self._is_cut(sent.sender, receiver):
            return bool(draw.delivered[sent.in_pass, edge])
        return bool(self._rng.random() < draw.chances[edge])

    def _is_cut(self, *ends: int | None) -> bool:
        return any(
            f.kind == "radio" and f.node in ends and 0 <= self._k - f.round < f.rounds
            for f in self._faults
        )

    def _on_air(self, sent: Transmission) -> None:
        if self._k in self._timeline and len(self._timeline[self._k][1]) < _MOST_TIMELINE_FRAMES:
            self._timeline[self._k][1].append(sent)

    def measurements(self) -> dict[str, Any]:
        names, scored = self._deployment.names, self._rounds - self._first_scored

        seconds = self._scored_until - self._scored_since

        def frame(sent: Transmission, start: float) -> dict[str, Any]:
            return {
                "sender": names[sent.sender or 0],
                "part": sent.frame[1],
                "at_s": sent.start - start,
                "seconds": sent.end - sent.start,
                "fates": {names[node]: fate for node, fate in sent.fates.items()},
            }

        nodes = [
            {
                "name": name,
                "gave_up": dict(station.gave_up),
                "restarts": station.restarts,
                "errors": station.errors,
                "clock_doubted_rounds": self._unsynchronised_rounds[station.node],
                **drain(first, last, seconds, station.flashed.battery_mah),
            }
            for name, station, first, last in zip(
                names, self.stations, *self._meter_readings, strict=True
            )
        ]
        timeline = [
            {"round": k, "start_s": row.start, "frames": [frame(one, row.start) for one in sent]}
            for k, (row, sent) in self._timeline.items()
        ]
        field = {
            "skew_s": self._skew,
            "delay_s": self._delay,
            "collisions": self._air.collisions,
            "pace": seconds / scored / self._period,
            "gave_up": dict(sum((station.gave_up for station in self.stations), Counter())),
            "nodes": nodes,
            "timeline": timeline,
        }
        return {"field": field}
