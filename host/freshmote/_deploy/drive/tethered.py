"""Flashed boards on serial ports, obeying the host."""

import threading
import time
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from freshmote_bridge import commands
from freshmote_bridge.boards import Batches, Boards
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from ..._design.candidate import Candidate
from ..._errors import FreshmoteError
from ..._scenario.text import quoted
from ..keys import WAY_OUT
from ..ports.board_text import printable
from ..ports.finding import likely_ports
from ..ports.launcher import Launcher
from ..ports.probe import probe
from ..ports.repl import BoardError, RemoteError, Repl
from .changes import require_unchanged

_LARGEST_REPLY = 1 << 17
_FIRST_PATIENCE = 30.0  # seconds, until the board's pace is known
_LEAST_PATIENCE = 4.0
_JOIN_SECONDS = 20.0
# The longest wait for a broadcast. An access point may hold one for three beacons, or 307 ms.
_AIR_SECONDS = {"espnow": 0.05, "udp": 0.45}
_AIR_POLL_SECONDS = 0.01


class Link:
    """One board in tethered mode. A packet is sent again until it is answered."""

    def __init__(
        self, candidate: Candidate, node: int, port: str, known: Launcher | None = None
    ) -> None:
        """A board that holds `known` is taken as it is: files may be edited during a drive."""
        self._packets = stock_firmware().serial.packets
        self._decoder = self._packets.Decoder(_LARGEST_REPLY)
        self._sequence = 0
        self._slowest = 0.0
        self._answers = 0
        self._repl = Repl(port)
        try:
            self._enter(candidate, node, known)
        except BaseException:
            self.close()
            raise

    def _enter(self, candidate: Candidate, node: int, known: Launcher | None) -> None:
        found = probe(self._repl)
        launcher, name = found.launcher, candidate.model.nodes[node].name
        if launcher is None:
            raise BoardError("the board is not flashed; run `freshmote flash` first")
        if launcher.node != name:
            raise BoardError(f"the board was flashed as {quoted(launcher.node)}; check the ports")
        if launcher != known:
            require_unchanged(self._repl, found, launcher, candidate, node)
        self.launcher, self.network = launcher, launcher.network
        self.radio = candidate.model.radio.on(found.board)
        self._repl.start(launcher.code("tethered"))
        try:
            self._repl.finish(b"tethered")
        except RemoteError as error:
            raise BoardError(
                f"its program failed to start ({printable(str(error))}); correct that, "
                "and run `freshmote flash` again"
            ) from error
        deadline = time.monotonic() + _JOIN_SECONDS
        while True:
            version, is_ready = commands.started(self.ask(commands.start(late=True)))
            if version != formats.TETHER_VERSION:
                raise BoardError("the board has another firmware; run `freshmote flash` again")
            if is_ready:
                return
            if time.monotonic() > deadline:
                raise BoardError("its radio did not come up; check radio.ssid and the password")
            time.sleep(0.2)

    def ask(self, request: bytes) -> bytes:
        most = self._packets.MOST_TO_BOARD
        for at in range(0, len(request), most):
            reply = self._transact(request[at : at + most], at + most < len(request))
        return reply

    def _transact(self, payload: bytes, more: bool) -> bytes:
        self._sequence = (self._sequence + 1) % 256
        text = commands.packet_text(self._sequence, payload, more)
        is_known = self._answers > 8
        began = due = time.monotonic()
        patience = max(_LEAST_PATIENCE, 20 * self._slowest) if is_known else _FIRST_PATIENCE
        tries = 0
        while (now := time.monotonic()) < began + patience:
            if now >= due:
                self._repl.write(text)
                due, tries = now + max(0.25, 3 * self._slowest), tries + 1
            for character in self._repl.read_some():
                length = self._decoder.feed(character)
                if length and self._decoder.packet[0] == self._sequence:
                    if tries == 1 or not is_known:
                        self._slowest = max(self._slowest, time.monotonic() - began)
                    self._answers += 1
                    return bytes(self._decoder.packet[self._packets.HEADER : length])
        raise BoardError("the board stopped answering; check the cable and the power")

    def close(self) -> None:
        self._repl.close()


@dataclass
class _Slot:
    port: str
    link: Link | None = None
    returned: Link | None = None  # it joins at the start of the next round
    problem: str = ""


class TetheredBoards(Boards):
    """A board that fails is away, and is looked for in the background until it returns."""

    def __init__(self, candidate: Candidate, ports: Mapping[int, str]) -> None:
        self._candidate = candidate
        self.slots = {node: _Slot(port) for node, port in sorted(ports.items())}
        self._pool = ThreadPoolExecutor(len(ports))
        self._closing = threading.Event()
        self._seekers: list[threading.Thread] = []
        self._bystanders = set(likely_ports()) - set(ports.values())
        try:
            list(self._pool.map(self._connect, self.slots))
            self._require_all()
        except BaseException:
            self.close()
            raise

    def _connect(self, node: int) -> None:
        try:
            self.slots[node].link = Link(self._candidate, node, self.slots[node].port)
        except BoardError as error:
            self.slots[node].problem = str(error)

    def _require_all(self) -> None:
        names = self._candidate.model.node_names
        failures = [
            f"node {quoted(names[node])} on {slot.port}: {slot.problem}"
            for node, slot in self.slots.items()
            if slot.link is None
        ]
        if failures:
            raise FreshmoteError(". Also, ".join(failures))
        self._network, *others = {slot.link.network for slot in self.slots.values() if slot.link}
        if others:
            raise FreshmoteError(
                "the boards hold different network keys; flash them all again with "
                f"--port NODE=PORT, or if the key file is lost, {WAY_OUT}"
            )

    def exchange(self, requests: Batches) -> Batches:
        replies = self._pool.map(self._ask, requests, requests.values())
        return {node: reply for node, reply in zip(requests, replies, strict=True) if reply}

    def _ask(self, node: int, batch: list[bytes]) -> list[bytes] | None:
        slot = self.slots[node]
        if slot.link is None:
            return None
        try:
            return [slot.link.ask(request) for request in batch]
        except BoardError as error:
            seeker = threading.Thread(target=self._seek, args=(node, slot.link), daemon=True)
            slot.link, slot.problem = None, str(error)
            self._seekers.append(seeker)
            seeker.start()
            return None

    def _seek(self, node: int, lost: Link) -> None:
        lost.close()
        slot = self.slots[node]
        while not self._closing.wait(0.3):
            # A board with native USB may come back under another name.
            known = self._bystanders | {other.port for other in self.slots.values() if other.link}
            for port in dict.fromkeys([slot.port, *(p for p in likely_ports() if p not in known)]):
                try:
                    link = Link(self._candidate, node, port, lost.launcher)
                except FreshmoteError:
                    continue
                if link.network == self._network:
                    slot.port, slot.returned = port, link
                    return
                link.close()

    def radio_between(self, sender: int, receiver: int) -> bool:
        ends = self.slots[sender].link, self.slots[receiver].link
        return bool(ends[0] and ends[1] and ends[0].radio and ends[0].radio == ends[1].radio)

    def await_air(self, senders: Collection[int], listeners: Collection[int]) -> Collection[int]:
        sent = sum(1 << sender for sender in senders)
        links = (self.slots[sender].link for sender in senders)
        waits = [_AIR_SECONDS[link.radio] for link in links if link and link.radio]
        deadline = time.monotonic() + max(waits, default=0)
        unheard = dict.fromkeys(listeners, sent)
        waiting = list(listeners)
        while True:
            replies = self.exchange({node: [commands.AWAITED] for node in waiting})
            unheard |= {node: commands.awaited(mask) for node, (mask,) in replies.items()}
            waiting = [node for node in replies if unheard[node] & sent]
            if not waiting or time.monotonic() > deadline:
                return [node for node in listeners if unheard[node] or not self.slots[node].link]
            time.sleep(_AIR_POLL_SECONDS)  # a board reads its radio only while its line is quiet

    def close_round(self) -> None:
        for slot in self.slots.values():
            if slot.returned:
                slot.link, slot.returned, slot.problem = slot.returned, None, ""

    def close(self) -> None:
        self._closing.set()
        self._pool.shutdown()
        for seeker in self._seekers:
            seeker.join(2)
        self.close_round()
        with ThreadPoolExecutor(len(self.slots)) as pool:
            pool.map(Link.close, [slot.link for slot in self.slots.values() if slot.link])
