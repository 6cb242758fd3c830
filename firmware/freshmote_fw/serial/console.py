"""The REPL's serial line."""

import select
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class Console:
    """stdin, a byte at a time: a longer read would block until all of it had come."""

    def __init__(self) -> None:
        self._byte = bytearray(1)
        self._stdin = sys.stdin.buffer
        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)
        self._poll.ipoll(0)  # its first call allocates

    def read(self, wait_ms: int) -> int:
        """The next byte, or -1."""
        for _ in self._poll.ipoll(wait_ms):
            if self._stdin.readinto(self._byte):  # type: ignore[attr-defined]
                return self._byte[0]
        return -1

    def drain(self, feed: "Callable[[int], None] | None" = None) -> None:
        """A full input ring would keep Ctrl-C from getting through."""
        for _ in range(64):
            character = self.read(0)
            if character < 0:
                break
            if feed is not None:
                feed(character)

    def write(self, text: bytearray, size: int) -> None:
        sys.stdout.buffer.write(text, size)  # type: ignore[call-arg]
