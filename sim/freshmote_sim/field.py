"""Motes with no host, in simulated time: the firmware's own drivers over emulated radios."""

import heapq
import random
from collections.abc import Callable, Iterable
from types import SimpleNamespace

import numpy as np

from freshmote_bridge.cpython_port import Firmware

from .arrays import Floats
from .engines.lockstep import EMULATOR_KEY
from .onboard.radios import EspNow, Lwip, Wlan
from .tables import Tables

_SETTINGS = {"channel": 6, "ssid": "lab", "password": "", "address": "", "bind": "", "port": 1}


class Station:
    """One board. Its counter starts `to_wrap` seconds short of wrapping, and runs `ppm` fast."""

    def __init__(self, field: "Field", node: int, ppm: float, to_wrap: float) -> None:
        self.field, self.node = field, node
        self.inbox: list[bytes] = []
        self.log: list[tuple[float, int, int]] = []  # time, round and health
        image_bytes = field.images[node]
        self.wlan = Wlan(self, b"%06d" % node)
        self.espnow, lwip = EspNow(self.wlan), Lwip(self.wlan, field.depth)
        hardware = {"network": self.wlan, "espnow": self.espnow, "socket": lwip}
        firmware = Firmware(hardware)
        image = firmware.image.Image(image_bytes)
        self.rate = (1 + ppm * 1e-6) * 1e6 / image.tick_us
        self._zero = 2**30 - (field.now + to_wrap) * self.rate
        driver = getattr(firmware, f"radio_{field.radio}").Driver(_SETTINGS, image)
        self.radio = firmware.radio.SupervisedRadio(driver, image)
        self.mote = firmware.mote.Mote(image, EMULATOR_KEY, firmware.kernel.apply)
        sensor = SimpleNamespace(read_into=self._read_into)
        self.rounds = firmware.standalone.Standalone(
            self.mote, self, self.radio, sensor, self._note
        )

    def now(self) -> int:
        return int(self._zero + self.field.now * self.rate) % 2**30

    def send(self, packet: bytes) -> None:
        self.field.broadcast(self.node, packet)

    def receive(self) -> bytes | None:
        return self.inbox.pop(0) if self.inbox else None

    def _read_into(self, work: bytearray, at: int, round_number: int) -> bool:
        tables = self.field.tables
        span = tables.readings_of(self.node)
        counts = np.rint(self.field.readings / tables.reading_units)[span]
        np.frombuffer(work, np.int32)[at // 4 :][: len(counts)] = counts
        return True

    def _note(self, health: int) -> None:
        self.log.append((self.field.now, self.mote.round, health))

    @property
    def estimate(self) -> Floats:
        tables, at = self.field.tables, self.mote.image.x_at // 4
        return np.array(self.mote.observer.work[at : at + tables.states]) * tables.state_units

    @property
    def ages(self) -> list[int]:
        return list(self.mote.observer.freshness.ages)


class Field:
    """`reaches` and `delay` are the channel, for a test to replace."""

    def __init__(
        self,
        tables: Tables,
        images: Iterable[bytes],
        readings: Floats,
        radio: str = "espnow",
        depth: int = 4,
    ) -> None:
        self.tables, self.images, self.readings = tables, list(images), np.array(readings, float)
        self.radio, self.depth = radio, depth
        self.now = 0.0
        self.rng = random.Random(0)
        self.stations: dict[int, Station] = {}
        self.sent: list[bytes] = []
        self.reaches: Callable[[int, int], bool] = lambda sender, receiver: True
        self.delay = lambda: self.rng.uniform(0.0008, 0.003)
        self._events: list[tuple[float, int, bytes]] = []
        self._due: dict[int, float] = {}

    def switch_on(self, node: int, ppm: float = 0, to_wrap: float = 100) -> None:
        self.stations[node] = Station(self, node, ppm, to_wrap)
        self._wake(node, self.now)

    def broadcast(self, sender: int, packet: bytes) -> None:
        self.sent = [*self.sent[-999:], packet]
        for node in self.stations:
            if node != sender and self.reaches(sender, node):
                heapq.heappush(self._events, (self.now + self.delay(), node, packet))

    def _wake(self, node: int, when: float) -> None:
        self._due[node] = when
        heapq.heappush(self._events, (when, node, b""))

    def run(self, seconds: float) -> None:
        end = self.now + seconds
        while self._events[0][0] < end:
            self.now, node, packet = heapq.heappop(self._events)
            station = self.stations[node]
            if packet:
                station.inbox.append(packet)
                self._wake(node, self.now + 1e-4)  # the board looks about once a millisecond
            elif self._due[node] == self.now:
                self._wake(node, self.now + (station.rounds.poll() + 1) / station.rate + 1e-5)
        self.now = end

    def skew(self, since: float) -> float:
        """The most by which motes differed on when a round began, over rounds that all ran."""
        logs = [{k: t for t, k, _ in s.log if t > since} for s in self.stations.values()]
        common = set.intersection(*map(set, logs))
        assert len(common) >= max(map(len, logs)) - 2
        return max(np.ptp([log[k] for log in logs]) for k in common)
