"""Finds out what is on a port without disturbing it, and finds it again when it comes back."""

import contextlib
import re
import time
from collections.abc import Generator
from enum import Enum, auto

from freshmote_bridge import commands
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from ..._design.candidate import Candidate
from ..._errors import FreshmoteError, warn
from ..ports.repl import BoardError, Port
from .follower import Follower
from .mote_port import NOT_ASLEEP, MotePort
from .snapshot import Snapshot, Snapshots, now
from .spare_board import PULSE, through_spare

# A mote answers the packet. To a REPL the line is a comment, which it echoes before its prompt.
GREETING = b"#" + commands.packet_text(0, commands.snapshot(0)) + b"\r"
_IS_FLASHED = (
    b"import os;print('flashed'+':','main.py' in os.listdir('/') "
    b"and b'freshmote' in open('/main.py','rb').read(40))\r"
)
FIRST_PATIENCE_SECONDS = 10.0  # a board may have been plugged in just now
_GREET_SECONDS = 1.0
_REOPEN_SECONDS = 0.5
_KEPT_BYTES = 1000
_SILENT = (
    "the board does not answer, and was left as it is; check its power. If it is a mote flashed "
    "by freshmote's first release, run `freshmote flash` again; if it is a mote that sleeps, "
    f"{NOT_ASLEEP}; if it is a spare, remove its main.py and reset it"
)


class _Kind(Enum):
    MOTE = auto()
    SPARE = auto()


def _listen_for(port: Port, line: bytes, pattern: bytes) -> Generator[str, None, bytes]:
    """Sends the line, and returns the first match in what comes back, or nothing."""
    port.write(line)
    heard, deadline = b"", now() + _GREET_SECONDS
    while now() < deadline:
        heard = heard[-_KEPT_BYTES:] + port.read_some()
        if found := re.search(pattern, heard):
            return found[0]
        yield f"{port.port}: {_SILENT}"
    return b""


def _greet(port: Port) -> Generator[str, None, _Kind | None]:
    """Silence proves nothing, so a spare is only a board that shows itself to be one."""
    echo = re.escape(GREETING[:-1])
    signs = [echo + rb"\s+>>> ", PULSE.encode(), rb"(?<!#)\{[0-o]{7,}\}"]
    sign = yield from _listen_for(port, GREETING, b"|".join(signs))
    if sign.startswith(b"{"):
        packets = stock_firmware().serial.packets
        size = max(map(packets.Decoder(formats.SLICE_BYTES).feed, sign))
        if size == packets.HEADER:
            raise BoardError("the mote is still held by `drive`; reset it")
        return _Kind.MOTE if size else None
    if sign.startswith(b"#"):
        sign = yield from _listen_for(port, _IS_FLASHED, rb"flashed: (True|False)")
        if sign.endswith(b"True"):
            raise BoardError(
                "the board is a mote whose program has stopped; reset it, or to make a spare of "
                "it, remove its main.py"
            )
    return _Kind.SPARE if sign else None


class SerialWay:
    """A fault before the first contact is an error. After it, the board is waited for."""

    def __init__(self, name: str, candidate: Candidate, key: bytes) -> None:
        self._name, self._candidate, self._key = name, candidate, key
        self._follower: Follower | None = None
        self._has_worked = False

    def snapshots(self) -> Snapshots:
        told = ""
        while True:
            try:
                with contextlib.closing(self._connection()) as connection:
                    for news in connection:
                        if isinstance(news, Snapshot):
                            self._has_worked, told = True, ""
                        yield news
            except BoardError as error:
                problem = f"{self._name}: {error}"
                if not self._has_worked:
                    raise FreshmoteError(problem) from error
                if problem != told:
                    warn(told := problem)
                time.sleep(_REOPEN_SECONDS)
                yield problem

    def _connection(self) -> Snapshots:
        deadline = now() + FIRST_PATIENCE_SECONDS
        # It stays open through any silence: on some computers, each opening resets an ESP32.
        with Port(self._name) as port:
            while (kind := (yield from _greet(port))) != _Kind.SPARE:
                if kind == _Kind.MOTE:
                    yield from MotePort(port, self._candidate, self._key).snapshots()
                elif not self._has_worked and now() > deadline:
                    raise BoardError(_SILENT)
        self._follower = self._follower or Follower(self._candidate, self._key)
        spare = through_spare(self._name, self._candidate.model, self._follower)
        with contextlib.closing(spare):
            for news in spare:
                self._has_worked = True
                yield news
