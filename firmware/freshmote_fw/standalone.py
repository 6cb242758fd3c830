"""Rounds with no host: sample, broadcast, listen, update."""

from array import array

import micropython
from micropython import const

from . import formats, frame
from .buffers import copy
from .clock import RoundClock
from .index import NOBODY, OMEGA
from .mote import Mote
from .timekeeper import IN_STEP, JUMPED, LATE, Timekeeper

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .contracts import Sensor, Ticks
    from .radio import SupervisedRadio

_READS_PER_POLL = const(8)  # so that a flood cannot keep a round from ending
_TIMELY_SHARE = const(32)  # a reading is of its round if it is taken in this part of it,
_TIMELY_US = const(3000)  # or as soon as a busy mote can
_ROUNDS_WITHOUT_COPY = const(3)  # in which neighbours show that nobody has a late source's substate
_STRANGERS = (formats.MALFORMED, formats.FOREIGN, formats.FORGED)


class Standalone:
    """Call poll() again and again. `on_round` gets the health flags once the round's x is ready."""

    def __init__(
        self,
        mote: Mote,
        ticks: "Ticks",
        radio: "SupervisedRadio | None",
        sensor: "Sensor | None",
        on_round: "Callable[[int], None] | None",
        every: int = 1,
    ) -> None:
        image = mote.image
        self.mote = mote
        self.clock = RoundClock(ticks, image.period_ticks)
        self.gave_up = array("H", [0] * formats.REASONS)  # they wrap
        self.health = 0  # for the round just ended
        self._period = image.period_ticks
        self._timely = max(self._period // _TIMELY_SHARE, _TIMELY_US // image.tick_us)
        self._radio = radio
        self._every = every  # frames go out in every m-th round
        self._sensor = sensor
        self._schedule = sensor.schedule if sensor else None
        self._ticks_per_ms = 1000 // image.tick_us
        self._on_round = on_round
        self._sampled = bytearray(4 * image.readings)
        self._has_given_up = self._has_backlog = False
        self._copyless_rounds = self._copyless_in = 0
        self._guard = self._period // 8
        self._set_up()
        # It may be the first to wake. If it is not, no other mote heeds its round numbers.
        mote.restart(False)
        self._open(self._sample(0, 0))

    def _set_up(self) -> None:
        """Frames go out in the middle of the round, clear of clock skew, each node's in a slot."""
        image, jitter = self.mote.image, self._radio.jitter if self._radio else 0
        self.timekeeper = Timekeeper(self.mote, self.clock, jitter, self._every)
        slot = 5 * self._guard // image.nodes
        self._slot_start = self._guard + slot * image.node
        self._spacing = self._leeway = slot // (image.frames + 1)

    def poll(self) -> int:
        """Do what is due. Returns the ticks until anything but a frame's arrival is due."""
        self._listen()
        phase = self.clock.phase()
        if phase >= self._period:
            self._next_round(phase - self._period)
        elif self._part == self.mote.image.frames:
            return self._convert(phase, self._period - phase)
        elif phase < self._send_at:
            return self._convert(phase, self._send_at - phase)
        else:
            self._send(phase)
        return 0

    @micropython.native
    def _convert(self, phase: int, wait: int) -> int:
        """Tend the sensor chips. Returns `wait`, or less if one needs tending sooner."""
        if self._schedule is None:
            return wait
        per_ms = self._ticks_per_ms
        left, wait_ms = (self._period - phase) // per_ms, wait // per_ms
        step_in = self._schedule.prepare(left, self._next_number(), wait_ms)
        return wait if step_in > wait_ms else step_in * per_ms

    def _next_number(self) -> int:
        return (self.mote.round & 0x1FFFFFFF) + 1

    def _give_up(self, reason: int) -> None:
        self.gave_up[reason] = (self.gave_up[reason] + 1) & 0xFFFF
        self._has_given_up = True

    @micropython.native
    def _next_round(self, lateness: int) -> None:
        """After a stall this runs once for each missed round, so that every age stays true."""
        if lateness >= self._period:
            self._give_up(formats.MISSED_ROUND)
        if lateness > self._guard:
            self._has_backlog = True  # nobody knows when its frames came, so they tell no time
        # The sensors come first, since the update takes time and the plant moves on.
        has_readings = self._sample(lateness, self._next_number())
        self._close()
        self.clock.next_round()
        self._open(has_readings)

    @micropython.native
    def _sample(self, lateness: int, round_number: int) -> bool:
        if self._sensor is None:
            return False
        if lateness > self._timely:
            self._give_up(formats.LATE_READING)
            return False
        has_readings = self._sensor.read_into(self._sampled, 0, round_number)
        if self._schedule is not None and self._schedule.was_late:
            self._give_up(formats.LATE_READING)
        return has_readings

    @micropython.native
    def _open(self, has_readings: bool) -> None:
        observer = self.mote.observer
        self.mote.open_round()
        self.timekeeper.open_round()
        is_sending = self._radio is not None and self.mote.round % self._every == 0
        self._part = 0 if is_sending else self.mote.image.frames
        self._send_at = self._slot_start + (self._leeway >> 8) * self._jitter()
        observer.has_readings = has_readings
        copy(observer.work, observer.image.readings_at, self._sampled, 0, len(self._sampled))
        if self._on_round is not None and self.clock.phase() < self._period:
            observer.read_out()
            self._on_round(self.health)

    def _jitter(self) -> int:
        """0 to 255, so that a slot does not meet the same interference in every round."""
        return ((self.mote.round & 0xFF) * 157 + self.mote.image.node * 59) & 0xFF

    def _close(self) -> None:
        mote = self.mote
        if self._part < mote.image.frames:
            self._give_up(formats.UNSENT_FRAME)
        mote.close_round()
        if mote.broken_copies:
            self._give_up(formats.BROKEN_COPY)
        self.health = mote.observer.health()
        if self._radio is not None:
            self.health |= self._radio.close_round()
        if self._has_given_up:
            self.health |= formats.GAVE_UP
        if mote.doubts_clock:
            self.health |= formats.CLOCK_IN_DOUBT
        self._has_given_up = False

    def _send(self, phase: int) -> None:
        if self._radio is not None and phase < self._period - self._guard:
            self._radio.send(self.mote.outgoing(self._part, phase))
        else:
            self._give_up(formats.UNSENT_FRAME)
        self._part += 1
        self._send_at += self._spacing

    @micropython.native
    def _listen(self) -> None:
        """Not once the round is over: what has queued may be of rounds that are yet to be run."""
        radio = self._radio
        if radio is None:
            return
        for _ in range(_READS_PER_POLL):
            if self.clock.phase() >= self._period:
                break
            length = radio.receive()
            if not length:
                self._has_backlog = False
                break
            if self._has_backlog:
                self._give_up(formats.LATE_FRAME)
            else:
                self._hear(radio.buffer, length, self.clock.phase() - radio.least_delay)

    @micropython.native
    def _hear(self, buffer: bytearray, length: int, phase: int) -> None:
        outcome = self.mote.receive(buffer, length, phase)
        if outcome in _STRANGERS:
            return
        if frame.sender_of(buffer) != self.mote.image.node:
            skew = min(frame.phase_of(buffer), self._period) - phase
            self._act_on(buffer, self.timekeeper.hear(buffer, outcome, skew))

    @micropython.native
    def _act_on(self, buffer: bytearray, verdict: int) -> None:
        if verdict == LATE:
            self._give_up(formats.LATE_FRAME)
        elif verdict == JUMPED:
            # What it holds is of another instant, and the network may know better.
            self._give_up(formats.CLOCK_JUMP)
            self.mote.observer.distrust(True)
            self._copyless_rounds = 0
            self._open(False)
            self.mote.receive(buffer, self.mote.image.frame_bytes, frame.phase_of(buffer))
        elif verdict == IN_STEP and self.mote.image.own != NOBODY:
            self._stop_waiting_if_copyless(buffer)

    def _stop_waiting_if_copyless(self, buffer: bytearray) -> None:
        """A late source need not wait out max_age for a copy that nobody has."""
        freshness = self.mote.observer.freshness
        if freshness.ages[freshness.own] != OMEGA:
            return
        age = self.mote.own_age_in(buffer)
        if age == NOBODY or not self.mote.is_authentic(buffer):
            return
        if age != OMEGA:
            self._copyless_rounds = 0
        elif self._copyless_in != self.mote.round:
            self._copyless_in = self.mote.round
            self._copyless_rounds = min(self._copyless_rounds + 1, _ROUNDS_WITHOUT_COPY)
        if self._copyless_rounds == _ROUNDS_WITHOUT_COPY:
            freshness.patience = 0
