"""One radio channel: frames take time, senders wait for quiet, and hidden senders collide."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field

from freshmote_fw import formats

from ..arrays import Edges
from .events import Events

# 802.11b's distributed coordination: a pause, and then a random number of slots.
_PAUSE_S, _SLOT_S, _SLOTS = 50e-6, 20e-6, 32
_DRIVER_S = 300e-6  # a guess at the longest that the radio's own task takes to get to a frame


@dataclass
class Transmission:
    sender: int | None  # None: a stranger, whom all hear
    packet: bytes  # as the stand-in radios wrap it
    frame: bytes
    in_pass: int = 0
    start: float = 0.0
    end: float = 0.0
    fates: dict[int, str] = field(default_factory=dict)  # by receiver


class Air:
    """`reaches` decides each delivery that no collision spoils. `deliver` returns its fate."""

    def __init__(
        self,
        events: Events,
        nodes: int,
        edges: Edges,
        rng: random.Random,
        deliver: Callable[[int, Transmission], str],
    ) -> None:
        self.collisions = 0  # deliveries lost to them
        self.reaches: Callable[[Transmission, int], bool] = lambda sent, receiver: True
        self.is_audible: Callable[[int, int], bool] = lambda sender, receiver: True
        self.on_start: Callable[[Transmission], None] = lambda sent: None
        self._events, self._rng, self._deliver = events, rng, deliver
        self._hearers: dict[int | None, set[int]] = {node: set() for node in range(nodes)}
        self._hearers[None] = set(range(nodes))
        for sender, receiver in edges.tolist():
            self._hearers[sender].add(receiver)
        self._recent: list[Transmission] = []
        self._relay_free_at = 0.0

    def broadcast(self, sent: Transmission, when: float) -> None:
        self._events.at(when + self._rng.uniform(0, _DRIVER_S), self._start_if_quiet, sent)

    def relay(self, sent: Transmission, when: float, beacon_s: float) -> None:
        """Through an access point, which sends what it holds after a beacon, one by one."""
        beacon = math.ceil(when / beacon_s) * beacon_s if beacon_s else when
        sent.start = max(beacon, self._relay_free_at)
        self._relay_free_at = sent.end = sent.start + formats.air_us(len(sent.frame)) * 1e-6
        self._events.at(sent.start, self.on_start, sent)
        self._events.at(sent.end, self._end, sent, False)

    def _disturbs(self, other: Transmission, node: int | None) -> bool:
        if other.sender is None or node is None:
            return False
        is_in_reach = node in self._hearers[other.sender] and self.is_audible(other.sender, node)
        return other.sender == node or is_in_reach

    def _start_if_quiet(self, sent: Transmission) -> None:
        now = self._events.now
        longest = formats.air_us(formats.FRAME_LIMIT) * 1e-6
        self._recent = [other for other in self._recent if other.end > now - longest]
        # One that began within a slot cannot be sensed yet.
        busy = [
            other.end
            for other in self._recent
            if other.end > now
            and (other.start < now - _SLOT_S or other.sender == sent.sender)
            and self._disturbs(other, sent.sender)
        ]
        if busy:
            wait = _PAUSE_S + _SLOT_S * self._rng.randrange(_SLOTS)
            self._events.at(max(busy) + wait, self._start_if_quiet, sent)
            return
        sent.start, sent.end = now, now + formats.air_us(len(sent.frame)) * 1e-6
        self._recent.append(sent)
        self.on_start(sent)
        self._events.at(sent.end, self._end, sent, True)

    def _end(self, sent: Transmission, can_collide: bool) -> None:
        overlapping = [
            other
            for other in (self._recent if can_collide else ())
            if other is not sent and other.start < sent.end and other.end > sent.start
        ]
        for receiver in sorted(self._hearers[sent.sender]):
            if not self.reaches(sent, receiver):
                sent.fates[receiver] = "lost"
            elif any(self._disturbs(other, receiver) for other in overlapping):
                sent.fates[receiver] = "collided"
                self.collisions += 1
            else:
                sent.fates[receiver] = self._deliver(receiver, sent)
