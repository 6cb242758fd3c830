"""Motes in the field by hand, for tests that reach into a board. Each reads one constant state."""

import random
from dataclasses import replace

import numpy as np
import pytest

import freshmote
from freshmote._field import flashed
from freshmote_sim.field.air import Air, Transmission
from freshmote_sim.field.events import Events
from freshmote_sim.field.station import Station
from support.plants import named

either_timing = pytest.mark.parametrize("timing", ["predicted", "current"])


class Mote(Station):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.log = []  # when each round began, its number, and the health of the one before
        self.read_outs = []  # when, and with what ages

    @property
    def mote(self):
        return self.program.parts.mote

    @property
    def ages(self):
        return list(self.mote.observer.freshness.ages)


class Field:
    """State i is i + 1."""

    def __init__(self, nodes, period, radio="espnow", depth=4, beacon_ms=0, board="esp32", **more):
        observer = {"timing": more.pop("timing", "predicted"), **more.pop("observer", {})}
        settings = {
            "observer": observer,
            "period": period,
            "plant": {"time": "discrete", "A": np.eye(nodes), "range": 20, "noise": 1},
            "node": [{"name": n, "C": c, "noise": 0.01} for n, c in named(np.eye(nodes)).items()],
            "radio": {"kind": radio, "ssid": "lab", "every": more.pop("every", 1)},
            "field": {"beacon_ms": beacon_ms},
            **more,
        }
        for node in settings["node"]:
            node["board"] = board
        self.build(freshmote.design(freshmote.Scenario(settings))._choice.chosen, depth=depth)

    def build(self, candidate, seed=0, depth=4):
        self._candidate, self._depth, nodes = candidate, depth, len(candidate.model.nodes)
        self.readings = np.arange(nodes) + 1.0
        self.rng, self.events, self.stations, self.sent = random.Random(seed), Events(), {}, []
        self.reaches = lambda sender, receiver: True
        edges = self._candidate.model.links.edges
        self.air = Air(self.events, nodes, edges, self.rng, self._deliver)
        self.air.reaches = lambda sent, node: sent.sender is None or self.reaches(sent.sender, node)
        self.air.on_start = lambda sent: sent.sender is None or self.sent.append(sent.packet)

    @property
    def now(self):
        return self.events.now

    def _deliver(self, node, sent):
        return self.stations[node].deliver(sent) if node in self.stations else "deaf"

    def _note(self, station):
        began = station.clock.now - station.seconds_into_round
        station.log.append((began, station.mote.round, station.program.rounds.health))

    def _note_read_out(self, station, when):
        station.mote.observer.read_out()
        station.read_outs.append((when, station.ages))

    def switch_on(self, node, ppm=0, to_wrap=100, sleep_ppm=None):
        """Its counter starts `to_wrap` seconds short of wrapping."""
        if node not in self.stations:
            files = flashed(self._candidate, node)
            files = replace(files, board=replace(files.board, datagram_queue=self._depth))
            callbacks = (lambda station, row: self.readings[station.node], self._note)
            self.stations[node] = Mote(node, files, self.events, self.air, *callbacks)
            self.stations[node].on_read_out = self._note_read_out
        if sleep_ppm:
            self.stations[node].sleep_ppm = sleep_ppm
        tick = 1e-6 if self._candidate.model.period < 100 else 1e-3
        self.stations[node].switch_on(ppm, 2**30 * tick - to_wrap)

    def inject(self, packet):
        frame = self.stations[0].hardware.wlan.frame_of(packet)
        self.air.broadcast(Transmission(None, packet, frame), self.now)

    def run(self, seconds):
        self.events.run_until(self.now + seconds)

    def estimate(self, node):
        mote, units = self.stations[node].mote, self._candidate.build.quantised.tables.state_units
        return mote.observer.work[mote.image.x_at // 4 : mote.image.readings_at // 4] * units

    def knows_all(self, oldest=2):
        return all(
            max(station.ages) <= oldest and abs(self.estimate(node) - self.readings).max() < 1e-3
            for node, station in self.stations.items()
        )

    def milliamps(self, seconds):
        """Runs for that long, and returns each mote's mean current."""
        before = self.charges()
        self.run(seconds)
        return (self.charges() - before) / seconds

    def charges(self):
        return np.array([s.meter.read(self.now).millicoulombs for s in self.stations.values()])

    def skew(self, since):
        """The most by which motes differed on when a round began, over rounds that all ran."""
        logs = [{k: t for t, k, _ in s.log if t > since} for s in self.stations.values()]
        common = set.intersection(*map(set, logs))
        assert len(common) >= max(map(len, logs)) - 2
        return max(np.ptp([log[k] for log in logs]) for k in common)
