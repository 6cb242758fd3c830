"""The simulated world: plant, readings, links and faults, the same for every engine and split."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .arrays import Edges, Floats, Indices, Mask
from .links.model import Links
from .links.passes import draw_passes

_CHUNK_VALUES = 1 << 18  # keeps a chunk's arrays in the processor's cache, and memory constant
_LONGEST_CHUNK = 4096
TIMED_FAULTS = ("stall", "clock")  # they act on a mote's own time, so the field engine imposes them
MISREADINGS = ("stuck", "bias", "drift")  # the sensor goes on reading, but wrongly
FAULTS = ("reboot", "radio", "sensor", *MISREADINGS, *TIMED_FAULTS)
Block = tuple[Floats | None, Floats]


@dataclass(frozen=True)
class Plant:
    """x[k + 1] - offset = a (x[k] - offset) + constant + noise, and y = c x + intercept + noise.

    Known inputs are the last `inputs` entries of x. Each holds its value but for a noise, its
    typical change, and has a row of c, without noise, after the sensors of the node that knows it.
    """

    a: Floats  # (states, states)
    offset: Floats  # (states,)
    x0: Floats  # (states,)
    noise: Floats  # (states,): standard deviations per round
    c: Floats  # (readings, states): all nodes' sensors, stacked
    reading_noise: Floats  # (readings,)
    reading_bounds: Indices  # (nodes + 1,): node i owns these rows of c
    constant: Floats  # (states,)
    intercept: Floats  # (readings,)
    every: Indices  # (readings,): read in every m-th round
    missing: Floats  # (readings,): the share of those that is lost at random
    noise_correlation: Floats | None = None  # (states, states); None: independent
    reading_correlation: Floats | None = None  # (readings, readings); 0 between nodes
    inputs: int = 0
    input_range: tuple[float, ...] = ()  # a simulated input stays this near its offset

    @property
    def zeros(self) -> Floats:
        """The readings at the operating point."""
        return self.c @ self.offset + self.intercept

    @property
    def is_input(self) -> Mask:
        """(readings,): true for the row that gives an input."""
        has_state = self.c[:, : len(self.a) - self.inputs].any(axis=1)
        return ~has_state & self.c.any(axis=1) & (self.reading_noise == 0)

    @property
    def shares(self) -> Floats:
        """(readings,): the share of rounds in which each is expected."""
        return (1 - self.missing) / self.every

    def predicted(self, states: Floats) -> Floats:
        """(..., states), a round later and without noise."""
        return (states - self.offset) @ self.a.T + self.constant + self.offset


def first_scored(rounds: int) -> int:
    """The first fifth of a run is left to the start-up transient."""
    return rounds // 5


def correlation_root(correlation: Floats) -> Floats:
    """M with M M' = correlation, which may be singular."""
    values, vectors = np.linalg.eigh(correlation)
    return vectors * np.sqrt(values.clip(0)) @ vectors.T


@dataclass(frozen=True)
class Fault:
    kind: str  # one of FAULTS
    node: int
    round: int
    rounds: int
    ppm: float = 0.0  # how fast a faulty clock runs
    _: KW_ONLY
    readings: tuple[int, ...] = ()  # the rows of the plant's c that it spoils; (): all the node's
    row: int | None = None  # the one that the scenario names, among the node's and from 1
    value: float | None = None  # what a stuck sensor reads; None: its last reading
    size: float = 0.0  # a bias, or a drift per second
    period: float = 1.0  # seconds per round

    def span(self, first: int) -> slice:
        """Its rounds, among those from round `first`."""
        return slice(max(self.round - first, 0), max(self.round + self.rounds - first, 0))


class Misreadings:
    """Makes sensors read wrongly. A round without a reading stays without one."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        # A stuck sensor shows no further bias or drift, so those come first.
        ordered = sorted(faults, key=lambda fault: (fault.kind == "stuck", fault.round))
        self._faults: dict[int, list[Fault]] = {}
        for fault in ordered:
            for at in fault.readings if fault.kind in MISREADINGS else ():
                self._faults.setdefault(at, []).append(fault)
        self._last: dict[tuple[Fault, int], float] = {}

    def impose(self, first: int, readings: Floats) -> None:
        """On (rounds, readings) from round `first`, in place. Rounds must come in order."""
        for at in self._faults:
            self._spoil(at, first, readings[:, at])

    def of(self, at: int, k: int, reading: float) -> float:
        """What sensor `at` gives in round k, in place of that reading."""
        if at not in self._faults:
            return reading
        values = np.array([reading])
        self._spoil(at, k, values)
        return float(values[0])

    def _spoil(self, at: int, first: int, values: Floats) -> None:
        for fault in self._faults[at]:
            span = fault.span(first)
            during = values[span]
            if fault.kind == "bias":
                during += fault.size
            elif fault.kind == "drift":
                elapsed = np.arange(len(during)) + max(first - fault.round, 0)
                during += fault.size * fault.period * elapsed
            else:
                is_read, before = ~np.isnan(during), values[: span.start]
                if len(earlier := before[~np.isnan(before)]):
                    self._last[fault, at] = earlier[-1]
                if is_read.any():  # with no reading before the fault, it repeats its first
                    last = self._last.setdefault((fault, at), during[is_read][0])
                    during[is_read] = last if fault.value is None else fault.value


@dataclass(frozen=True)
class RoundInputs:
    """Consecutive rounds, from round `first`."""

    first: int
    truth: Floats | None  # (rounds, states)
    readings: Floats  # (rounds, readings), NaN where missing
    delivered: Mask  # (rounds, passes, edges)
    on: Mask  # (rounds, nodes)

    def __len__(self) -> int:
        return len(self.on)

    @classmethod
    def joined(cls, parts: Sequence["RoundInputs"]) -> "RoundInputs":
        truths = [part.truth for part in parts if part.truth is not None]
        return cls(
            parts[0].first,
            np.concatenate(truths) if truths else None,
            np.concatenate([part.readings for part in parts]),
            np.concatenate([part.delivered for part in parts]),
            np.concatenate([part.on for part in parts]),
        )

    def part(self, start: int, stop: int) -> "RoundInputs":
        span = slice(start, stop)
        truth = None if self.truth is None else self.truth[span]
        return RoundInputs(
            self.first + start, truth, self.readings[span], self.delivered[span], self.on[span]
        )


class _Motion:
    """Advances x[k + 1] = a x[k] + w[k] many rounds at a time, with few calls into NumPy."""

    def __init__(self, plant: Plant, length: int) -> None:
        self._step = plant.a.T
        self._x = plant.x0 - plant.offset
        powers = [np.eye(len(plant.a))]
        for _ in range(1 << (length.bit_length() - 1) // 2):
            powers.append(powers[-1] @ self._step)
        if not np.abs(powers).max() < 1e9:  # a long stride would lose digits, or overflow
            powers = powers[:2]
        self._stride_step = powers.pop()
        self._stride, self._free_response = len(powers), np.hstack(powers)

    def arranged(self, kicks: Floats) -> Floats:
        """From the order of rounds to that of `advance`, for kicks that are not all alike."""
        return kicks.reshape(-1, self._stride, len(self._x)).swapaxes(0, 1).reshape(kicks.shape)

    def advance(self, kicks: Floats) -> Floats:
        """Each stride's response to its own kicks, plus the free response from its start."""
        forced = kicks.reshape(self._stride, -1, len(self._x))
        for t in range(1, self._stride):
            forced[t] += forced[t - 1] @ self._step
        starts = np.empty_like(forced[0])
        for block, kick in enumerate(forced[-1]):
            starts[block] = self._x
            self._x = self._x @ self._stride_step + kick
        if self._stride == 1:
            return starts
        states = (starts @ self._free_response).reshape(len(starts), self._stride, -1)
        states[:, 1:] += forced[:-1].transpose(1, 0, 2)
        return states.reshape(-1, len(self._x))


class _InputWalk:
    """Each input is a random walk that turns back at the ends of its range."""

    def __init__(self, ranges: Sequence[float]) -> None:
        self._ranges = np.array(ranges)
        self._free = np.zeros(len(ranges))

    def reflected(self, steps: Floats) -> Floats:
        free = np.cumsum(np.vstack([self._free, steps]), axis=0)
        self._free = free[-1]
        folded = abs((free - self._ranges) % (4 * self._ranges) - 2 * self._ranges) - self._ranges
        return np.diff(folded, axis=0)


def _noises(
    generator: np.random.Generator, length: int, deviations: Floats, correlation: Floats | None
) -> Iterator[Floats]:
    root = None if correlation is None else correlation_root(correlation)
    while True:
        normal = generator.standard_normal((length, len(deviations)))
        yield (normal if root is None else normal @ root) * deviations


def _power_of_two_rounds(width: int) -> int:
    return min(_LONGEST_CHUNK, 1 << max(1, _CHUNK_VALUES // width).bit_length() - 1)


def _simulate(plant: Plant, seeds: Sequence[np.random.SeedSequence]) -> Iterator[Block]:
    """Endless blocks of truth and readings. Their length depends on the plant alone, so that
    rounding, and with it every bit, is the same whatever the links and the number of rounds."""
    process, sensors, gaps = (np.random.Generator(np.random.SFC64(seed)) for seed in seeds)
    length = _power_of_two_rounds(len(plant.a) + len(plant.c))
    disturbances = _noises(process, length, plant.noise, plant.noise_correlation)
    errors = _noises(sensors, length, plant.reading_noise, plant.reading_correlation)
    walk = _InputWalk(plant.input_range)
    with np.errstate(all="ignore"):
        motion = _Motion(plant, length)
    for first in itertools.count(0, length):
        with np.errstate(all="ignore"):  # an unstable plant overflows in the end
            kicks, readings = next(disturbances), next(errors)
            if plant.inputs:
                kicks[:, -plant.inputs :] = walk.reflected(kicks[:, -plant.inputs :])
                kicks = motion.arranged(kicks)
            if plant.constant.any():
                kicks += plant.constant
            truth = motion.advance(kicks) + plant.offset
            readings += truth @ plant.c.T
            if plant.intercept.any():
                readings += plant.intercept
        if (plant.every > 1).any():
            readings[np.arange(first, first + length)[:, None] % plant.every > 0] = np.nan
        if plant.missing.any():
            readings[gaps.random(readings.shape) < plant.missing] = np.nan
        yield truth, readings


def world_rounds(
    plant: Plant,
    links: Links,
    faults: Sequence[Fault],
    seed: int,
    rounds: int | None,
    readings: Floats | None = None,
    passes: int = 1,
) -> Iterator[RoundInputs]:
    """The run's rounds, endless if `rounds` is None. Given `readings`, there is no truth."""
    process_seed, sensor_seed, link_seed, gap_seed = np.random.SeedSequence(seed).spawn(4)
    plant_seeds = process_seed, sensor_seed, gap_seed
    draw = draw_passes(links, passes, np.random.Generator(np.random.SFC64(link_seed)))
    states = len(plant.a)
    nodes = len(plant.reading_bounds) - 1
    length = _power_of_two_rounds(max(passes * len(links.edges), nodes * states))
    first, misreadings = 0, Misreadings(faults)
    for truth, sensed in _simulate(plant, plant_seeds) if readings is None else [(None, readings)]:
        for start in range(0, len(sensed), length):
            span = slice(start, start + (length if rounds is None else min(length, rounds - first)))
            if not (count := len(sensed[span])):
                return
            known, on = None if truth is None else truth[span], np.ones((count, nodes), bool)
            world = RoundInputs(first, known, sensed[span].copy(), draw(first, count), on)
            for fault in faults:
                _impose(fault, world, plant, links.edges)
            misreadings.impose(first, world.readings)
            yield world
            first += count


def _impose(fault: Fault, world: RoundInputs, plant: Plant, edges: Edges) -> None:
    span = fault.span(world.first)
    if fault.kind in ("reboot", "sensor"):
        rows = fault.readings or range(*plant.reading_bounds[fault.node : fault.node + 2])
        world.readings[span, list(rows)] = np.nan
    if fault.kind in ("reboot", "radio"):
        world.delivered[span, :, (edges == fault.node).any(axis=1)] = False
    if fault.kind == "reboot":
        world.on[span, fault.node] = False
