"""Rounds with no host: sample, speak in turn, read out and update, each at its planned time.

After a stall, a mote runs every update that it missed, with no readings, so that its ages stay
true. It drops the frames that queued meanwhile, since their time of arrival is unknown.
"""

from array import array

import micropython
from micropython import const

from .. import formats
from ..arithmetic.buffers import copy
from ..mote import Mote
from ..radio import frame
from ..rule.index import NOBODY, OMEGA
from .clock import RoundClock
from .paced_ticks import TICKS_MASK, PacedTicks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..contracts import Sensor, Ticks
    from ..radio.supervisor import SupervisedRadio
    from .epoch import Epoch

_READS_PER_POLL = const(8)  # so that a flood cannot keep a round from ending
_TIMELY_SHARE = const(32)  # a reading is of its round if it is taken in this part of it,
_PROMPT_US = const(3000)  # or as soon as a busy mote can
_ROUNDS_WITHOUT_COPY = const(3)  # in which neighbours show that nobody has a late source's substate
_UNUSABLE = (formats.MALFORMED, formats.FOREIGN, formats.FORGED)
_IN_THE_NETWORK = (frame.UNCHECKED, frame.SYNCHRONISED, frame.STRAYING)
_OF_THE_LAST_ROUND = formats.SATURATED | formats.RADIO_DOWN | formats.GAVE_UP


class Standalone:
    """Call poll() again and again. `on_round` gets the health flags once the round's x is ready.

    A mote with a radio has `slots`: the host's plan of the round, in ticks.
    """

    def __init__(
        self,
        mote: Mote,
        ticks: "Ticks",
        radio: "SupervisedRadio | None",
        sensor: "Sensor | None",
        on_round: "Callable[[int], None] | None",
        slots: "dict | None" = None,
        epoch: "Epoch | None" = None,
    ) -> None:
        image = mote.image
        self.mote = mote
        self._ticks = PacedTicks(ticks)
        self.clock = RoundClock(self._ticks, image.period_ticks)
        self.gave_up = array("H", [0] * formats.REASONS)  # they wrap
        self.health = 0  # as of the latest update
        # For an update: who else hears each frame, and whether the radio must stay on.
        self.overhear: Callable[[bytearray, int, int], None] | None = None
        self.keeps_listening = False
        self._period = image.period_ticks
        self._prompt = _PROMPT_US // image.tick_us
        self._timely = max(self._period // _TIMELY_SHARE, self._prompt)
        self._radio, self._epoch = radio, epoch
        self._sensor = sensor
        self._schedule = sensor.schedule if sensor else None
        self._ticks_per_ms = 1000 // image.tick_us
        self._on_round = on_round
        self._sampled = bytearray(4 * image.readings)
        self._sampling = 0  # how long the sensors take to answer, if the slots must wait for them
        self._has_given_up = self._has_backlog = False
        self._was_busy = True  # so the frames that are queued have waited, and tell no time
        self._copyless_rounds = self._copyless_in = 0
        self._guard = self._period // 8
        slots = slots or {}
        self._every: int = slots.get("every", 1)  # frames go out in every m-th round
        self._sends: list[int] = slots.get("sends", [])  # a phase per pass and frame
        self._leeway: int = slots.get("leeway", 0)
        self._ready: int = slots.get("ready", 0)  # when the estimate is read out
        # The timekeeper turns to the next round as far from the slots as can be.
        self._turn = min(slots.get("middle", self._period) + self._period // 2, self._period)
        # It may be the first to wake. If it is not, no other mote heeds its round numbers.
        mote.restart(False)
        if radio:
            from .timekeeper import Timekeeper

            self.timekeeper = Timekeeper(mote, self.clock, self._ticks, radio.jitter, slots)
            self.timekeeper.expect_round(0)
        self._sample(0, 0)
        self._open()

    @micropython.native
    def poll(self) -> int:
        """Do what is due. Returns the ticks until anything but a frame's arrival is due."""
        self._listen()
        began = self._ticks.now()
        wait = self._do_next(self.clock.phase())
        if (self._ticks.now() - began) & TICKS_MASK > self._prompt:
            self._was_busy = True  # with a sensor, say, or the user's code
        return wait

    @micropython.native
    def _do_next(self, phase: int) -> int:
        period = self._period
        sample_at = period if self._is_sampled else period - self._sampling
        read_out_at = period if self.has_read_out else self._read_out_at
        if phase >= period:
            self._next_round(phase - period)
        elif phase >= self._send_at:
            self._send(phase)
        elif phase >= read_out_at:
            self.read_out()
        elif phase >= self._turn_at:
            self._turn_timekeeper()
        elif phase >= sample_at:
            self._sample(0, self._next_number())
        else:
            due = min(sample_at, self._send_at, read_out_at, self._turn_at)
            return self._ticks.unpaced(self._wait(phase, due - phase))
        return 0

    @micropython.native
    def _wait(self, phase: int, wait: int) -> int:
        """Tend the sensor chips. Returns `wait`, or less if one needs tending sooner."""
        if self._schedule is None or self._is_sampled:
            return wait
        per_ms = self._ticks_per_ms
        left, wait_ms = (self._period - self._sampling - phase) // per_ms, wait // per_ms
        step_in = self._schedule.prepare(left, self._next_number(), wait_ms)
        return wait if step_in > wait_ms else step_in * per_ms

    def note_busy(self) -> None:
        """Other work has taken time, so the frames that are queued have waited."""
        self._was_busy = True

    def _next_number(self) -> int:
        return (self.mote.round & 0x1FFFFFFF) + 1

    def _give_up(self, reason: int) -> None:
        self.gave_up[reason] = (self.gave_up[reason] + 1) & 0xFFFF
        self._has_given_up = True

    def _turn_timekeeper(self) -> None:
        self._turn_at = self._period + 1
        if self._radio is not None:
            self.timekeeper.expect_round(self._next_number())
        if self._epoch is not None:
            self._epoch.turn()

    @micropython.native
    def _next_round(self, lateness: int) -> None:
        """After a stall this runs once for each missed round, so that every age stays true."""
        if lateness >= self._period:
            self._give_up(formats.MISSED_ROUND)
        if lateness > self._guard:
            self._has_backlog = True  # nobody knows when its frames came, so none is taken
        # The sensors come first, since the update takes time and the plant moves on.
        if not self._is_sampled:
            self._sample(lateness, self._next_number())
        if self._turn_at <= self._period:
            self._turn_timekeeper()
        self._close()
        self.clock.next_round()
        self._open()

    @micropython.native
    def _sample(self, lateness: int, round_number: int) -> None:
        self._is_sampled, self._has_readings = True, False
        if self._sensor is None:
            return
        if lateness > self._timely:
            self._give_up(formats.LATE_READING)
            return
        began = self.clock.phase()
        self._has_readings = self._sensor.read_into(self._sampled, 0, round_number)
        if self._schedule is not None and self._schedule.was_late:
            self._give_up(formats.LATE_READING)
        if self._ready:
            # Each mote begins early by what its own sensors take, so all answer as a round opens.
            took = max(self.clock.phase() - began, self._sampling - (self._sampling >> 5))
            self._sampling = min(took, self._timely)

    @micropython.native
    def _open(self) -> None:
        mote, observer = self.mote, self.mote.observer
        observer.has_readings = self._has_readings
        copy(observer.work, mote.image.readings_at, self._sampled, 0, len(self._sampled))
        mote.open_round()
        has_slots = mote.round % self._every == 0
        self.frames_sent = 0 if has_slots else len(self._sends)
        self._plan_send()
        self._read_out_at = self._ready if has_slots else 0
        self._turn_at = self._turn
        self._is_sampled = self.has_read_out = False

    @micropython.native
    def _plan_send(self) -> None:
        self._send_at = self._period
        if self.frames_sent < len(self._sends):
            # 0 to 255, so that a slot does not meet the same interference in every round.
            dither = ((self.mote.round & 0xFF) * 157 + self.mote.image.node * 59) & 0xFF
            self._send_at = self._sends[self.frames_sent] + (self._leeway >> 8) * dither

    @micropython.native
    def _send(self, phase: int) -> None:
        if self._radio is not None and phase < self._period - self._guard:
            self._radio.send(self.mote.outgoing(self.frames_sent % self.mote.image.frames, phase))
        else:
            self._give_up(formats.UNSENT_FRAME)
        self.frames_sent += 1
        self._plan_send()

    @micropython.native
    def read_out(self) -> None:
        self.has_read_out = True
        if self.mote.image.is_current:
            self._take_health(self.health & _OF_THE_LAST_ROUND)
        if self._on_round is not None:
            self.mote.observer.read_out()
            self._on_round(self.health)

    def _take_health(self, flags: int) -> None:
        self.health = flags | self.mote.observer.health()
        if self._has_given_up:
            self.health |= formats.GAVE_UP
        if self.mote.has_suspect_clock:
            self.health |= formats.UNSYNCHRONISED

    def _close(self) -> None:
        if self.frames_sent < len(self._sends):
            self._give_up(formats.UNSENT_FRAME)
        self.mote.close_round()
        if self.mote.broken_copies:
            self._give_up(formats.BROKEN_COPY)
        self._take_health(0 if self._radio is None else self._radio.close_round())
        self._has_given_up = False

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
                self._has_backlog = self._was_busy = False
                break
            if not self._has_backlog:
                self._hear(radio.buffer, length, self.clock.phase() - radio.least_delay)
            elif self.mote.is_genuine(radio.buffer, length):
                radio.has_heard = True
                self._give_up(formats.LATE_FRAME)

    @micropython.native
    def _hear(self, buffer: bytearray, length: int, phase: int) -> None:
        mote = self.mote
        outcome = mote.receive(buffer, length, phase)
        if self.overhear is not None:
            self.overhear(buffer, length, outcome)
        if outcome in _UNUSABLE or frame.sender_of(buffer) == mote.image.node:
            return
        if outcome == formats.OTHER_ROUND and frame.epoch_of(buffer) < mote.least_epoch:
            if self._epoch is not None and self._epoch.should_answer(buffer):
                self._answer()
            return
        if self._was_busy:
            if outcome == formats.USED or outcome == formats.AHEAD or mote.is_authentic(buffer):
                self._note_neighbour(buffer)
            return
        lead = frame.lead(buffer, mote.era, mote.round)
        verdict = self._keep_time(
            buffer, outcome, min(frame.phase_of(buffer), self._period) - phase
        )
        if verdict == frame.IGNORED:
            return
        if verdict != frame.UNCHECKED:
            self._note_neighbour(buffer)
        if verdict == frame.JOINED:
            # What it holds is of another instant, and the network may know better.
            self._give_up(formats.CLOCK_JUMP)
            mote.observer.distrust(True)
            self._copyless_rounds, self._has_readings = 0, False
            self._open()
            mote.receive(buffer, length, frame.phase_of(buffer))
        elif outcome == formats.OTHER_ROUND:
            if lead >= -1 and (verdict != frame.UNCHECKED or mote.is_authentic(buffer)):
                self._give_up(formats.LATE_FRAME)
        elif verdict in _IN_THE_NETWORK and lead == 0:
            self._stop_waiting_if_copyless(buffer)

    @micropython.native
    def _note_neighbour(self, buffer: bytearray) -> None:
        """The frame is authentic."""
        radio, epoch = self._radio, self._epoch
        if radio is not None:
            radio.has_heard = True
        if epoch is not None and epoch.is_waiting:
            epoch.hear(buffer)

    def _answer(self) -> None:
        """Send a frame out of turn, to a mote whose radio is on just now."""
        phase = self.clock.phase()
        if self._radio is not None and phase < self._period:
            self._radio.send(self.mote.outgoing(0, phase))

    def _keep_time(self, buffer: bytearray, outcome: int, skew: int) -> int:
        return self.timekeeper.hear(buffer, outcome, skew)

    def _stop_waiting_if_copyless(self, buffer: bytearray) -> None:
        """A late source need not wait out max_age for a copy that nobody has."""
        freshness = self.mote.observer.freshness
        if freshness.own == NOBODY or freshness.ages[freshness.own] != OMEGA:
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
