"""What `run` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import FreshmoteError, InputError
from .._scenario.text import quoted, suggestion
from .files.folder import HEALTH_COLUMNS

_MOST_PLOTTED = 8
_MOST_IN_LEGEND = 10


@dataclass(frozen=True)
class Result:
    """What `run` returns. Row k of each array is round k; with `keep=False` they have no rows.

    The estimates of round k use that round's readings only with timing = "current".

    Attributes
    ----------
    summary : dict
        What `freshmote run --json` prints, including the verdict.
    estimates : ndarray, shape (rounds, nodes, states and then inputs)
        Each node's estimate, in the states' units. NaN while a node is off.
    ages : ndarray, shape (rounds, nodes, sources)
        How many rounds old each node's copy of a source's substate is. Infinite if it has never
        heard of that source, and NaN while it is off.
    truth : ndarray, shape (rounds, states and then inputs), or None
        The simulated plant's state. None in a replay.
    readings : ndarray, shape (rounds, all nodes' sensors and then inputs)
        In the sensors' units. NaN where a reading is missing.
    sources : list of str
        The names of the nodes along the last axis of `ages`.
    uncertainty : ndarray, shape of `estimates`
        Each estimate's standard deviation, if the model and its noises are right. NaN under a
        baseline rule.
    health : ndarray of str, shape (rounds, all nodes' sensors), or None
        "ok", "silent", "stuck", "outvoted" or "suspect", as each sensor's own mote has it. None
        without `observer.diagnose`.

    Examples
    --------
    >>> from freshmote import Scenario, run
    >>> pair = Scenario.from_arrays([[0.9]], {"a": [1], "b": None}, period=1, range=5)
    >>> run(pair, rounds=5).ages[-1].tolist()
    [[0.0], [1.0]]
    """

    summary: dict[str, Any]
    estimates: NDArray[np.float64]
    ages: NDArray[np.float64]
    truth: NDArray[np.float64] | None
    readings: NDArray[np.float64]
    sources: list[str]
    uncertainty: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 0, 0)))
    health: NDArray[np.object_] | None = None

    def to_frame(self, table: str = "estimates") -> Any:
        """One of the result files as a table. It needs the `pandas` extra.

        Parameters
        ----------
        table : {"estimates", "uncertainty", "truth", "readings", "health"}
            The name of the file, without ".csv".

        Returns
        -------
        pandas.DataFrame
            With that file's rows and columns.

        Raises
        ------
        InputError
            If the run has no such table, or kept no rounds.
        FreshmoteError
            If pandas is not installed.

        Examples
        --------
        >>> from freshmote import Scenario, run
        >>> pair = Scenario.from_arrays([[0.9]], {"a": [1], "b": None}, period=1, range=5)
        >>> list(run(pair, rounds=5).to_frame().columns)
        ['round', 'node', 'x1', 'age.a']
        """
        _places("table", [table], ["estimates", "uncertainty", "truth", "readings", "health"])
        pandas = _optional("pandas", "to_frame", "pandas")
        self._require_rounds()
        columns, values = self.summary["columns"], getattr(self, table)
        if table == "health":
            return pandas.DataFrame(self._health_changes(), columns=HEALTH_COLUMNS)
        if values is None:
            raise InputError('table: a replay has no truth; ask for "readings"')
        names = columns["readings" if table == "readings" else "states"]
        if table == "estimates":
            values = np.concatenate([values, self.ages], axis=2)
            names = names + [f"age.{source}" for source in self.sources]
        frame = pandas.DataFrame(values.reshape(-1, len(names)), columns=names)
        rounds = np.arange(len(values))
        if values.ndim == 3:
            frame.insert(0, "node", columns["nodes"] * len(values))
            rounds = rounds.repeat(len(columns["nodes"]))
        frame.insert(0, "round", rounds, allow_duplicates=True)
        return frame

    def _health_changes(self) -> list[tuple[int, str, str]]:
        if self.health is None:
            raise InputError("table: the motes judged no sensor; set observer.diagnose = true")
        before = np.vstack([np.full_like(self.health[:1], "ok"), self.health[:-1]])
        names, places = self.summary["columns"]["readings"], np.argwhere(self.health != before)
        return [(k, names[at], self.health[k, at]) for k, at in places.tolist()]

    def plot(
        self, states: str | Sequence[str] | None = None, nodes: str | Sequence[str] | None = None
    ) -> Any:
        """Plot the motes' estimates and the truth against time. It needs the `plot` extra.

        Parameters
        ----------
        states : str or sequence of str, optional
            The states to draw, each on axes of its own. By default the first eight.
        nodes : str or sequence of str, optional
            The nodes to draw. By default all. A single node gets a band of two standard
            deviations.

        Returns
        -------
        matplotlib.figure.Figure

        Raises
        ------
        InputError
            If a name is unknown, or the run kept no rounds.
        FreshmoteError
            If Matplotlib is not installed.

        Examples
        --------
        >>> from freshmote import Scenario, run
        >>> pair = Scenario.from_arrays([[0.9]], {"a": [1], "b": None}, period=1, range=5)
        >>> run(pair, rounds=5).plot(nodes="b").axes[0].get_ylabel()
        'x1'
        """
        columns = self.summary["columns"]
        states = columns["states"][:_MOST_PLOTTED] if states is None else states
        rows = _places("states", states, columns["states"])
        motes = _places("nodes", columns["nodes"] if nodes is None else nodes, columns["nodes"])
        pyplot = _optional("matplotlib.pyplot", "plot", "plot")
        self._require_rounds()
        size = (8, 1 + 1.7 * len(rows))
        figure, axes = pyplot.subplots(
            len(rows), sharex=True, squeeze=False, figsize=size, layout="constrained"
        )
        self._draw(axes[:, 0], rows, motes)
        return figure

    def _draw(self, axes: Sequence[Any], states: list[int], nodes: list[int]) -> None:
        """Names are never parsed: Matplotlib would read $...$ as mathematics."""
        columns = self.summary["columns"]
        seconds = np.arange(len(self.estimates)) * self.summary["period"]
        labels = [columns["nodes"][node] for node in nodes]
        for axis, state in zip(axes, states, strict=True):
            lines = axis.plot(seconds, self.estimates[:, nodes, state], linewidth=1)
            if self.truth is not None:
                lines[:0] = axis.plot(seconds, self.truth[:, state], "0.6", linewidth=3, zorder=1)
            if len(nodes) == 1:
                centre = self.estimates[:, nodes[0], state]
                margin = 2 * self.uncertainty[:, nodes[0], state]
                axis.set_ylim(axis.get_ylim())  # the band starts as wide as the range
                axis.fill_between(seconds, centre - margin, centre + margin, alpha=0.2, linewidth=0)
            name, unit = columns["states"][state], columns["units"][state]
            axis.set_ylabel(f"{name} ({unit})" if unit else name, parse_math=False)
        axes[-1].set_xlabel("time (s)")
        labels = labels if self.truth is None else ["truth", *labels]
        if len(labels) <= _MOST_IN_LEGEND:
            # The names go in afterwards, since one that starts with "_" would be left out.
            legend = axes[0].legend(
                lines, ["-"] * len(lines), loc="upper left", bbox_to_anchor=(1, 1)
            )
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set(text=label, parse_math=False)

    def _require_rounds(self) -> None:
        if not len(self.estimates):
            raise InputError("keep: this run kept no rounds; run it with keep=True")


def _optional(module: str, method: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise FreshmoteError(
            f"Result.{method} needs {module.partition('.')[0]}; "
            f"install it with pip install 'freshmote[{extra}]'"
        ) from error


def _places(argument: str, given: Any, known: list[str]) -> list[int]:
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    for name in names or [""]:
        if not isinstance(name, str) or name not in known:
            hint = suggestion(str(name), known)
            raise InputError(f"{argument}: there is none named {quoted(name)}; {hint}")
    return [known.index(name) for name in names]
