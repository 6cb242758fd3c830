"""A substate that spans frames arrives only if all of them do, and radios lose them one by one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from freshmote_sim.arrays import Edges, Floats
from freshmote_sim.links.lossy import Lossy
from freshmote_sim.links.model import Draw, Links, by_chance

_PROBED_ROUNDS = 320


def is_per_frame(links: Links) -> bool:
    """Can a link deliver some of a round's frames and lose others?"""
    cycle = links.cycle or 1
    for first in range(0, cycle, max(1, cycle // _PROBED_ROUNDS)):
        chances = links.chances(first, 1)
        if chances is None:
            return False
        if ((chances > 0) & (chances < 1)).any():
            return True
    return False


@dataclass(frozen=True)
class _AllFrames:
    links: Links
    frames: int

    @property
    def edges(self) -> Edges:
        return self.links.edges

    @property
    def cycle(self) -> int | None:
        return self.links.cycle

    def start(self, rng: np.random.Generator) -> Draw:
        return by_chance(self.chances, rng)

    def chances(self, first: int, count: int) -> Floats:
        chances = self.links.chances(first, count)
        assert chances is not None
        return chances**self.frames


def for_whole_copies(links: Links, frames: int) -> Links:
    """The links as a substate of this many frames finds them. Frames must be lost one by one."""
    if frames == 1:
        return links
    if isinstance(links, Lossy):
        return replace(links, loss=np.minimum(1 - (1 - links.loss) ** frames, 1 - 1e-12))
    return _AllFrames(links, frames)


def by_span(spans: Sequence[int]) -> dict[int, list[int]]:
    """The substates that take each number of frames."""
    return {n: [j for j, span in enumerate(spans) if span == n] for n in sorted(set(spans))}
