"""A run of any length in fixed memory, for the report: extremes per bucket, and a short window."""

from typing import Any

import numpy as np

from freshmote_fw import formats
from freshmote_sim.ages import OMEGA
from freshmote_sim.arrays import Edges, Floats, Indices

from ..._design.maths.diagnosis import peers_of
from ..._scenario.model import Model
from ..round_results import RoundResults

_CURVE_VALUES = 150_000  # with the plotting library, these keep a report under 3 MB
_WINDOW_VALUES = 60_000
_MOST_CURVES = 1536
_MOST_NODES = 24
_MOST_SOURCES = 24
_MOST_SENSORS = 24
_LEVELS = 4095
_BY_GRAVITY = ("ok", "silent", "suspect", "outvoted", "stuck")  # a bucket shows its gravest
_GRAVITY = np.array([_BY_GRAVITY.index(health) for health in formats.HEALTHS], float)


def _spread(count: int, most: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


class _Peaks:
    """The largest value in each bucket of rounds. NaN means that there was none."""

    def __init__(self, buckets: int, width: int) -> None:
        self.width = width
        self._buckets = buckets
        self.series: dict[str, Floats] = {}

    def add(self, rounds: Indices, values: dict[str, Floats]) -> None:
        while rounds[-1] >= self.width * self._buckets:
            self.width *= 2
            for peaks in self.series.values():
                peaks[: self._buckets // 2] = np.fmax(peaks[::2], peaks[1::2])
                peaks[self._buckets // 2 :] = np.nan
        buckets, starts = np.unique(rounds // self.width, return_index=True)
        for name, rows in values.items():
            if name not in self.series:
                self.series[name] = np.full((self._buckets, *rows.shape[1:]), np.nan)
            peaks = self.series[name]
            peaks[buckets] = np.fmax(peaks[buckets], np.fmax.reduceat(rows, starts, axis=0))


class PlotData:
    """Without a truth, the curves are the sensors: each reading against each mote's prediction."""

    def __init__(
        self, model: Model, sources: list[int], edges: Edges, rounds: int | None, has_truth: bool
    ) -> None:
        self._model = model
        names, units = model.states, model.units
        self._views = np.eye(len(names))
        if not has_truth:
            # After the sensors come the states that are not simply one of them.
            plain = model.plant.c[model.plant.intercept == 0]
            rest = [i for i, row in enumerate(self._views) if not (plain == row).all(1).any()]
            self._views = np.vstack([model.plant.c, self._views[rest]])
            units = model.reading_units + [units[i] for i in rest]
            names = model.reading_names + [names[i] for i in rest]
        self._columns = _spread(len(names), _MOST_CURVES // 3)
        shown = self._views[self._columns]
        # A sum of states has no band, as that would need their correlations.
        self._state_shown = abs(shown).argmax(axis=1)
        self._spread_scale = np.where((shown != 0).sum(axis=1) == 1, abs(shown).max(axis=1), np.nan)
        self._names = [names[at] for at in self._columns]
        self._units = [units[at] for at in self._columns]
        self._nodes = _spread(len(model.nodes), min(_MOST_NODES, _MOST_CURVES // len(self._names)))
        self._sources = _spread(len(sources), _MOST_SOURCES)
        self._source_nodes = np.array(sources)[self._sources]
        per_bucket = (len(self._nodes) + 1) * (3 * len(self._names) + len(self._sources) // 2)
        buckets = int(np.clip(_CURVE_VALUES // per_bucket, 32, 600)) // 2 * 2
        self._peaks = _Peaks(buckets, -(-(rounds or 1) // buckets))
        self._shown_edges = np.flatnonzero(np.isin(edges, self._nodes).all(axis=1))
        self._edges = np.searchsorted(self._nodes, edges[self._shown_edges])
        per_round = len(self._edges) + len(self._nodes) * len(self._sources)
        self._window_length = int(np.clip(_WINDOW_VALUES // per_round, 10, 200))
        faults = [fault.round for fault in model.faults if fault.round < (rounds or np.inf)]
        self._window_start = max(0, min(faults, default=0) - self._window_length // 4)
        self._window: list[dict[str, Any]] = []

    def add(self, results: RoundResults, uncertainty: Floats) -> None:
        world, model = results.world, self._model
        estimates = results.estimates[:, self._nodes]
        if world.truth is None:
            estimates = estimates @ self._views.T
            estimates[:, :, : len(model.plant.c)] += model.plant.intercept
            unread = ((0, 0), (0, len(self._views) - len(model.plant.c)))
            truth = np.pad(results.accepted.readings, unread, constant_values=np.nan)
            spans = model.reading_range[model.sensor_rows]
            shares = (results.prediction_errors / np.where(spans, spans, 1)) ** 2
            squares = np.nansum(shares, axis=2) / (~np.isnan(shares)).sum(axis=2)
        else:
            truth, squares = world.truth, np.where(world.on, results.squares_by_node, np.nan)
        curves = np.concatenate([truth[:, None], estimates], axis=1)[:, :, self._columns]
        ages = results.outputs.ages[:, self._nodes][:, :, self._sources]
        on = world.on[:, self._nodes]
        self._peaks.add(
            results.rounds,
            {
                "high": curves,
                "low": -curves,
                "deviations": uncertainty[:, self._nodes][:, :, self._state_shown]
                * self._spread_scale,
                "errors": np.sqrt(squares[:, self._nodes]),
                "worst": np.sqrt(np.fmax.reduce(squares, axis=1)),
                "ages": np.where(on[:, :, None], ages, np.nan),
            },
        )
        if results.health is not None:
            read = world.readings[:, model.sensor_rows]
            sensors = {"health": _GRAVITY[results.health], "most": read, "least": -read}
            self._peaks.add(results.rounds, sensors)
        start = self._window_start - world.first
        for k in range(max(start, 0), min(start + self._window_length, len(world))):
            links = np.flatnonzero(world.delivered[k].any(axis=0)[self._shown_edges])
            self._window.append({"links": links, "on": on[k].astype(int), "ages": ages[k]})

    def _measures(self) -> Floats:
        """(curves, nodes): 1 where one of the node's own sensors reads a state of that curve."""
        model = self._model
        own = [model.plant.c[model.readings_of(node)].any(axis=0) for node in self._nodes]
        return ((self._views[self._columns] != 0) @ np.transpose(own)).astype(int)

    def data(self, rounds: int) -> dict[str, Any]:
        used = -(-rounds // self._peaks.width)
        series = {name: peaks[:used] for name, peaks in self._peaks.series.items()}
        return {
            "rounds": rounds,
            "width": self._peaks.width,
            "omega": OMEGA,
            "nodes": [self._model.nodes[at].name for at in self._nodes],
            "allNodes": len(self._model.nodes),
            "sources": [self._model.nodes[at].name for at in self._source_nodes],
            "curves": self._names,
            "units": self._units,
            "measures": self._measures(),
            **_bands(-series["low"], series["high"]),  # each curve's truth, and then its nodes
            "sensors": self._sensors(series) if "health" in series else None,
            "deviations": _three_digits(series["deviations"].T),  # curve, node, bucket
            "errors": _three_digits(series["errors"].T),
            "worst": _three_digits(series["worst"]),
            "ages": _whole(series["ages"].transpose(1, 2, 0)),
            "edges": self._edges,
            "windowStart": self._window_start,
            "window": self._window,
        }

    def _sensors(self, series: dict[str, Floats]) -> dict[str, Any]:
        """Their readings, even those that were left out, and their health."""
        model, gravest = self._model, series["health"].max(axis=0)
        shown = np.sort(np.argsort(-gravest, kind="stable")[:_MOST_SENSORS])
        rows, peers = np.array(model.sensor_rows)[shown], peers_of(model)
        # A peer in other units would not share the axis.
        scales = np.column_stack([model.plant.c, model.plant.intercept])[rows]
        return {
            "names": [model.channels[row].name for row in rows],
            "units": [model.reading_units[row] for row in rows],
            "all": len(gravest),
            "gravest": int(gravest[shown].argmax()),
            "peers": [
                np.flatnonzero(np.isin(rows, peers[row]) & (scales == scale).all(axis=1))
                for row, scale in zip(rows, scales, strict=True)
            ],
            "healths": _BY_GRAVITY,
            "health": _whole(series["health"][:, shown].T),
            **_bands(-series["least"][:, None, shown], series["most"][:, None, shown]),
        }


def _bands(low: Floats, high: Floats) -> dict[str, Any]:
    """From (buckets, lines, curves) to levels above each curve's floor."""
    bands = np.stack([low, high]).clip(-1e300, 1e300)
    floor = np.fmin.reduce(bands, axis=(0, 1, 2))
    ceiling = np.fmax.reduce(bands, axis=(0, 1, 2))
    step = np.fmax((ceiling - floor) / _LEVELS, 1e-300)
    levels = (bands - floor) / step
    levels = np.stack([np.floor(levels[0]), np.ceil(levels[1])])  # outwards: no spike shrinks
    return {
        "floor": floor,
        "step": step,
        "extent": np.column_stack([floor, ceiling]),
        "bands": _whole(levels.transpose(3, 2, 0, 1)),  # curve, line, side, bucket
    }


def _whole(values: Floats) -> Indices:
    """With -1 where there is no value."""
    return np.nan_to_num(values, nan=-1).astype(np.int64)


def _three_digits(values: Floats) -> Floats:
    return np.array([float(f"{value:.3g}") for value in values.ravel()]).reshape(values.shape)
