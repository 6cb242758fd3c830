"""Errors over a run of any length, in windows that grow with the round."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.arrays import Floats, Indices, Mask

_GROWTH = 1.25  # so a million rounds make some sixty windows


@dataclass(frozen=True)
class Window:
    """Each array has an entry per column: a state, or a sensor if there is no truth."""

    first: int
    last: int
    counts: Floats  # of errors, over rounds and motes
    squares: Floats  # their sum
    unestimated: Floats  # the same sum for motes that stay at the operating point
    worst_node: Indices
    worst_rms: Floats  # at that node

    @property
    def rms(self) -> Floats:
        return np.sqrt(self.squares / np.maximum(self.counts, 1))

    @property
    def rms_unestimated(self) -> Floats:
        return np.sqrt(self.unestimated / np.maximum(self.counts, 1))


def joined(windows: list[Window]) -> Window:
    worst = np.argmax([window.worst_rms for window in windows], axis=0)
    columns = np.arange(len(worst))
    return Window(
        windows[0].first,
        windows[-1].last,
        np.sum([window.counts for window in windows], axis=0),
        np.sum([window.squares for window in windows], axis=0),
        np.sum([window.unestimated for window in windows], axis=0),
        np.array([window.worst_node for window in windows])[worst, columns],
        np.array([window.worst_rms for window in windows])[worst, columns],
    )


class ErrorHistory:
    def __init__(self) -> None:
        self._closed: list[Window] = []
        self._first = self._next = 0
        self._sums: list[Floats] = []

    def add(self, squares: Floats, is_counted: Mask, deviations: Floats, units: Floats) -> None:
        """`squares` is (rounds, nodes, columns), and 0 where `is_counted`, which broadcasts to it,
        is not. `deviations` is (rounds, columns), from the operating point. Both count `units`."""
        start = 0
        while start < len(squares):
            end = max(self._first + 1, int(self._first * _GROWTH))
            span = slice(start, min(len(squares), start + end - self._next))
            ones = np.ones(span.stop - span.start)
            # A product with ones is several times as quick as a sum over the first axis.
            total = (ones @ squares[span].reshape(len(ones), -1)).reshape(squares.shape[1:])
            counted = is_counted[span].astype(float)
            counts = (ones @ counted.reshape(len(ones), -1)).reshape(counted.shape[1:])
            motes = np.einsum("knc->kc", counted)
            sums = [
                np.broadcast_to(counts, total.shape),
                total * units**2,
                ones @ (deviations[span] ** 2 * motes) * units**2,
            ]
            self._sums = [a + b for a, b in zip(self._sums, sums, strict=False)] or sums
            self._next, start = self._next + len(ones), span.stop
            if self._next == end:
                self._closed.append(self._open_window())
                self._first, self._sums = end, []

    def _open_window(self) -> Window:
        counts, squares, unestimated = self._sums
        by_node = np.nan_to_num(np.sqrt(squares / np.maximum(counts, 1)), nan=np.inf, posinf=np.inf)
        # Rounded, so that the order of a sum cannot decide between motes that hold one copy.
        worst = np.argmax(by_node >= by_node.max(axis=0) * (1 - 1e-9), axis=0)
        totals = counts.sum(axis=0), squares.sum(axis=0)
        return Window(self._first, self._next - 1, *totals, unestimated, worst, by_node.max(axis=0))

    def windows(self) -> list[Window]:
        """A last one that has barely begun is joined to the one before."""
        if not self._sums:
            return self._closed
        return [*self._closed[:-1], joined([*self._closed[-1:], self._open_window()])]
