"""Host-driven rounds: the commands of `drive` and of every emulator engine (docs/formats.md)."""

from array import array

import micropython
from micropython import const

from . import formats
from .buffers import bind_methods, copy, get16, put16
from .frame import sender_of
from .mote import Mote
from .whole_round import WholeRound

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .contracts import Sensor, ptr8, ptr16
    from .radio import SupervisedRadio

_POLLS = 32  # frames read per poll, so that a flood cannot hold up the host's next command
_ANY_PHASE = const(0x3FFFFFFF)  # the host is the clock, so no frame's phase counts as ahead
# Only a module's own constants are compiled in. A test holds these to formats.py's and frame.py's.
_FRAME_MARK = const(0xF0)
_BEGIN = const(2)
_END = const(4)
_READINGS_GIVEN = const(2)
_RETURN_FRAMES = const(4)
_STALE = const(1)
_SENDER = const(1)
# Sizes and places in a command and its reply, in half-words, which viper reads faster from a table.
_X = const(0)
_X_AT = const(1)
_READINGS = const(2)
_AGES = const(3)
_LEVELS = const(4)
_LEVELS_AT = const(5)
_MASK = const(6)
_COUNTS = const(7)
_FATES = const(8)
_FRAMES = const(9)
_FRAME = const(10)  # in bytes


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
        self._offer: Callable = self._hold if self._held else mote.receive
        self._ages = mote.observer.freshness.ages
        sizes = [2 * image.states, image.x_at // 2, 2 * image.readings, image.substates]
        sizes += [image.substates * image.has_levels, image.levels_at // 2, self._mask_bytes // 2]
        sizes += [formats.OUTCOMES, self._fate_bytes // 2, image.frames, image.frame_bytes]
        self._sizes = array("H", sizes)
        bind_methods(self)

    @micropython.viper
    def handle(self, length: int) -> int:
        """Returns the length of the reply."""
        if length < 4:
            return 0
        request = self.request
        command = ptr8(request)[0]
        if command >= _FRAME_MARK:  # a frame to hear is its own command
            if int(self._offer(request, length, _ANY_PHASE)) <= _STALE:
                sender = ptr16(request)[_SENDER]
                ptr8(self._heard)[sender >> 3] |= 1 << (sender & 7)
            return 0
        if command == _BEGIN and length == int(self._begin_bytes):
            return int(self._begin())
        return int(self._end() if command == _END else self._obey(command))

    def _obey(self, command: int) -> int:
        if command == formats.BROADCAST:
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

    def _receive(self, buffer: bytearray, length: int) -> None:
        if self._offer(buffer, length, _ANY_PHASE) <= _STALE:
            sender = sender_of(buffer)
            self._heard[sender >> 3] |= 1 << (sender & 7)

    def _is_audible(self, buffer: bytearray) -> bool:
        sender = sender_of(buffer)
        return sender >= self._image.nodes or bool(self._listen_to[sender >> 3] >> (sender & 7) & 1)

    @micropython.native  # as bytecode, its frame would come from the heap
    def _hold(self, buffer: bytearray, length: int, phase: int) -> int:
        """In place of Mote.receive, where a round has several frames. Only the last can count."""
        held, mote = self._held, self._mote
        if held is None or not held.is_of_round(buffer, length, mote.round):
            mote.receive(buffer, length, phase)  # only to be counted
            return formats.OTHER_ROUND
        if not held.hold(buffer, length):
            return formats.OTHER_ROUND
        worst = formats.USED
        for part in range(self._image.frames):
            worst = max(worst, mote.receive(held.frames[part], length, phase))
        return worst

    @micropython.viper
    def _begin(self) -> int:
        request = ptr16(self.request)
        sizes = ptr16(self._sizes)
        mote = self._mote
        observer = self._observer
        number = request[2] | (request[3] & 0x3FFF) << 16
        mote.round = number
        self._begun = number
        mote.open_round()
        if self._held:
            self._held.drop()
        heard = ptr16(self._heard)
        listen_to = ptr16(self._listen_to)
        for i in range(sizes[_MASK]):
            heard[i] = 0
            listen_to[i] = request[4 + sizes[_READINGS] + i]
        w = ptr16(observer.work)
        has_readings = request[1] & _READINGS_GIVEN != 0
        if has_readings:
            for i in range(sizes[_READINGS]):
                w[sizes[_X_AT] + sizes[_X] + i] = request[4 + i]
        if self._sensor:
            has_readings = bool(self._sample(request[1])) or has_readings
        observer.has_readings = has_readings
        observer.read_out()
        reply = ptr16(self.reply)
        at = sizes[_X] + sizes[_READINGS]
        for i in range(at):
            reply[i] = w[sizes[_X_AT] + i]
        if request[1] & _RETURN_FRAMES:
            for i in range(sizes[_FRAMES]):
                at = int(copy(self.reply, at << 1, mote.outgoing(i, 0), 0, sizes[_FRAME])) >> 1
        ages = ptr16(self._ages)
        for i in range(sizes[_AGES]):
            reply[at + i] = ages[i]
        at += sizes[_AGES]
        for i in range(sizes[_LEVELS]):
            reply[at + i] = w[sizes[_LEVELS_AT] + i]
        at += sizes[_LEVELS]
        reply[at] = int(observer.read_out_in_use)
        reply[at + 1] = 1 if has_readings else 0
        return (at + 2) << 1

    def _sample(self, options: int) -> bool:
        sensor, has_read = self._sensor, False
        if sensor is not None:
            if options & formats.READ_SENSORS and not options & _READINGS_GIVEN:
                has_read = sensor.read_into(
                    self._observer.work, self._image.readings_at, self._begun
                )
            sensor.follow_host(self._begun)  # now, since it times the next round from here
        return has_read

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

    @micropython.viper
    def _end(self) -> int:
        radio = self._radio
        observer = self._observer
        if radio:
            self.poll_radio()
        self._mote.close_round()
        reply = ptr16(self.reply)
        reply[0] = int(observer.health()) | (int(radio.close_round()) if radio else 0)
        reply[1] = int(observer.saturations) & 0xFFFF
        sizes = ptr16(self._sizes)
        at = 2
        halves = ptr16(self._mote.counts)
        for i in range(sizes[_COUNTS]):
            reply[at + i] = halves[i]
        at += sizes[_COUNTS]
        halves = ptr16(observer.readings.fates)
        for i in range(sizes[_FATES]):
            reply[at + i] = halves[i]
        at += sizes[_FATES]
        halves = ptr16(self._heard)
        listen_to = ptr16(self._listen_to)
        for i in range(sizes[_MASK]):
            reply[at + i] = halves[i]
            listen_to[i] = 0
        return (at + sizes[_MASK]) << 1
