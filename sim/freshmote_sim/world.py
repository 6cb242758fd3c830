"""The simulated world: plant, readings, links and faults, the same for every engine and split."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .links.model import Links
from .tables import Array

_CHUNK_VALUES = 1 << 18  # keeps a chunk's arrays in the processor's cache, and memory constant
_LONGEST_CHUNK = 4096


@dataclass(frozen=True)
class Plant:
    """x - offset follows a; the readings are c x plus noise, with x absolute."""

    a: Array
    offset: Array
    x0: Array
    noise: Array
    c: Array  # all nodes' sensors, stacked
    reading_noise: Array
    reading_bounds: Array  # (nodes + 1,): node i owns these rows of c


@dataclass(frozen=True)
class Fault:
    kind: str  # "reboot", "radio" or "sensor"
    node: int
    round: int
    rounds: int


@dataclass(frozen=True)
class Chunk:
    """Consecutive rounds, from round `first`."""

    first: int
    truth: Array | None  # (rounds, states)
    readings: Array  # (rounds, readings), NaN where missing
    delivered: Array  # (rounds, edges)
    on: Array  # (rounds, nodes)

    def __len__(self) -> int:
        return len(self.on)

    def part(self, start: int, stop: int) -> "Chunk":
        span = slice(start, stop)
        truth = None if self.truth is None else self.truth[span]
        return Chunk(
            self.first + start, truth, self.readings[span], self.delivered[span], self.on[span]
        )


class _Motion:
    """Advances x[k + 1] = a x[k] + w[k] many rounds at a time, with few calls into NumPy."""

    def __init__(self, plant: Plant, length: int) -> None:
        self._step = plant.a.T
        self._x = plant.x0 - plant.offset
        self._stride = 1 << (length.bit_length() - 1) // 2
        self._leap = np.linalg.matrix_power(self._step, self._stride)
        if not np.abs(self._leap).max() < 1e9:  # a leap would lose digits, or overflow
            self._stride, self._leap = 1, self._step

    def advance(self, kicks: Array) -> Array:
        kicks = kicks.reshape(-1, self._stride, len(self._x))
        states = np.empty_like(kicks)
        forced = np.zeros_like(kicks[:, 0])
        for t in range(self._stride):
            forced = forced @ self._step + kicks[:, t]
        for block in range(len(kicks)):
            states[block, 0] = self._x
            self._x = self._x @ self._leap + forced[block]
        for t in range(1, self._stride):
            states[:, t] = states[:, t - 1] @ self._step + kicks[:, t - 1]
        return states.reshape(-1, len(self._x))


def _power_of_two_rounds(width: int) -> int:
    return min(_LONGEST_CHUNK, 1 << max(1, _CHUNK_VALUES // width).bit_length() - 1)


def _simulate(plant: Plant, seeds: Sequence[np.random.SeedSequence]) -> Iterator[Array]:
    """Endless blocks of [truth, readings]. Their length depends on the plant alone, so that
    rounding, and with it every bit, is the same whatever the links and the number of rounds."""
    process, sensors = (np.random.Generator(np.random.SFC64(seed)) for seed in seeds)
    length = _power_of_two_rounds(len(plant.a) + len(plant.c))
    with np.errstate(all="ignore"):
        motion = _Motion(plant, length)
    while True:
        with np.errstate(all="ignore"):  # an unstable plant overflows in the end
            kicks = process.standard_normal((length, len(plant.a))) * plant.noise
            truth = motion.advance(kicks) + plant.offset
            errors = sensors.standard_normal((length, len(plant.c))) * plant.reading_noise
            block = np.hstack([truth, truth @ plant.c.T + errors])
        yield block


def chunks(
    plant: Plant,
    links: Links,
    faults: Sequence[Fault],
    seed: int,
    rounds: int | None,
    readings: Array | None = None,
) -> Iterator[Chunk]:
    """The run's rounds, endless if `rounds` is None. Given `readings`, there is no truth."""
    *plant_seeds, link_seed = np.random.SeedSequence(seed).spawn(3)
    draw = links.start(np.random.Generator(np.random.SFC64(link_seed)))
    states = len(plant.a)
    nodes = len(plant.reading_bounds) - 1
    length = _power_of_two_rounds(max(len(links.edges), nodes * states))
    first = 0
    for block in _simulate(plant, plant_seeds) if readings is None else [readings]:
        for start in range(0, len(block), length):
            values = block[start : start + length][: None if rounds is None else rounds - first]
            if not len(values):
                return
            truth, sensed = np.hsplit(values, [states]) if readings is None else (None, values)
            on = np.ones((len(values), nodes), bool)
            chunk = Chunk(first, truth, sensed.copy(), draw(first, len(values)), on)
            for fault in faults:
                _impose(fault, chunk, plant, links.edges)
            yield chunk
            first += len(values)


def _impose(fault: Fault, chunk: Chunk, plant: Plant, edges: Array) -> None:
    start = fault.round - chunk.first
    span = slice(max(start, 0), max(start + fault.rounds, 0))
    if fault.kind != "radio":
        chunk.readings[span, slice(*plant.reading_bounds[fault.node : fault.node + 2])] = np.nan
    if fault.kind != "sensor":
        chunk.delivered[span, (edges == fault.node).any(axis=1)] = False
    if fault.kind == "reboot":
        chunk.on[span, fault.node] = False
