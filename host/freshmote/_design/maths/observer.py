"""A layout with its gains: the observer in floating point, in units of range."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from freshmote_sim.arrays import Floats, Indices
from freshmote_sim.world import correlation_root

from ..._errors import DesignError
from ..._scenario.model import Model
from ..._scenario.text import quoted
from . import gains
from .splits import Layout

NOISE_FLOOR = 1e-4  # of range
_INPUT_NOISE = 1e-3  # of its typical change
_EXACT = 1e-10  # of a round's variance: a sensor with so little noise gets a gain of one
_INDEPENDENT_SHARE = 1e-8  # of each variance, so that a singular covariance stirs every mode


@dataclass(frozen=True)
class Noise:
    """Standard deviations: the states' as a share of range, the readings' in their own units."""

    process: Floats
    readings: Floats
    process_correlation: Floats | None
    reading_correlation: Floats | None
    floor: float | None = None  # what stands in for a zero, as a share of range

    @classmethod
    def stated(cls, model: Model) -> "Noise":
        plant = model.plant
        correlations = plant.noise_correlation, plant.reading_correlation
        return cls(plant.noise / model.range, plant.reading_noise, *correlations)

    @classmethod
    def floored(cls, model: Model) -> "Noise":
        """A Kalman gain for no noise is only marginally stable, so zeros get a small floor."""
        plant = model.plant
        spans = np.where(model.reading_range > 0, model.reading_range, 1)
        shares = np.concatenate([plant.noise / model.range, plant.reading_noise / spans])
        floor = max(1e-9, min(NOISE_FLOOR, shares[shares > 0].min(initial=1) / 10))
        kept = np.where(shares > 0, shares.clip(1e-12, 1e12), floor)
        process, readings = np.split(kept, [len(model.range)])
        readings = readings * spans
        # An input is known exactly: far better than it could be predicted.
        changes = abs(plant.c[plant.is_input]) @ (process * model.range)
        readings[plant.is_input] = _INPUT_NOISE * changes
        has_zero = (shares == 0) & np.r_[np.ones(len(process), bool), ~plant.is_input]
        correlations = _definite(plant.noise_correlation), _definite(plant.reading_correlation)
        return cls(process, readings, *correlations, floor if has_zero.any() else None)

    def kicks(self, w: Floats) -> Floats:
        """K for which K K' is the covariance of one round's noise in w x."""
        scaled = w * self.process
        if self.process_correlation is None:
            return scaled
        return scaled @ correlation_root(self.process_correlation)

    def reading_root(self, rows: slice | Indices) -> Floats:
        """M for which M M' is the covariance of these readings' noise."""
        if self.reading_correlation is None:
            return np.diag(self.readings[rows])
        correlation = self.reading_correlation[rows][:, rows]
        return self.readings[rows, None] * correlation_root(correlation)

    def reading_covariance(self, rows: slice | Indices) -> Floats:
        root = self.reading_root(rows)
        return root @ root.T


def _definite(correlation: Floats | None) -> Floats | None:
    if correlation is None:
        return None
    return (1 - _INDEPENDENT_SHARE) * correlation + _INDEPENDENT_SHARE * np.eye(len(correlation))


@dataclass(frozen=True)
class Observer:
    layout: Layout
    # A fresh copy is a source's estimate after this round's reading, and not its prediction from
    # the round before. The gains and all errors here are then those of that estimate.
    is_current: bool
    gains: list[Floats]  # per source, (its words, its readings)
    readings: list[slice]  # each source's, among all the network's
    shares: Floats  # of the rounds in which the gains expect each of the network's readings
    noises: list[tuple[Floats, Floats]]  # per source: Q and R, with what others get wrong
    covariances: list[Floats]  # per source: of its own error, as its Kalman gain assumes
    # Per source: the covariance of the sensors' noise that its gain ignores, and so lets through.
    unfiltered: list[Floats]

    @cached_property
    def injection(self) -> Floats:
        """All gains as one (words, sources' readings) matrix."""
        return scipy.linalg.block_diag(*self.gains, np.zeros((self.layout.unobserved, 0)))

    @cached_property
    def closed_loop(self) -> Floats:
        """The error's dynamics if every copy were fresh."""
        return self.step(self.layout.a, np.vstack(self.layout.c), self.injection)

    def step(self, a: Floats, c: Floats, gain: Floats) -> Floats:
        """What a round with this gain does to an error."""
        return a - gain @ (c @ a if self.is_current else c)

    def added_noise(self, noise: Noise, injection: Floats) -> Floats:
        """The covariance that a round with these gains adds to the fresh copies' errors. A sensor
        with stated gaps stands as a noisier one without."""
        kicks = noise.kicks(self.layout.w)
        if self.is_current:
            kicks = kicks - injection @ (np.vstack(self.layout.c) @ kicks)
        inputs = np.hstack([kicks, injection @ self.reading_root(noise)])
        return inputs @ inputs.T

    def while_silent(self, j: int, noise: Noise) -> tuple[Floats, Floats]:
        """The error's dynamics, and the covariance that a round adds, while j reads nothing."""
        block = self.layout.blocks[j]
        step, injection = self.closed_loop.copy(), self.injection.copy()
        step[block], injection[block] = self.layout.a[block], 0
        return step, self.added_noise(noise, injection)

    def reading_root(self, noise: Noise) -> Floats:
        rows = self.of_sources(np.arange(len(noise.readings)))
        return noise.reading_root(rows) / np.sqrt(self.shares[rows, None])

    def corrections(self) -> list[Floats]:
        """Per source, its correction as one product: [I - K C, K], or the paper's [A - L C, L],
        which predicts too."""
        layout = self.layout
        before = np.eye(len(layout.a)) if self.is_current else layout.a
        parts = zip(layout.blocks, layout.c, self.gains, strict=True)
        return [np.hstack([before[block] - gain @ c, gain]) for block, c, gain in parts]

    def of_sources(self, per_reading: NDArray[Any]) -> NDArray[Any]:
        return np.concatenate([per_reading[span] for span in self.readings])

    def fresh_covariance(self, noise: Noise) -> Floats:
        return gains.settled_covariance(self.closed_loop, self.added_noise(noise, self.injection))

    def gain_sizes(self, model: Model) -> list[float]:
        """The largest entry of each gain, in ranges of state per range of reading."""
        spans = model.reading_range
        pairs = zip(self.gains, self.readings, strict=True)
        return [float((abs(gain) * spans[readings]).max()) for gain, readings in pairs]


def with_gains(model: Model, layout: Layout) -> Observer:
    noise = Noise.floored(model)
    readings = [model.readings_of(source) for source in layout.sources]
    settings = model.settings
    found: list[Floats] = []
    # Each source's error covariance, once it is known: of its prediction, and of a fresh copy.
    predicted, fresh = np.zeros((2, *layout.a.shape))
    noises, unfiltered = [], []
    # For the analysis, a sensor with stated gaps stands as a noisier one that is read every round.
    is_filtered = settings.gains == "kalman" and model.has_plant
    shares = model.plant.shares.clip(1e-9) if is_filtered else np.ones(len(model.plant.c))
    last_radius = -1.0
    for j, (block, c) in enumerate(zip(layout.blocks, layout.c, strict=True)):
        a = layout.a[block, block]
        # What the node gets wrong about earlier substates acts on it as more noise.
        kicks, pull = noise.kicks(layout.w[block]), layout.a[block]
        q = kicks @ kicks.T + pull @ fresh @ pull.T
        r = noise.reading_covariance(readings[j]) + c @ predicted @ c.T
        unfiltered.append(np.zeros_like(q))
        if not model.has_plant:  # the estimate is to be the reading
            own, inverse = c[:, block], np.linalg.inv(c[:, block])
            unfiltered[j], r = inverse @ r @ inverse.T, _EXACT * own @ q @ own.T
        noises.append((q, r))
        try:
            if settings.gains == "deadbeat":
                gain = gains.deadbeat(a, c[:, block])
            elif settings.rate is not None:
                # Theorem 1 wants rho_1 < ... < rho_N < rho. Close together, they cost least gain.
                rate = settings.rate * (0.96 + 0.03 * (j + 1) / len(readings))
                gain = gains.at_rate(a, c[:, block], rate, last_radius)
                last_radius = gains.radius(a - gain @ c[:, block])
            else:
                roots = np.sqrt(shares[readings[j]])
                r = r / roots / roots[:, None]
                gain, p = gains.kalman(a, c[:, block], q, r)
                if not gains.radius(a - gain @ c[:, block]) < 1:
                    raise np.linalg.LinAlgError
                predicted[block, block] = p
                if settings.is_current:
                    gain, p = gains.corrected(p, c[:, block], r)
                fresh[block, block] = p + unfiltered[j]
        except np.linalg.LinAlgError as error:
            raise DesignError(
                f"observer.gains: node {quoted(model.nodes[layout.sources[j]].name)} sees its "
                f"{len(a)} states too faintly for any {settings.gains} gain to be computed; "
                + remedy(model)
            ) from error
        found.append(gain)
    covariances = [fresh[block, block] for block in layout.blocks]
    return Observer(
        layout, settings.is_current, found, readings, shares, noises, covariances, unfiltered
    )


def remedy(model: Model) -> str:
    """What to try when a gain is too large."""
    if model.settings.gains == "kalman":
        return "check plant.range and the noises, or try another observer.split or observer.order"
    slower = "a rate nearer 1" if model.settings.rate else 'gains = "rate"'
    return f'try gains = "kalman", {slower}, a longer period or another observer.order'
