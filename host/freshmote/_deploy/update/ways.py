"""How an update reaches the network: through one mote's serial port, or by UDP."""

import socket
import time
from collections.abc import Sequence

from freshmote_bridge import commands
from freshmote_fw import formats

from ..._errors import FreshmoteError
from ..._scenario.model import Model
from ..listen.udp import network_socket
from ..ports.questions import Questions
from ..ports.repl import BoardError, Port

_PAUSE_SECONDS = 0.15
_DATAGRAM_SECONDS = 0.03  # between two, since a mote's socket queues only a few
_HALF = formats.FRAME_LIMIT // 4 * 2  # a whole frame would overrun a board's input
_FLASHED = "check that it was flashed with radio.updates = true and with this network's key"


class ThroughMote:
    """The port is opened again whenever it fails, since a mote's USB port goes with its restart."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.why_silent = (
            f"{name} does not answer as a mote of this network; {_FLASHED}. A spare board cannot "
            "send. If the mote sleeps, reset it and run this at once"
        )
        try:
            self._port: Port | None = Port(name)
        except BoardError as error:
            raise FreshmoteError(f"{name}: {error}") from error
        self._questions = Questions(self._port, tries=2)

    now = staticmethod(time.monotonic)

    def exchange(self, frames: Sequence[bytes]) -> list[bytes]:
        try:
            if self._port is None:
                self._port = Port(self._name)
                self._questions = Questions(self._port, tries=2)
            return self._exchange(frames)
        except BoardError:
            self.close()
            time.sleep(_PAUSE_SECONDS)
            return []

    def _exchange(self, frames: Sequence[bytes]) -> list[bytes]:
        for frame in frames:
            for at, part in ((0, frame[:_HALF]), (_HALF, frame[_HALF:])):
                if self._questions.answer(commands.give_frame(at, part)) is None:
                    return []
        time.sleep(_PAUSE_SECONDS)
        advert = b""
        while len(advert) < formats.FRAME_LIMIT:
            if not (more := self._questions.answer(commands.fetch_advert(len(advert)))):
                return []
            advert += more
        return [advert]

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None


class OverUdp:
    def __init__(self, model: Model) -> None:
        self.why_silent = (
            f"no mote answers on UDP port {model.radio.port}; check this computer's network and "
            f"its firewall, and for each mote {_FLASHED}"
        )
        self._everyone = model.radio.address, model.radio.port
        self._socket = network_socket(model)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

    now = staticmethod(time.monotonic)

    def exchange(self, frames: Sequence[bytes]) -> list[bytes]:
        for frame in frames:
            try:
                self._socket.sendto(frame, self._everyone)
            except OSError as error:
                raise FreshmoteError(
                    f"radio.address: cannot send to {self._everyone[0]} ({error.strerror}); join "
                    "the motes' network, or give a mote's port with --port"
                ) from error
            time.sleep(_DATAGRAM_SECONDS)
        heard, deadline = [], self.now() + 2 * _PAUSE_SECONDS
        while (left := deadline - self.now()) > 0:
            self._socket.settimeout(left)
            try:
                heard.append(self._socket.recv(1 << 16))
            except TimeoutError:
                break
        return heard

    def close(self) -> None:
        self._socket.close()
