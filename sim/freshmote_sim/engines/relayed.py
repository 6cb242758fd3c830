"""The host's side of onboard/relay.py."""

import struct
from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from freshmote_bridge import commands
from freshmote_bridge.boards import Batches, Boards
from freshmote_bridge.errors import ToolError

from .lockstep import EMULATOR_KEY

_REPLY = struct.Struct("<2sHI")


class Stream(Protocol):
    def write(self, data: bytes) -> None: ...

    def read(self, size: int) -> bytes:
        """Fewer bytes only if the interpreter has stopped."""


def serving_code(folder: str, nodes: Sequence[int]) -> str:
    return f"import relay; relay.serve({folder!r}, {list(nodes)!r}, {EMULATOR_KEY!r})"


class RelayedBoards(Boards):
    def __init__(self) -> None:
        self.streams: list[Stream] = []  # per node
        self.round_costs: Counter[int] = Counter()

    def await_ready(self, stream: Stream) -> None:
        if (greeting := stream.read(5)) != b"ready":
            raise self._failure(stream, greeting)

    def exchange(self, requests: Batches) -> Batches:
        return {node: [self._ask(node, one) for one in batch] for node, batch in requests.items()}

    def _ask(self, node: int, request: bytes) -> bytes:
        stream = self.streams[node]
        stream.write(struct.pack("<HH", node, len(request)) + request)
        header = stream.read(_REPLY.size)
        if len(header) < _REPLY.size or not header.startswith(b"ok"):
            raise self._failure(stream, header)
        _, length, cost = _REPLY.unpack(header)
        if not commands.is_start(request):  # which is no part of a round
            self.round_costs[node] += cost
        return stream.read(length)

    def _failure(self, stream: Stream, start: bytes) -> ToolError:
        words = " ".join((start + stream.read(4000)).decode(errors="replace").split())
        if "MemoryError" in words and b"ready" not in start and not self.round_costs:
            return ToolError(
                "a node's image does not fit the emulated board's RAM; "
                'set board = "pico" on the nodes, so that the design is made to fit'
            )
        last = words.rpartition("File ")[2]
        return ToolError(f"MicroPython stopped ({last}); try --engine firmware")
