"""Host-driven rounds: the commands of `drive` and of every emulator engine (docs/formats.md)."""

from . import formats, frame
from .buffers import clear, copy, get16, put16
from .mote import Mote

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Sensor
    from .radio import Watched

_POLLS = 32  # frames read per poll, so that a flood cannot hold up the host's next command


class Tether:
    """handle() carries out the command in `request` and leaves its answer in `reply`."""

    def __init__(self, mote: Mote, sensor: "Sensor | None", radio: "Watched | None") -> None:
        image = mote.image
        self._mote = mote
        self._image = image
        self._observer = mote.observer
        self._sensor = sensor
        self._radio = radio
        self._mask_bytes = 2 * ((image.nodes + 15) // 16)
        self._listen_to = bytearray(self._mask_bytes)  # a bit per sender
        self._heard = bytearray(self._mask_bytes)
        self._frame = bytearray(formats.FRAME_LIMIT)
        self._begin_bytes = 8 + 4 * image.readings + self._mask_bytes
        self.request = bytearray(max(4 + formats.FRAME_LIMIT, self._begin_bytes))
        report = 2 + 2 * image.substates + 4 * (image.states + image.readings)
        summary = 4 + 2 * formats.OUTCOMES + self._mask_bytes
        self.reply = bytearray(max(report + image.frames * image.frame_bytes, summary))

    def handle(self, length: int) -> int:
        """Returns the length of the reply."""
        command = get16(self.request, 0) if length >= 4 else 0
        if command == formats.HEAR:
            self._hear(length - 4)
        elif command == formats.BEGIN and length == self._begin_bytes:
            return self._begin(get16(self.request, 2))
        elif command == formats.END:
            return self._end()
        elif command == formats.BROADCAST:
            self._broadcast()
        elif command == formats.START:
            self._mote.restart(bool(get16(self.request, 2) & formats.START_LATE))
            put16(self.reply, 0, formats.TETHER_VERSION)
            return put16(self.reply, 2, self._radio is None or self._radio.ready())
        return 0

    def poll_radio(self) -> None:
        """Take what the radio has queued, but for the senders that the host says to ignore."""
        radio = self._radio
        if radio is None:
            return
        for _ in range(_POLLS):
            length = radio.receive()
            if not length:
                break
            if length != self._image.frame_bytes or self._is_audible(radio.buffer):
                self._receive(radio.buffer, length)

    def _is_audible(self, buffer: bytearray) -> bool:
        sender = frame.sender_of(buffer)
        return sender >= self._image.nodes or bool(self._listen_to[sender >> 3] >> (sender & 7) & 1)

    def _hear(self, length: int) -> None:
        copy(self._frame, 0, self.request, 4, min(length, formats.FRAME_LIMIT))
        self._receive(self._frame, length)

    def _receive(self, buffer: bytearray, length: int) -> None:
        # The host is the clock, so no frame's phase counts as ahead.
        if self._mote.receive(buffer, length, frame.ROUND_MASK) <= formats.STALE:
            sender = frame.sender_of(buffer)
            self._heard[sender >> 3] |= 1 << (sender & 7)

    def _begin(self, options: int) -> int:
        self._mote.round = get16(self.request, 4) | (get16(self.request, 6) & 0x3FFF) << 16
        self._mote.open_round()
        size = self._mask_bytes
        clear(self._heard, size)
        copy(self._listen_to, 0, self.request, self._begin_bytes - size, size)
        self._observer.has_readings = self._sample(options)
        self._observer.read_out()
        at = self._report()
        return self._append_frames(at) if options & formats.RETURN_FRAMES else at

    def _sample(self, options: int) -> bool:
        work = self._observer.work
        if options & formats.READINGS_GIVEN:
            copy(work, self._image.readings_at, self.request, 8, 4 * self._image.readings)
            return True
        if options & formats.READ_SENSORS and self._sensor is not None:
            return self._sensor.read_into(work, self._image.readings_at)
        return False

    def _report(self) -> int:
        image = self._image
        at = put16(self.reply, 0, self._observer.has_readings)
        at = copy(self.reply, at, self._observer.freshness.ages, 0, 2 * image.substates)
        size = 4 * (image.states + image.readings)
        return copy(self.reply, at, self._observer.work, image.x_at, size)

    def _append_frames(self, at: int) -> int:
        for part in range(self._image.frames):
            at = self._append_frame(at, part)
        return at

    def _append_frame(self, at: int, part: int) -> int:
        buffer = self._mote.outgoing(part, 0)
        return copy(self.reply, at, buffer, 0, len(buffer))

    def _broadcast(self) -> None:
        if self._radio is not None:
            for part in range(self._image.frames):
                self._radio.send(self._mote.outgoing(part, 0))

    def _end(self) -> int:
        self.poll_radio()
        self._mote.close_round()
        clear(self._listen_to, self._mask_bytes)
        health = self._observer.health()
        if self._radio is not None:
            health |= self._radio.close_round()
        put16(self.reply, 0, health)
        put16(self.reply, 2, self._observer.saturations)
        at = copy(self.reply, 4, self._mote.counts, 0, 2 * formats.OUTCOMES)
        return copy(self.reply, at, self._heard, 0, self._mask_bytes)
