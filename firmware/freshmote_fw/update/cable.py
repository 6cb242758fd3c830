"""Carries an update's frames over the serial line, in slices, beside the questions of `listen`."""

import micropython

from .. import formats
from ..arithmetic.buffers import copy, get16
from ..serial import packets
from .updater import Updater

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..serial.console import Console

_DATA_AT = packets.HEADER + 4


class Cable:
    """feed() it the port's input, which it passes on to `also`. It writes only in answer."""

    def __init__(self, updater: Updater, console: "Console", also: "Callable[[int], None]") -> None:
        self._updater, self._console, self._also = updater, console, also
        self._decoder = packets.Decoder(packets.MOST_TO_BOARD)
        self._incoming = bytearray(formats.FRAME_LIMIT)
        self._outgoing = bytearray(formats.FRAME_LIMIT)
        self._answer = bytearray(packets.HEADER + formats.SLICE_BYTES + 4)
        self._text = bytearray(packets.text_size(formats.SLICE_BYTES))

    @micropython.native
    def feed(self, character: int) -> None:
        self._also(character)
        size = self._decoder.feed(character) - _DATA_AT
        if size >= 0:
            command = get16(self._decoder.packet, packets.HEADER)
            if command == formats.GIVE_FRAME or command == formats.FETCH_ADVERT:
                self._obey(command, get16(self._decoder.packet, packets.HEADER + 2), size)

    def _obey(self, command: int, at: int, size: int) -> None:
        if (at | size) & 1 or at + size > formats.FRAME_LIMIT:
            return
        self._updater.wake()
        end = packets.HEADER
        if command == formats.GIVE_FRAME:
            if (
                copy(self._incoming, at, self._decoder.packet, _DATA_AT, size)
                == formats.FRAME_LIMIT
            ):
                self._updater.take(self._incoming)
        else:
            if not at:
                copy(self._outgoing, 0, self._updater.advert(), 0, formats.FRAME_LIMIT)
            size = min(formats.SLICE_BYTES, formats.FRAME_LIMIT - at)
            end = copy(self._answer, end, self._outgoing, at, size)
        self._answer[0] = self._decoder.packet[0]
        self._console.write(self._text, packets.encode(self._text, self._answer, end))
