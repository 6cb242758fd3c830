"""Rounds with no host: sample, broadcast, listen, update.

Every mote follows the most advanced clock that it hears. A stamp is always a little old when it
arrives, so following it never overshoots, and a late or replayed frame never moves a clock. The
network keeps the pace of its fastest crystal, and needs no master.
"""

from micropython import const

from . import formats, frame
from .clock import RoundClock
from .mote import Mote

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .contracts import Sensor, Ticks
    from .radio import SupervisedRadio

_READS_PER_POLL = const(8)  # so that a flood cannot keep a round from ending


class Standalone:
    """Call poll() again and again. `on_round` gets the health flags once the round's x is ready."""

    def __init__(
        self,
        mote: Mote,
        ticks: "Ticks",
        radio: "SupervisedRadio | None",
        sensor: "Sensor | None",
        on_round: "Callable[[int], None] | None",
    ) -> None:
        image = mote.image
        self.mote = mote
        self.clock = RoundClock(ticks, image.period_ticks)
        self._period = image.period_ticks
        self._radio = radio
        self._sensor = sensor
        self._on_round = on_round
        self._health = 0
        # Frames go out in the middle of the round, clear of clock skew, each node's in its slot.
        self._guard = self._period // 8
        slot = 5 * self._guard // image.nodes
        self._slot_start = self._guard + slot * image.node
        self._spacing = slot // (image.frames + 1)
        # A mote cannot know that it is the first to wake.
        mote.restart(True)
        self._open()

    def poll(self) -> int:
        """Do what is due. Returns the ticks until anything but a frame's arrival is due."""
        self._listen()
        phase = self.clock.phase()
        if phase >= self._period:
            self._close()
            self.clock.next_round()
            self._open()
        elif self._part == self.mote.image.frames:
            return self._period - phase
        elif phase < self._send_at:
            return self._send_at - phase
        else:
            self._send(phase)
        return 0

    def _open(self) -> None:
        self.mote.open_round()
        self._part = 0 if self._radio else self.mote.image.frames
        self._send_at = self._slot_start + (self._spacing >> 8) * self._jitter()
        observer = self.mote.observer
        # After a stall the missed rounds run open loop: a reading now would be of the wrong time.
        observer.has_readings = False
        if self.clock.phase() >= self._period:
            return
        if self._sensor is not None:
            observer.has_readings = self._sensor.read_into(
                observer.work, observer.image.readings_at, self.mote.round
            )
        if self._on_round is not None:
            observer.read_out()
            self._on_round(self._health)

    def _jitter(self) -> int:
        """0 to 255, so that a slot does not meet the same interference in every round."""
        return ((self.mote.round & 0xFF) * 157 + self.mote.image.node * 59) & 0xFF

    def _close(self) -> None:
        self.mote.close_round()
        self._health = self.mote.observer.health()
        if self._radio is not None:
            self._health |= self._radio.close_round()

    def _send(self, phase: int) -> None:
        if self._radio is not None and phase < self._period - self._guard:
            self._radio.send(self.mote.outgoing(self._part, phase))
        self._part += 1
        self._send_at += self._spacing

    def _listen(self) -> None:
        radio = self._radio
        if radio is None:
            return
        for _ in range(_READS_PER_POLL):
            length = radio.receive()
            if not length:
                break
            if self.mote.receive(radio.buffer, length, self.clock.phase()) == formats.AHEAD:
                self._follow(radio.buffer)

    def _follow(self, buffer: bytearray) -> None:
        mote = self.mote
        phase = min(frame.phase_of(buffer), self._period - 1)
        if frame.lead(buffer, mote.era, mote.round) == 0:
            self.clock.set_phase(phase)
            return
        # The estimate is for the start of this round. If theirs began nearer the end of it, the
        # estimate must move on; otherwise only the round's number changes.
        if self.clock.phase() - phase > self._period >> 1:
            self._close()
        mote.era = frame.era_of(buffer)
        mote.round = frame.round_of(buffer)
        self.clock.set_phase(phase)
        self._open()
        mote.receive(buffer, mote.image.frame_bytes, self._period)
