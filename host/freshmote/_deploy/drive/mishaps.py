"""What goes wrong in a drive that the scenario did not plan: lost frames and failing sensors."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from freshmote_bridge import commands
from freshmote_bridge.boards import Boards
from freshmote_bridge.commands import Report
from freshmote_fw import formats

from ..._errors import warn
from ..._scenario.model import Model
from ..._scenario.text import quoted
from ..ports.board_text import sensor_failure

_MOST_TEXTS = 5  # per sensor, since a message may hold a value that never repeats
_LOSS_REMEDY = "check the radios' range, and any access point's DTIM period and client isolation"


class LostFrames:
    """Deliveries between live boards that the scenario allowed, and that did not happen."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.due = self.lost = 0

    def add(
        self,
        k: int,
        allowed: NDArray[np.bool_],
        delivered: NDArray[np.bool_],
        on: NDArray[np.bool_],
    ) -> Counter[int]:
        """By pass and link, and `on` by node. Returns how many deliveries each receiver missed."""
        lost: Counter[int] = Counter()
        edges = self._model.links.edges
        due = allowed & on[edges].all(axis=1)
        self.due += int(due.sum())
        for sender, receiver in edges[np.nonzero(due & ~delivered)[1]].tolist():
            if not self.lost:
                source, dest = (quoted(self._model.nodes[at].name) for at in (sender, receiver))
                warn(f"a frame from {source} did not reach {dest} in round {k}")
            self.lost += 1
            lost[receiver] += 1
        return lost

    def warn_of_total(self) -> None:
        if self.lost:
            warn(
                f"{self.lost:,} of {self.due:,} deliveries were lost on top of the scenario's own "
                f"losses; {_LOSS_REMEDY}"
            )


class SensorErrors:
    """Asks a board why a reading that was due is missing, and says each new reason once."""

    def __init__(self, model: Model, boards: Boards) -> None:
        self._model = model
        self._boards = boards
        self._said: dict[tuple[int, int], set[bytes]] = defaultdict(set)
        self._failing: set[tuple[int, int]] = set()

    def add(self, k: int, due: NDArray[np.bool_], reports: Mapping[int, Report]) -> set[int]:
        """`due` is per reading. Returns the nodes that have a failing sensor."""
        missing = {}
        for node, report in reports.items():
            is_due = due[self._model.readings_of(node)]
            self._failing -= {(node, row) for row in np.flatnonzero(is_due).tolist()}
            if rows := np.flatnonzero(is_due & (report.fates == formats.READING_MISSING)).tolist():
                missing[node] = rows
        questions = {node: [*map(commands.sensor_error, rows)] for node, rows in missing.items()}
        for node, texts in self._boards.exchange(questions).items():
            for row, text in zip(missing[node], texts, strict=True):
                if text:
                    self._note(k, node, row, text)
        return {node for node, _ in self._failing}

    def _note(self, k: int, node: int, row: int, text: bytes) -> None:
        self._failing.add((node, row))
        said = self._said[node, row]
        if text not in said and len(said) < _MOST_TEXTS:
            said.add(text)
            warn(sensor_failure(self._model.nodes[node].name, row, text, f" in round {k}"))
