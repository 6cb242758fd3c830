"""The motes' error beside that of one central Kalman filter, and that of forwarding raw readings.

Both baselines run on the run's own readings and deliveries. In a long run they do so in evenly
spread windows, and the motes are then scored on those rounds alone.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from freshmote_sim.arrays import Edges, Floats, Mask
from freshmote_sim.world import RoundInputs, first_scored

from ..._design.analysis.limit import long_gap, sensor_scales, settled_covariance
from ..._scenario.model import Model
from ..round_results import RoundResults, prediction_errors_of
from .central_filter import CentralFilter
from .forwarding import Forwarding

_SECONDS = 0.15  # roughly, for a long run's windows; a run that takes twice that is done whole
_WINDOW, _SHORTEST_WINDOW, _LONGEST_WINDOW = 512, 256, 8192
_BLOCK_VALUES = 1 << 19
_EXACT = 1e-12  # of range: a smaller error is only rounding
_PLAIN = 1e-4  # of range: a larger error is more than the motes' rounding


class Windows(NamedTuple):
    """The first `lead` rounds of each are not scored: in them the baselines settle."""

    first: int
    spacing: int
    length: int
    lead: int

    @classmethod
    def of(cls, model: Model, edges: int, max_age: int, rounds: int | None) -> "Windows | None":
        """None if every round is affordable."""
        affordable = int(_SECONDS / _seconds_per_round(model, edges))
        length = max(min(_WINDOW, affordable), _SHORTEST_WINDOW, 4 * max_age, 8 * long_gap(model))
        length = min(length, _LONGEST_WINDOW)
        count, lead = max(1, affordable // length), length // 4
        if rounds is None or rounds <= 2 * count * length:
            return None
        first = max(0, first_scored(rounds) - lead)
        spacing = (rounds - first) // count
        return cls(first + (spacing - length) // 2, spacing, length, lead)


def _seconds_per_round(model: Model, edges: int) -> float:
    (sensors, states), nodes = model.plant.c.shape, len(model.nodes)
    relaying = model.settings.passes * (3e-6 + min(3e-7 * edges, 6e-6 * nodes + 2e-8 * edges))
    gains = 6e-5 + 5e-10 * (states + sensors) ** 3 if (model.plant.shares < 1).any() else 0
    return 1e-5 + relaying + gains + nodes * (sensors + states) * 2e-8


@dataclass(frozen=True)
class Squares:
    """Sums of squared errors. Those on the sensors are per sensor, over the rounds and motes
    for which forwarding has a reading to give."""

    rounds: int = 0
    motes_on_states: Any = 0.0
    central_on_states: Any = 0.0
    motes: Any = 0.0
    central: Any = 0.0
    forwarded: Any = 0.0
    counts: Any = 0

    def plus(self, other: "Squares", sign: int = 1) -> "Squares":
        names = [field.name for field in fields(self)]
        return Squares(*(getattr(self, name) + sign * getattr(other, name) for name in names))


class Comparison(NamedTuple):
    """Ratios of RMS errors; None where they would say nothing. In a replay they are all of
    predictions of the readings."""

    rounds: int
    over_central: float | None
    over_forwarded: float | None
    central_over_forwarded: float | None
    by_sensor: dict[str, Floats]  # each baseline's RMS error, in the sensors' units


class Baselines:
    def __init__(
        self, model: Model, edges: Edges, max_age: int, rounds: int | None, has_truth: bool
    ) -> None:
        self._model, self._edges, self._rounds, self._has_truth = model, edges, rounds, has_truth
        self._windows = Windows.of(model, len(edges), max_age, rounds)
        width = max(len(edges) * model.settings.passes, len(model.nodes) * sum(model.plant.c.shape))
        self._longest_block = max(1, _BLOCK_VALUES // width)
        self._central = CentralFilter(model)
        self._forwarding = self._empty_motes()
        self._settled = settled_covariance(model) if self._windows else None
        # Blocks are cut by round numbers alone, so that every engine gives the same sums.
        self._waiting: list[tuple[RoundInputs, Floats]] = []
        self._start = self._windows.first if self._windows else 0
        self._sums = Squares()
        # A drive that ends early has another first fifth, so it keeps the sums after each block.
        self._marks = [self._sums]

    def _empty_motes(self) -> Forwarding:
        model = self._model
        nodes, bounds = len(model.nodes), model.plant.reading_bounds
        owners = np.repeat(np.arange(nodes), np.diff(bounds))[model.sensor_rows]
        return Forwarding(nodes, owners, self._edges, model.settings.passes)

    def _block_end(self) -> int:
        length = self._longest_block
        if windows := self._windows:
            length = min(length, windows.length - (self._start - windows.first) % windows.spacing)
        elif self._rounds is None:
            length = min(length, 1 + self._start // 50)
        return self._start + length

    def add(self, results: RoundResults) -> None:
        first, end = results.world.first, results.world.first + len(results.world)
        while self._start < end:
            stop = self._block_end()
            span = max(self._start, first) - first, min(stop, end) - first
            # A simulation has no outliers, so the baselines also get what the motes refused.
            world = results.world if self._has_truth else results.accepted
            motes = results.estimates if self._has_truth else results.predictions
            self._waiting.append((world.part(*span), motes[slice(*span)]))
            if stop > end:
                return
            self._take_block()
            self._start = stop
            if self._windows and self._into_window(stop) >= self._windows.length:
                self._start += self._windows.spacing - self._windows.length

    def _into_window(self, k: int) -> int:
        assert self._windows
        return (k - self._windows.first) % self._windows.spacing

    def _take_block(self) -> None:
        worlds, parts = zip(*self._waiting, strict=True)
        world, motes, self._waiting = RoundInputs.joined(worlds), np.concatenate(parts), []
        unscored = first_scored(self._rounds or 0) - world.first
        if self._windows:
            unscored = self._windows.lead - self._into_window(world.first)
            if not self._into_window(world.first):
                self._open_window(motes[0])
        low, high = self._model.valid.T
        is_valid = (world.readings >= low) & (world.readings <= high)
        readings = np.where(is_valid, world.readings, np.nan)
        before = self._forwarding.held
        held = self._forwarding.advance(world, readings[:, self._model.sensor_rows])
        if not self._has_truth:
            held = np.concatenate([before[None], held[:-1]])
        scored = world.on & (np.arange(len(world)) >= unscored)[:, None]
        squares = self._squares(world, scored, motes, self._filtered(readings), held)
        self._sums = self._sums.plus(squares)
        if self._rounds is None and self._sums.rounds > 1.02 * self._marks[-1].rounds:
            self._marks.append(self._sums)

    def _open_window(self, motes: Floats) -> None:
        """The filter starts from the motes' own estimate: from nothing, its slow modes would not
        settle within the window, and that would flatter the motes."""
        model = self._model
        known = motes[np.isfinite(motes).all(axis=1)]
        states = (known.mean(axis=0) - model.plant.offset) / model.range if len(known) else None
        if states is None or self._settled is None:
            self._central.start(np.zeros((1, len(model.states))), np.eye(len(model.states)))
        else:
            self._central.start(states[None], self._settled)
        self._forwarding = self._empty_motes()

    def _filtered(self, readings: Floats) -> Floats:
        """(rounds, 1, states): the central filter's x[k|k], or in a replay its x[k|k - 1]."""
        model, central = self._model, self._central
        present = np.isfinite(readings)[:, None]
        scaled = (readings - model.plant.zeros)[:, None] / central.reading_scale
        states = []
        for row, here in zip(np.where(present, scaled, 0), present, strict=True):
            prediction = central.prediction
            central.step(row, here)
            states.append(central.estimate if self._has_truth else prediction)
        return np.array(states)[..., 0] * model.range + model.plant.offset

    def _squares(
        self, world: RoundInputs, scored: Mask, motes: Floats, central: Floats, held: Floats
    ) -> Squares:
        model, rows = self._model, self._model.sensor_rows
        if world.truth is None:
            target, on_states = world.readings[:, rows], [0.0, 0.0]
            errors = [
                prediction_errors_of(model, states, world.readings) for states in (motes, central)
            ]
        else:
            c, real = model.plant.c[rows].T, slice(model.state_count)
            target = (world.truth @ model.plant.c.T + model.plant.intercept)[:, rows]
            errors = [
                x @ c + (model.plant.intercept[rows] - target)[:, None] for x in (motes, central)
            ]
            shares = [
                ((x - world.truth[:, None]) / model.range)[..., real] for x in (motes, central)
            ]
            on_states = [np.where(scored, (e**2).mean(axis=2), 0).sum() for e in shares]
        is_counted = scored[:, :, None] & ~np.isnan(held) & ~np.isnan(target)[:, None]
        errors.append(held - target[:, None])
        on_sensors = [np.where(is_counted, error**2, 0).sum(axis=(0, 1)) for error in errors]
        on_sensors.append(is_counted.sum(axis=(0, 1)))
        rounds = len(world) if self._rounds is None else int(scored.any(axis=1).sum())
        return Squares(rounds, *on_states, *on_sensors)

    def comparison(self, rounds: int) -> Comparison:
        if self._waiting:
            self._take_block()
        *_, early = (mark for mark in self._marks if mark.rounds <= first_scored(rounds))
        sums, model = self._sums.plus(early, -1), self._model
        weights = sensor_scales(model) ** -2.0
        motes, central, forwarded = (
            np.sum(weights * squares) for squares in (sums.motes, sums.central, sums.forwarded)
        )
        ranges = np.sum(weights * sums.counts * model.reading_range[model.sensor_rows] ** 2)
        exact = _EXACT**2 * ranges
        loses_to_exact = forwarded <= exact and motes > _PLAIN**2 * ranges
        over_central = _ratio(motes, central, exact)
        if self._has_truth:
            # With no noise at all, both errors die out, and their ratio says nothing.
            is_noisy = model.truth.noise.any() or model.truth.reading_noise.any()
            over_central = _ratio(sums.motes_on_states, sums.central_on_states * is_noisy, 0)
        counts = np.broadcast_to(sums.counts, weights.shape)
        return Comparison(
            sums.rounds,
            over_central,
            np.inf if loses_to_exact else _ratio(motes, forwarded, exact),
            _ratio(central, forwarded, exact),
            {name: np.sqrt(getattr(sums, name) / counts) for name in ("central", "forwarded")},
        )


def _ratio(squares: float, divisor: float, least: float) -> float | None:
    ratio = float(np.sqrt(squares / divisor)) if least < divisor < np.inf else np.nan
    return ratio if np.isfinite(ratio) else None
