"""The information limit: the error of a Kalman filter given every reading that could have come."""

from dataclasses import replace
from itertools import count, islice
from math import gcd

import numpy as np

from freshmote_sim.ages import delays_to
from freshmote_sim.arrays import Ages, Edges, Floats, Indices, Mask
from freshmote_sim.world import RoundInputs, world_rounds

from ..._scenario.model import Model
from ..maths import gains
from ..maths.observer import Noise
from . import gaps
from .link_sample import sample_rounds

MANY_TIMES = 3.0  # an error that is this many times the limit is not a good one
_WORK = 2e9  # multiply-adds, whatever the length of the run
_MOST_FILTERS = 640
_FILTERS_FOR_ADVICE = 48
_MOST_NODES = 8  # per sampled round
_OPEN_ENDED_STRIDE = 4
_GAP_HISTORY = 24
_LONG_GAP = 0.1  # the chance of a longer one
_MOST_MEMORY = 4096
_START_SPREAD = 100  # a start that is not known is this many times as uncertain, in variance


def sensor_scales(model: Model) -> Floats:
    """What makes the sensors' errors comparable: their noises, or their ranges if one has none."""
    noises, spans = (v[model.sensor_rows] for v in (model.plant.reading_noise, model.reading_range))
    return noises if noises.all() else np.where(spans > 0, spans, 1)


def long_gap(model: Model) -> int:
    return min(int(gaps.longest(model.plant, _LONG_GAP).max()), _MOST_MEMORY // 4)


class _Filter:
    """Covariances of the best filter, in units of range. Readings are scaled to unit noise."""

    def __init__(self, model: Model, process: Floats, readings: Floats) -> None:
        self.a = model.plant.a * model.range / model.range[:, None]
        floored = Noise.floored(model)  # whose correlations are definite
        self.q = np.diag(process**2)
        if floored.process_correlation is not None:
            self.q = process * floored.process_correlation * process[:, None]
        self._correlation = floored.reading_correlation
        self.shares = model.plant.shares
        # Rounds in which gaps count as they fell; before, only their share does.
        self.history = _GAP_HISTORY + 2 * long_gap(model)
        self.c = model.plant.c * model.range / readings[:, None]
        self._settled: dict[bytes, Floats | None] = {}

    def _rows(self, shares: Floats | Mask) -> Floats:
        """Rows with independent noise that give these shares of the sensors' information."""
        used = shares > 0
        c = self.c[used] * np.sqrt(shares[used], dtype=float)[:, None]
        if self._correlation is None or not used.any():
            return c
        # Two readings' noises are correlated only in the rounds that have both.
        roots = np.sqrt(shares[used], dtype=float)
        correlation = roots * self._correlation[np.ix_(used, used)] * roots[:, None]
        np.fill_diagonal(correlation, 1)
        return np.linalg.solve(np.linalg.cholesky(correlation), c)

    def steady(self, shares: Floats) -> Floats | None:
        """With each sensor giving this share of its information in every round."""
        if shares.tobytes() not in self._settled:
            if len(self._settled) > 32 and not ((shares == 1) | (shares == self.shares)).all():
                return None
            c = self._rows(shares)
            if len(c) > len(self.a):
                c = np.asarray(np.linalg.qr(c, "r"))  # the same information, in fewer rows
            try:
                settled = gains.riccati(self.a, c, self.q, np.eye(len(c)))
            except np.linalg.LinAlgError:
                settled = None
            self._settled[shares.tobytes()] = settled
        return self._settled[shares.tobytes()]

    def corrected(self, p: Floats, shares: Floats | Mask) -> Floats:
        c = self._rows(shares)
        return np.asarray(np.linalg.solve(np.eye(len(p)) + p @ (c.T @ c), p), float)

    def covariance(self, ages: Ages, present: Mask, predicts: bool) -> Floats | None:
        """Each sensor's latest `ages` rounds cannot have come, nor any of one whose age is -1.

        `present` is (rounds, sensors): the readings that were made, up to now. It is of the state
        in the last of those rounds, or in the next if it `predicts`.
        """
        is_alive = ages >= 0
        steps = ages.max() if predicts else max(ages.max(), 1)
        shares = is_alive.astype(float)
        if not present[: len(present) - steps, is_alive].all():
            shares[is_alive] = np.exp2(np.round(np.log2(present[:, is_alive].mean(axis=0))))
            steps = min(steps + self.history, len(present))
        p = self.steady(shares)
        if p is None:  # without the dead sensors the error has no steady state
            steps = steps if is_alive.all() else len(present)
            p = self.steady(np.ones(len(ages)))
        if p is None:
            return None
        for back in range(steps, 0, -1):
            try:
                p = self.corrected(p, is_alive & (ages < back) & present[-back])
            except np.linalg.LinAlgError:
                return None
            if predicts or back > 1:
                p = self.a @ p @ self.a.T + self.q
        return p

    def from_start(self, start: Floats, rounds: int) -> Floats | None:
        """On the stated readings, `rounds` / 2 rounds or more after a start that is off by `start`.

        With F the settled filter's own dynamics, S its innovations' covariance and D the excess at
        the start, the excess after k rounds is F^k (I + D O)^-1 D F^k', where O is the sum over
        t < k of F^t' C' S^-1 C F^t.
        """
        p, c = self.steady(self.shares), self._rows(self.shares)
        if p is None:
            return None
        identity = np.eye(len(p))
        kept = np.linalg.inv(identity + p @ c.T @ c)
        power, seen = self.a @ kept, c.T @ c @ kept
        for _ in range(max(rounds, 1).bit_length() - 1):
            seen, power = seen + power.T @ seen @ power, power @ power
        excess = np.diag(start**2) + _START_SPREAD * p
        return p + power @ np.linalg.solve(identity + excess @ seen, excess) @ power.T


def settled_covariance(model: Model) -> Floats | None:
    """Of a central filter's prediction, in units of range, with the stated share of readings."""
    noise = Noise.floored(model)
    return _Filter(model, noise.process, noise.readings).steady(model.plant.shares)


class LimitSampler:
    """At evenly spread rounds from `first` on. A sensor not heard of for long counts as dead.

    It is the limit of the estimates under the model's timing; or, if it `foretells`, that of
    predictions which hold no reading of their own round. In the paper's round these are the same.
    """

    def __init__(
        self,
        model: Model,
        edges: Edges,
        max_age: int,
        first: int,
        rounds: int | None,
        most_filters: int = _MOST_FILTERS,
        foretells: bool = False,
    ) -> None:
        self._model = model
        self._predicts = foretells or not model.settings.is_current
        self._edges = edges
        self._nodes = len(model.nodes)
        self._owners = np.repeat(np.arange(self._nodes), np.diff(model.plant.reading_bounds))
        stated, floored = Noise.stated(model), Noise.floored(model)
        self._real = slice(len(model.range) - model.plant.inputs)  # the states that are no inputs
        self._is_silent = not (stated.process.any() or stated.readings.any())
        self._filter = _Filter(
            model,
            np.maximum(stated.process, floored.process / 100),
            np.maximum(stated.readings, floored.readings / np.where(model.plant.is_input, 1, 100)),
        )
        n = len(model.states)
        self._views = np.vstack([np.eye(n), model.plant.c]) * model.range
        step_cost = 4 * n**3 + len(self._owners) * n**2 + 20 * len(edges) + 2e5
        reach = max_age + self._filter.history - _GAP_HISTORY
        self._memory = int(np.clip(4 * reach, 64, max(8, min(_MOST_MEMORY, 4 * _WORK / step_cost))))
        filters = int(np.clip(_WORK / step_cost / min(reach, self._memory), 4, most_filters))
        self._per_round = min(self._nodes, _MOST_NODES, max(1, filters // 16))
        self._most_samples = filters // self._per_round
        self._next = first
        self._stride = _OPEN_ENDED_STRIDE
        if rounds:
            # Odd, so that it does not keep hitting one phase of a schedule or a channel sequence.
            self._stride = -(-(rounds - self._next) // self._most_samples) | 1
        self._stride = self._even_stride(self._stride)
        self._delivered = np.zeros((0, model.settings.passes, len(edges)), bool)
        self._present = np.zeros((0, len(self._owners)), bool)
        self._turn = 0
        # A round, and the variance there of each state and then of each sensor's true value.
        self._samples: list[tuple[int, Floats]] = []

    def _even_stride(self, least: int) -> int:
        """One that keeps to no one phase of a slow sensor, nor to a few of the radios'."""
        every = self._model.radio.every
        cycles = {every, *self._model.plant.every.tolist()}
        strides = (n for n in count(least) if all(gcd(n, cycle) == 1 for cycle in cycles))

        def bias(stride: int) -> float:
            steps = np.arange(max(1, self._most_samples * least // stride))
            # Ages are least in the round after the radios were on.
            waits = (self._next - 1 + stride * steps) % every
            return abs(float(waits.mean()) - (every - 1) / 2)

        return min(islice(strides, min(every, 1 + least // 8)), key=bias)

    def add(self, world: RoundInputs) -> None:
        if self._is_silent or self._next > world.first + len(world) + self._memory:
            return  # too early for the next sample to look back on
        delivered = np.vstack([self._delivered, world.delivered])
        present = np.vstack([self._present, ~np.isnan(world.readings)])
        while self._next < world.first + len(world):
            k = self._next - world.first
            end = len(self._delivered) + k + (not self._predicts)
            history = slice(max(0, end - self._memory), end)
            if len(awake := np.flatnonzero(world.on[k])) and end:
                self._turn += 1  # other nodes each time, evenly spread
                picks = np.arange(self._per_round) * len(awake) // self._per_round + self._turn
                ages = self._ages(awake[picks % len(awake)], delivered[history], present[history])
                found = [self._filter.covariance(a, present[history], self._predicts) for a in ages]
                self._samples.append(
                    (self._next, np.mean(list(map(self._variances, found)), axis=0))
                )
            if len(self._samples) > 2 * self._most_samples:
                self._samples, self._stride = self._samples[::2], 2 * self._stride + 1
                if self._model.radio.every > 1:
                    self._stride = self._even_stride(self._stride)
            self._next += self._stride
        self._delivered, self._present = delivered[-self._memory :], present[-self._memory :]

    def _ages(self, nodes: Indices, delivered: Mask, present: Mask) -> Ages:
        """(nodes, readings): how many of each sensor's latest rounds cannot have come, or -1."""
        is_current = self._model.settings.is_current
        delays = delays_to(nodes, self._nodes, self._edges, delivered, is_current)
        delays = delays[self._owners].T
        # The newest reading that was made in time to arrive.
        back = np.arange(len(present))[:, None, None]
        in_time = present[::-1, None] & (back >= delays)
        return np.where(in_time.any(axis=0), in_time.argmax(axis=0), -1)

    def _variances(self, p: Floats | None) -> Floats:
        if p is None:
            return np.full(len(self._views), np.nan)
        return ((self._views @ p) * self._views).sum(axis=1)

    def _central_variances(self, best: _Filter, predicted: Floats | None) -> Floats:
        """From the covariance of a prediction by a filter that has every reading."""
        if predicted is None or self._predicts:
            return self._variances(predicted)
        return self._variances(best.corrected(predicted, best.shares))

    def _settled_variances(self) -> Floats:
        return self._central_variances(self._filter, self._filter.steady(self._filter.shares))

    def _share_of_range(self, variances: Floats) -> float:
        return float(np.sqrt(np.mean(variances[self._real] / self._model.range[self._real] ** 2)))

    def curve(self) -> list[tuple[int, float]]:
        """Each sampled round, and the RMS over states there as a share of range."""
        return [(k, self._share_of_range(variances)) for k, variances in self._samples]

    def _mean_variances(self, first: int) -> Floats | None:
        scored = [variances for k, variances in self._samples if k >= first]
        return np.mean(scored, axis=0) if scored else None

    def overall(self, first: int) -> tuple[float | None, float | None]:
        """As shares of range: the limit from round `first` on, and that with perfect links."""
        variances = self._mean_variances(first)
        if variances is None:
            return (0.0, 0.0) if self._is_silent else (None, None)
        return self._share_of_range(variances), self._share_of_range(self._settled_variances())

    def on_states_and_sensors(self, first: int) -> Floats:
        """The limit as the baselines weigh it: on the states, and on what the sensors measure."""
        variances, model = self._mean_variances(first), self._model
        if variances is None:
            return np.full(2, np.nan)
        sensors = variances[len(model.states) :][model.sensor_rows] / sensor_scales(model) ** 2
        return np.array([self._share_of_range(variances), np.sqrt(sensors.mean())])

    def by_column(self, first: int, is_settled: bool = False) -> Floats | None:
        """What a run is held to from round `first` on: an RMS error per state, then per reading.

        No filter has settled early in a run, and none can be designed for a noise of zero.
        """
        variances = self._mean_variances(first)
        if variances is None:
            return None
        model, floored = self._model, Noise.floored(self._model)
        designable = _Filter(model, floored.process, floored.readings)
        start = (model.plant.x0 - model.plant.offset) / model.range
        rounds = [1 << 40] if is_settled else [first * k for k in (2, 4, 6)]
        early = [
            self._central_variances(designable, designable.from_start(start, k)) for k in rounds
        ]
        settled = self._settled_variances()
        variances = np.fmax(variances, variances - settled + np.mean(early, axis=0))
        return np.sqrt(variances + np.r_[0 * model.range, floored.readings**2])


def _on_the_links(model: Model, max_age: int, filters: int) -> tuple[LimitSampler, int]:
    """Fed with a sample of the scenario's links; and the first round of it that counts."""
    rounds = sample_rounds(model) + 20 * long_gap(model)
    first = rounds // 5
    sampler = LimitSampler(model, model.links.edges, max_age, first, rounds, filters)
    readings = np.where(gaps.sample(model.plant, rounds), 0.0, np.nan)
    links, passes = model.gated_links, model.settings.passes
    for world in world_rounds(model.plant, links, [], 0, rounds, readings, passes):
        sampler.add(world)
    return sampler, first


def limit_on_the_links(model: Model, max_age: int) -> Floats | None:
    """Each state's least RMS error on a sample of the scenario's links; None without noise."""
    with np.errstate(all="ignore"):
        sampler, first = _on_the_links(model, max_age, 128)
        limits = sampler.by_column(first, is_settled=True)
    return None if limits is None else limits[: len(model.states)]


def limit_if_current(model: Model, max_age: int) -> dict[str, float] | None:
    """The limit under timing = "current" over that in the paper's round, on the same sample.

    It is only for a noisy scenario that could have that timing, and names none.
    """
    if model.settings.names_timing or model.settings.gains != "kalman":
        return None
    current = replace(model, settings=replace(model.settings, timing="current"))
    with np.errstate(all="ignore"):
        samples = (_on_the_links(each, max_age, _FILTERS_FOR_ADVICE) for each in (current, model))
        after, before = (sampler.on_states_and_sensors(first) for sampler, first in samples)
        ratios = after / before
    if not np.isfinite(ratios).all():
        return None
    return dict(zip(("states", "sensors"), ratios.tolist(), strict=True))
