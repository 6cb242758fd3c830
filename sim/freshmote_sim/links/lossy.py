"""Links that fail at random, each on its own: a two-state Markov chain (Gilbert's model)."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Edges, Floats, Mask
from .model import Draw


@dataclass(frozen=True)
class Lossy:
    edges: Edges
    loss: float | Floats  # the long-run share that is lost: one for all, or one per edge
    burst: float | Floats | None = None  # mean length of a loss; None: rounds are independent
    cycle = None

    @property
    def stays_down(self) -> float | Floats:
        return self.loss if self.burst is None else 1 - 1 / self.burst

    @property
    def goes_down(self) -> float | Floats:
        return self.loss if self.burst is None else self.loss / (1 - self.loss) / self.burst

    def chances(self, first: int, count: int) -> Floats | None:
        if self.burst is not None:
            return None
        return np.broadcast_to(1.0 - np.asarray(self.loss), (count, len(self.edges)))

    def start(self, rng: np.random.Generator) -> Draw:
        width = len(self.edges)
        if not np.any(self.loss):
            return lambda first, count: np.ones((count, width), bool)
        if self.burst is None:
            return lambda first, count: rng.random((count, width), np.float32) >= self.loss
        down = rng.random(width) < self.loss

        def draw(first: int, count: int) -> Mask:
            nonlocal down
            history = self._follow(down, rng.random((count, width)))
            down = history[-1]
            return ~history

        return draw

    def _follow(self, down: Mask, dice: Floats) -> Mask:
        """down[k] = dice[k] < (stays_down if down[k - 1] else goes_down), for all k at once.

        A draw outside the two thresholds settles the state whatever it was. One between them
        keeps it, or flips it if losses are shorter than chance would make them.
        """
        low = np.minimum(self.stays_down, self.goes_down)
        high = np.maximum(self.stays_down, self.goes_down)
        states = np.vstack([down, dice < low])
        steps = np.arange(1, len(dice) + 1)[:, None]
        settled = np.maximum.accumulate(np.where((dice < low) | (dice >= high), steps, 0))
        history = np.take_along_axis(states, settled, axis=0)
        return history ^ (((steps - settled) % 2 == 1) & (high > self.stays_down))
