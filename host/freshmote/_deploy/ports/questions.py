"""Asks a mote that runs with no host."""

import time
from collections.abc import Generator

from freshmote_bridge import commands
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from .repl import Port

RETRY_SECONDS = 0.5


class Questions:
    """One at a time, so that the mote never has more than one answer on its way."""

    def __init__(self, port: Port, tries: int) -> None:
        self._port, self._tries = port, tries
        self._decoder = stock_firmware().serial.packets.Decoder(formats.SLICE_BYTES)
        self._sequence = 0

    def asking(self, command: bytes) -> Generator[bool, None, bytes | None]:
        """Yields True just before each try, and False while it waits. None means no answer."""
        header = stock_firmware().serial.packets.HEADER
        for _ in range(self._tries):
            self._sequence = self._sequence % 255 + 1  # 0 is the greeting's
            yield True
            # A comment, if the mote has dropped to its REPL.
            self._port.write(b"#" + commands.packet_text(self._sequence, command))
            deadline = time.monotonic() + RETRY_SECONDS
            while time.monotonic() < deadline:
                for character in self._port.read_some():
                    size = self._decoder.feed(character)
                    packet = bytes(self._decoder.packet[:size])
                    is_echo = packet[header:] == command
                    if size and packet[0] == self._sequence and not is_echo:
                        return packet[header:]
                yield False
        return None

    def answer(self, command: bytes) -> bytes | None:
        asking = self.asking(command)
        try:
            while True:
                next(asking)
        except StopIteration as end:
            answer: bytes | None = end.value
            return answer
