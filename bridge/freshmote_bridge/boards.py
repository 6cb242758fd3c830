"""What lock-step rounds ask of a set of boards."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

Batches = Mapping[int, Sequence[bytes]]  # by node


class Boards:
    """A way to reach each node's tether."""

    def exchange(self, requests: Batches) -> Batches:
        """A reply for each request. A board that did not answer them all is left out."""
        raise NotImplementedError

    def radio_between(self, sender: int, receiver: int) -> bool:
        """Do these two hear each other without the host?"""
        return False

    def await_air(self, senders: Collection[int], listeners: Collection[int]) -> Collection[int]:
        """Wait for what `senders` broadcast. Returns the listeners that may have missed some."""
        return listeners

    def close_round(self) -> None:
        pass

    def measurements(self) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        pass
