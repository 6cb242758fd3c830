"""A Result on Matplotlib's axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .result import Result

_MOST_IN_LEGEND = 10


def draw(result: "Result", axes: Sequence[Any], states: list[int], nodes: list[int]) -> None:
    """Names are never parsed: Matplotlib would read $...$ as mathematics."""
    columns = result.summary["columns"]
    seconds = np.arange(len(result.estimates)) * result.summary["period"]
    labels = [columns["nodes"][node] for node in nodes]
    for axis, state in zip(axes, states, strict=True):
        lines = axis.plot(seconds, result.estimates[:, nodes, state], linewidth=1)
        if result.truth is not None:
            lines[:0] = axis.plot(seconds, result.truth[:, state], "0.6", linewidth=3, zorder=1)
        if len(nodes) == 1:
            centre = result.estimates[:, nodes[0], state]
            margin = 2 * result.uncertainty[:, nodes[0], state]
            axis.set_ylim(axis.get_ylim())  # the band starts as wide as the range
            axis.fill_between(seconds, centre - margin, centre + margin, alpha=0.2, linewidth=0)
        name, unit = columns["states"][state], columns["units"][state]
        axis.set_ylabel(f"{name} ({unit})" if unit else name, parse_math=False)
    axes[-1].set_xlabel("time (s)")
    labels = labels if result.truth is None else ["truth", *labels]
    if len(labels) <= _MOST_IN_LEGEND:
        # The names go in afterwards, since one that starts with "_" would be left out.
        legend = axes[0].legend(lines, ["-"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1))
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
