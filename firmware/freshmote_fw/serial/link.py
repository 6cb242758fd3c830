"""Serves the tether over the REPL's serial line, for `drive`."""

from ..arithmetic.buffers import copy
from . import packets

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .console import Console
    from .tether import Tether


class SerialLink:
    """Answers each packet, and answers a repeated one again without carrying it out twice.

    It writes only when asked, so a port that nobody reads never fills.
    """

    def __init__(self, tether: "Tether", console: "Console") -> None:
        self._tether = tether
        self._console = console
        self._decoder = packets.Decoder(packets.MOST_TO_BOARD)
        self._answer = bytearray(packets.HEADER + len(tether.reply) + 4)
        self._text = bytearray(packets.text_size(len(tether.reply)))
        self._text_size = 0
        self._sequence = -1
        self._filled = 0

    def poll(self) -> None:
        character = self._console.read(1)
        if character < 0:
            self._tether.idle()
        elif size := self._decoder.feed(character):
            if self._decoder.packet[0] != self._sequence:
                self._take(self._decoder.packet, size - packets.HEADER)
            self._console.write(self._text, self._text_size)

    def _take(self, packet: bytearray, size: int) -> None:
        self._sequence = self._answer[0] = packet[0]
        request = self._tether.request
        if self._filled + size <= len(request):
            self._filled = copy(request, self._filled, packet, packets.HEADER, size)
        self._respond(0 if packet[1] else self._carry_out())

    def _carry_out(self) -> int:
        length = self._filled
        self._filled = 0
        return self._tether.handle(length)

    def _respond(self, size: int) -> None:
        end = copy(self._answer, packets.HEADER, self._tether.reply, 0, size)
        self._text_size = packets.encode(self._text, self._answer, end)
