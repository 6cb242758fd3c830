"""One round's slots on boards that the host steps: who speaks when, and who then hears."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from freshmote_bridge import commands
from freshmote_bridge.boards import Boards

from ..arrays import Edges, Mask
from ..links.passes import speaking_order

_Routes = dict[int, dict[int, int]]  # by sender and then receiver: the link's place in the edges


class Slots:
    """A frame is taken in its slot or not at all, so that a replay of `heard` has the same bits."""

    def __init__(
        self, boards: Boards, codec: commands.TetherCodec, edges: Edges, due: Mask, on: set[int]
    ) -> None:
        """`due` is (passes, edges)."""
        self.heard = np.zeros_like(due)
        self._boards, self._codec = boards, codec
        self._edges, self._due, self._on = edges, due, on
        # Frames that the host carries wait for their receiver's next command, to save exchanges.
        # Each slot's come with their pass and link.
        self._carried: dict[int, list[tuple[list[bytes], int, int]]] = defaultdict(list)

    def ask(self, requests: Mapping[int, bytes]) -> dict[int, bytes]:
        """A command for each of these boards. One that does not answer is off for this round."""
        carried = {node: self._carried.pop(node, []) for node in requests if node in self._on}
        batches = {
            node: [*(frame for frames, _, _ in slots for frame in frames), requests[node]]
            for node, slots in carried.items()
        }
        replies = self._boards.exchange(batches) if batches else {}
        self._on -= batches.keys() - replies.keys()
        for node, batch in replies.items():
            last = -1
            for frames, number, link in carried[node]:
                last += len(frames)
                self.heard[number, link] = commands.is_heard(batch[last])
        return {node: batch[-1] for node, batch in replies.items()}

    def run_pass(self, number: int, nodes: int, is_current: bool) -> None:
        by_air: _Routes = defaultdict(dict)
        by_host: _Routes = defaultdict(dict)
        links = np.flatnonzero(self._due[number])
        for link, (sender, receiver) in zip(
            links.tolist(), self._edges[links].tolist(), strict=True
        ):
            routes = by_air if self._boards.radio_between(sender, receiver) else by_host
            routes[sender][receiver] = link
        order = [n for n in speaking_order(nodes, number) if n in by_air or n in by_host]
        # In the paper's round nobody passes on what it has just heard, so all share one slot.
        for speakers in ([node] for node in order) if is_current else [order]:
            self._run_slot(number, [n for n in speakers if n in self._on], by_air, by_host)

    def _run_slot(
        self, number: int, speakers: list[int], by_air: _Routes, by_host: _Routes
    ) -> None:
        on_air = [sender for sender in speakers if sender in by_air]
        awaited = defaultdict(list)
        for sender in on_air:
            for receiver in by_air[sender]:
                awaited[receiver].append(sender)
        listeners = self.ask({n: self._codec.listen(number, awaited[n]) for n in awaited})
        to_host = commands.speak(number, to_host=True, on_air=False)
        said = self.ask({sender: to_host for sender in speakers if sender not in by_air})
        for sender in on_air:  # in turn, so that frames neither collide nor pile up
            said |= self.ask({sender: commands.speak(number, sender in by_host, on_air=True)})
        if listeners:
            waiting = self._boards.await_air(said.keys() & on_air, listeners.keys())
            missed = self.ask(dict.fromkeys(waiting, self._codec.listen(number, [])))
            for receiver in listeners.keys() & self._on:
                unheard = commands.awaited(missed.get(receiver, b""))
                for sender in awaited[receiver]:
                    self.heard[number, by_air[sender][receiver]] = not unheard >> sender & 1
        for sender in sorted(said.keys() & by_host.keys()):
            frames = self._codec.frames(said[sender])
            for receiver, link in by_host[sender].items():
                self._carried[receiver].append((frames, number, link))
