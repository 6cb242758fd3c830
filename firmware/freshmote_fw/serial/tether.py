"""Host-driven rounds: the commands of `drive` and of every emulator engine.

A round is BEGIN, then SPEAK and others' frames in the order of the slots, then END. The host is the
clock, so a frame's phase is the number of its pass. firmware/README.md lists the replies.
"""

from array import array

import micropython
from micropython import const

from .. import formats
from ..arithmetic.buffers import bind_methods, copy, get16, put16
from ..mote import Mote
from ..radio.frame import phase_of, sender_of
from .whole_round import WholeRound

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..contracts import Sensor, ptr8, ptr16
    from ..radio.supervisor import SupervisedRadio

_POLLS = 32  # frames read per poll, so that a flood cannot hold up the host's next command
_ANY_PHASE = const(0x3FFFFFFF)  # the host is the clock, so no frame's phase counts as ahead
# The first half-word of a command. The host reads these from here, where they are compiled in.
START = const(1)
BEGIN = const(2)
SPEAK = const(3)  # the third half-word is the pass, from 0
END = const(4)
AWAITED = const(5)
SENSOR_ERROR = const(6)  # the second half-word is the row
LISTEN = const(8)  # the second half-word is the pass
_LAST_COMMAND = const(0x7F)  # a frame's first byte is higher
# The second half-word of START, of BEGIN and of SPEAK.
START_LATE = const(1)
READ_SENSORS = const(1)
READINGS_GIVEN = const(2)
RETURN_FRAMES = const(1)
BROADCAST = const(2)
# Sizes and places in a command and its reply, in half-words, which viper reads faster from a table.
_X = const(0)
_X_AT = const(1)
_READINGS = const(2)
_READINGS_AT = const(3)
_AGES = const(4)
_UNCERTAINTIES = const(5)
_UNCERTAINTY_AT = const(6)
_COUNTS = const(7)
_FATES = const(8)
_FRAMES = const(9)
_FRAME = const(10)  # in bytes
_REPORTS = const(11)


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
        self._pass = 0  # whose frames the radio is to take
        self._awaited = bytearray(2 * ((image.nodes + 15) // 16))  # a bit per sender
        self._held = WholeRound(image) if image.frames > 1 else None
        self._begin_bytes = 8 + 4 * image.readings
        longest = max(formats.FRAME_LIMIT, self._begin_bytes, 4 + len(self._awaited))
        self.request = bytearray(longest)
        fates = len(mote.observer.readings.fates)
        report = 4 * (image.states + image.substates) + 6 + 2 * formats.OUTCOMES + fates
        report += 2 * image.report_size
        longest = max(report, image.frames * image.frame_bytes, 4 * image.readings)
        self.reply = bytearray(max(longest, len(self._awaited), formats.ERROR_BYTES * bool(sensor)))
        self._offer: Callable = self._hold if self._held else mote.receive
        sizes = [2 * image.states, image.x_at // 2, 2 * image.readings, image.readings_at // 2]
        sizes += [
            image.substates,
            image.substates * image.has_uncertainty,
            image.uncertainty_at // 2,
        ]
        sizes += [formats.OUTCOMES, fates // 2, image.frames, image.frame_bytes, image.report_size]
        observer, table = mote.observer, array("H", sizes)
        self._parts = mote, observer, observer.work, table, self.request, self.reply
        freshness = observer.freshness
        self._tallies = freshness, freshness.ages, mote.counts, observer.readings.fates
        bind_methods(self)

    @micropython.viper
    def handle(self, length: int) -> int:
        """Returns the length of the reply."""
        if length < 4:
            return 0
        request = self.request
        command = ptr8(request)[0]
        if command > _LAST_COMMAND:  # a frame to hear is its own command
            ptr16(self.reply)[0] = int(self._offer(request, length, _ANY_PHASE))
            return 2
        if command == BEGIN and length == int(self._begin_bytes):
            return int(self._begin())
        if command == SPEAK and length == 6:
            return int(self._speak())
        return int(self._end() if command == END else self._obey(command, length))

    def _obey(self, command: int, length: int) -> int:
        if command == AWAITED:
            return self._still_awaited()
        if command == LISTEN and length == 4 + len(self._awaited):
            return self._listen()
        if command == SENSOR_ERROR:
            return self._sensor_error(get16(self.request, 2))
        if command == START:
            self._mote.restart(bool(get16(self.request, 2) & START_LATE))
            put16(self.reply, 0, formats.TETHER_VERSION)
            return put16(self.reply, 2, self._radio is None or self._radio.ready())
        return 0

    def idle(self) -> None:
        self.poll_radio()
        if self._sensor is not None:
            self._sensor.follow_host(self._begun)

    def poll_radio(self) -> None:
        """Take what the radio has queued, but for frames that are out of their slot."""
        radio = self._radio
        if radio is None:
            return
        for _ in range(_POLLS):
            length = radio.receive()
            if not length:
                break
            is_due = length != self._image.frame_bytes or self._is_audible(radio.buffer)
            if self._mote.is_genuine(radio.buffer, length):
                radio.has_heard = True
                if is_due:
                    self._receive(radio.buffer, length)
            elif is_due:
                self._mote.receive(radio.buffer, length, _ANY_PHASE)  # only to be counted

    def _receive(self, buffer: bytearray, length: int) -> None:
        if self._offer(buffer, length, _ANY_PHASE) <= formats.STALE:
            sender = sender_of(buffer)
            self._awaited[sender >> 3] &= 0xFF ^ 1 << (sender & 7)

    def _is_audible(self, buffer: bytearray) -> bool:
        sender = sender_of(buffer)
        if sender >= self._image.nodes:
            return True  # only to be counted
        is_awaited = self._awaited[sender >> 3] >> (sender & 7) & 1
        return bool(is_awaited) and phase_of(buffer) == self._pass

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
        """Replies with the sensors' readings, if it has read them."""
        mote, observer, work, table, command, answer = self._parts
        request = ptr16(command)
        sizes = ptr16(table)
        number = request[2] | (request[3] & 0x3FFF) << 16
        mote.round = number
        self._begun = number
        if self._held:
            self._held.drop()
        w = ptr16(work)
        has_readings = request[1] & READINGS_GIVEN != 0
        if has_readings:
            for i in range(sizes[_READINGS]):
                w[sizes[_READINGS_AT] + i] = request[4 + i]
        length = 0
        if self._sensor and self._sample(request[1]):
            has_readings = True
            reply = ptr16(answer)
            length = sizes[_READINGS]
            for i in range(length):  # now, since the observer zeroes those that do not count
                reply[i] = w[sizes[_READINGS_AT] + i]
        observer.has_readings = has_readings
        mote.open_round()
        return length << 1

    def _sample(self, options: int) -> bool:
        sensor, has_read = self._sensor, False
        if sensor is not None:
            if options & READ_SENSORS and not options & READINGS_GIVEN:
                has_read = sensor.read_into(
                    self._observer.work, self._image.readings_at, self._begun
                )
            sensor.follow_host(self._begun)  # now, since it times the next round from here
        return has_read

    @micropython.viper
    def _speak(self) -> int:
        mote, _, _, table, command, answer = self._parts
        request = ptr16(command)
        sizes = ptr16(table)
        length = 0
        for part in range(sizes[_FRAMES]):
            frame = mote.outgoing(part, request[2])
            if request[1] & RETURN_FRAMES:
                length = int(copy(answer, length, frame, 0, sizes[_FRAME]))
            if request[1] & BROADCAST:
                radio = self._radio
                if radio:
                    radio.send(frame)
        return length

    def _still_awaited(self) -> int:
        self.poll_radio()
        return copy(self.reply, 0, self._awaited, 0, len(self._awaited))

    def _listen(self) -> int:
        """Await these senders from now on. Replies with those that were awaited in vain."""
        length = self._still_awaited()
        self._pass = get16(self.request, 2)
        copy(self._awaited, 0, self.request, 4, length)
        return length

    def _sensor_error(self, row: int) -> int:
        sensor = self._sensor
        if sensor is None or row >= len(sensor.errors) or sensor.errors[row] is None:
            return 0
        text = error_text(sensor.errors[row]) + b" "  # copy() moves half-words
        return copy(self.reply, 0, text, 0, len(text) & ~1)

    @micropython.viper
    def _end(self) -> int:
        mote, observer, work, table, _, answer = self._parts
        freshness, ages, counts, fates = self._tallies
        radio = self._radio
        if radio:
            self.poll_radio()
        observer.read_out()
        reply = ptr16(answer)
        sizes = ptr16(table)
        halves = ptr16(work)
        at = sizes[_X]
        for i in range(at):
            reply[i] = halves[sizes[_X_AT] + i]
        for i in range(sizes[_UNCERTAINTIES]):
            reply[at + i] = halves[sizes[_UNCERTAINTY_AT] + i]
        at += sizes[_UNCERTAINTIES]
        halves = ptr16(ages)
        for i in range(sizes[_AGES]):
            reply[at + i] = halves[i]
        at += sizes[_AGES]
        reports = observer.reports
        if reports:
            at = int(copy(answer, at << 1, reports.held, 0, sizes[_REPORTS] << 1)) >> 1
        reply[at] = int(freshness.rounds_up)
        mote.close_round()
        reply[at + 1] = int(observer.health()) | (int(radio.close_round()) if radio else 0)
        reply[at + 2] = int(observer.saturations) & 0xFFFF
        at += 3
        halves = ptr16(counts)
        for i in range(sizes[_COUNTS]):
            reply[at + i] = halves[i]
        at += sizes[_COUNTS]
        halves = ptr16(fates)
        for i in range(sizes[_FATES]):
            reply[at + i] = halves[i]
        return (at + sizes[_FATES]) << 1
