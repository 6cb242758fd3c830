"""Host-driven rounds: the commands of `drive` and of every emulator engine (docs/formats.md)."""

import micropython

from . import formats
from .buffers import clear, copy, get16, put16
from .frame import ROUND_MASK, sender_of
from .mote import Mote
from .whole_round import WholeRound

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Sensor, ptr8
    from .radio import SupervisedRadio

_POLLS = 32  # frames read per poll, so that a flood cannot hold up the host's next command


def error_text(error: Exception | None) -> bytes:
    """For the host to show. It allocates, as raising the exception did."""
    if error is None:
        return b""
    text = type(error).__name__
    try:
        text += ": " + str(error)
    except Exception:  # the user's own class may not print
        pass
    return text.encode()[: formats.ERROR_BYTES]


class Tether:
    """handle() carries out the command in `request` and leaves its answer in `reply`."""

    def __init__(
        self, mote: Mote, sensor: "Sensor | None", radio: "SupervisedRadio | None"
    ) -> None:
        image = mote.image
        self._mote = mote
        self._image = image
        self._observer = mote.observer
        self._sensor = sensor
        self._radio = radio
        self._begun = -1  # the latest round; the mote's own number moves on when a round ends
        self._mask_bytes = 2 * ((image.nodes + 15) // 16)
        self._listen_to = bytearray(self._mask_bytes)  # a bit per sender
        self._heard = bytearray(self._mask_bytes)
        self._held = WholeRound(image) if image.frames > 1 else None
        self._begin_bytes = 8 + 4 * image.readings + self._mask_bytes
        self.request = bytearray(max(formats.FRAME_LIMIT, self._begin_bytes))
        report = 4 + 4 * image.substates + 4 * (image.states + image.readings)
        self._fate_bytes = len(mote.observer.readings.fates)
        summary = 4 + 2 * formats.OUTCOMES + self._fate_bytes + self._mask_bytes
        error = formats.ERROR_BYTES if sensor else 0
        self.reply = bytearray(max(report + image.frames * image.frame_bytes, summary, error))

    @micropython.viper
    def handle(self, length: int) -> int:
        """Returns the length of the reply."""
        if length < 4:
            return 0
        if ptr8(self.request)[0] < int(formats.FRAME_MARK):
            return int(self._obey(length))
        self._receive(self.request, length)  # a frame to hear is its own command
        return 0

    def _obey(self, length: int) -> int:
        command = self.request[0]
        if command == formats.BEGIN and length == self._begin_bytes:
            return self._begin(get16(self.request, 2))
        elif command == formats.END:
            return self._end()
        elif command == formats.BROADCAST:
            self._broadcast()
        elif command == formats.AWAITED:
            return self._awaited()
        elif command == formats.SENSOR_ERROR:
            return self._sensor_error(get16(self.request, 2))
        elif command == formats.START:
            self._mote.restart(bool(get16(self.request, 2) & formats.START_LATE))
            put16(self.reply, 0, formats.TETHER_VERSION)
            return put16(self.reply, 2, self._radio is None or self._radio.ready())
        return 0

    def idle(self) -> None:
        self.poll_radio()
        if self._sensor is not None:
            self._sensor.follow_host(self._begun)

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
        sender = sender_of(buffer)
        return sender >= self._image.nodes or bool(self._listen_to[sender >> 3] >> (sender & 7) & 1)

    @micropython.viper
    def _receive(self, buffer: object, length: int) -> int:
        if self._take(buffer, length):  # type: ignore[arg-type]
            sender = int(sender_of(buffer))
            heard = ptr8(self._heard)
            heard[sender >> 3] |= 1 << (sender & 7)
        return 0

    @micropython.native  # as bytecode, its frame would come from the heap
    def _take(self, buffer: bytearray, length: int) -> bool:
        """True once the mote has had all of the sender's frames."""
        held = self._held
        if held is None:
            return self._offer(buffer, length)
        if not held.is_of_round(buffer, length, self._mote.round):
            self._offer(buffer, length)  # only to be counted
            return False
        is_heard = held.hold(buffer, length)
        if is_heard:
            for part in range(self._image.frames):
                is_heard = self._offer(held.frames[part], length) and is_heard
        return is_heard

    def _offer(self, buffer: bytearray, length: int) -> bool:
        # The host is the clock, so no frame's phase counts as ahead.
        return self._mote.receive(buffer, length, ROUND_MASK) <= formats.STALE

    def _begin(self, options: int) -> int:
        self._mote.round = get16(self.request, 4) | (get16(self.request, 6) & 0x3FFF) << 16
        self._begun = self._mote.round
        self._mote.open_round()
        if self._held is not None:
            self._held.drop()
        size = self._mask_bytes
        clear(self._heard, size)
        copy(self._listen_to, 0, self.request, self._begin_bytes - size, size)
        self._observer.has_readings = self._sample(options)
        if self._sensor is not None:
            self._sensor.follow_host(self._begun)  # now, since it times the next round from here
        self._observer.read_out()
        return self._report(options & formats.RETURN_FRAMES)

    def _sample(self, options: int) -> bool:
        work = self._observer.work
        if options & formats.READINGS_GIVEN:
            copy(work, self._image.readings_at, self.request, 8, 4 * self._image.readings)
            return True
        if options & formats.READ_SENSORS and self._sensor is not None:
            return self._sensor.read_into(work, self._image.readings_at, self._mote.round)
        return False

    @micropython.native  # as bytecode, its frame would come from the heap
    def _report(self, with_frames: int) -> int:
        image, observer, reply = self._image, self._observer, self.reply
        at = copy(reply, 0, observer.work, image.x_at, 4 * (image.states + image.readings))
        if with_frames:
            for part in range(image.frames):
                at = copy(reply, at, self._mote.outgoing(part, 0), 0, image.frame_bytes)
        at = copy(reply, at, observer.freshness.ages, 0, 2 * image.substates)
        if image.has_levels:
            at = copy(reply, at, observer.work, image.levels_at, 2 * image.substates)
        return put16(reply, put16(reply, at, observer.read_out_in_use), observer.has_readings)

    def _broadcast(self) -> None:
        if self._radio is not None:
            for part in range(self._image.frames):
                self._radio.send(self._mote.outgoing(part, 0))

    def _awaited(self) -> int:
        self.poll_radio()
        for i in range(self._mask_bytes):
            self.reply[i] = self._listen_to[i] & ~self._heard[i]
        return self._mask_bytes

    def _sensor_error(self, row: int) -> int:
        sensor = self._sensor
        if sensor is None or row >= len(sensor.errors) or sensor.errors[row] is None:
            return 0
        text = error_text(sensor.errors[row]) + b" "  # copy() moves half-words
        return copy(self.reply, 0, text, 0, len(text) & ~1)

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
        at = copy(self.reply, at, self._observer.readings.fates, 0, self._fate_bytes)
        return copy(self.reply, at, self._heard, 0, self._mask_bytes)
