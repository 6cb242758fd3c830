"""A layout with its gains: the observer in floating point, in units of range."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.linalg

from freshmote_sim.arrays import Floats

from ..._errors import DesignError
from ..._scenario.model import Model
from ..._scenario.text import quoted
from . import gains
from .splits import Layout

NOISE_FLOOR = 1e-4  # of range


@dataclass(frozen=True)
class Noise:
    """Standard deviations: the states' as a share of range, the readings' in their own units."""

    process: Floats
    readings: Floats
    floor: float | None = None  # what stands in for a zero, as a share of range

    @classmethod
    def stated(cls, model: Model) -> "Noise":
        return cls(model.plant.noise / model.range, model.plant.reading_noise)

    @classmethod
    def floored(cls, model: Model) -> "Noise":
        """A Kalman gain for no noise is only marginally stable, so zeros get a small floor."""
        spans = np.where(model.reading_range > 0, model.reading_range, 1)
        shares = np.concatenate(
            [model.plant.noise / model.range, model.plant.reading_noise / spans]
        )
        floor = max(1e-9, min(NOISE_FLOOR, shares[shares > 0].min(initial=1) / 10))
        kept = np.where(shares > 0, shares.clip(1e-12, 1e12), floor)
        process, readings = np.split(kept, [len(model.range)])
        return cls(process, readings * spans, floor if (shares == 0).any() else None)


@dataclass(frozen=True)
class Observer:
    layout: Layout
    gains: list[Floats]  # per source, (its words, its readings)
    readings: list[slice]  # each source's, among all the network's
    fallbacks: list[tuple[int, Floats]] = field(
        default_factory=list
    )  # read-outs without one source

    @cached_property
    def injection(self) -> Floats:
        """All gains as one (words, sources' readings) matrix."""
        return scipy.linalg.block_diag(*self.gains, np.zeros((self.layout.unobserved, 0)))

    @cached_property
    def closed_loop(self) -> Floats:
        """The error's dynamics if every copy were fresh."""
        return self.layout.a - self.injection @ np.vstack(self.layout.c)

    def corrections(self) -> list[Floats]:
        """Per source, [A - L C, L]: the paper's source update as one product."""
        blocks = zip(self.layout.blocks, self.gains, strict=True)
        return [np.hstack([self.closed_loop[block], gain]) for block, gain in blocks]

    def of_sources(self, per_reading: Floats) -> Floats:
        return np.concatenate([per_reading[span] for span in self.readings])

    def fresh_covariance(self, noise: Noise) -> Floats:
        inputs = np.hstack(
            [self.layout.w * noise.process, self.injection * self.of_sources(noise.readings)]
        )
        return gains.settled_covariance(self.closed_loop, inputs @ inputs.T)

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
    doubts = np.zeros(layout.a.shape)  # each source's error covariance, once it is known
    last_radius = -1.0
    for j, (block, c) in enumerate(zip(layout.blocks, layout.c, strict=True)):
        a = layout.a[block, block]
        try:
            if settings.gains == "deadbeat":
                gain = gains.deadbeat(a, c[:, block])
            elif settings.rate is not None:
                # Theorem 1 wants rho_1 < ... < rho_N < rho. Close together, they cost least gain.
                rate = settings.rate * (0.96 + 0.03 * (j + 1) / len(readings))
                gain = gains.at_rate(a, c[:, block], rate, last_radius)
                last_radius = gains.radius(a - gain @ c[:, block])
            else:
                # What the node gets wrong about earlier substates acts on it as more noise.
                kicks, pull = layout.w[block] * noise.process, layout.a[block]
                q = kicks @ kicks.T + pull @ doubts @ pull.T
                r = np.diag(noise.readings[readings[j]] ** 2) + c @ doubts @ c.T
                gain, doubts[block, block] = gains.kalman(a, c[:, block], q, r)
                if not gains.radius(a - gain @ c[:, block]) < 1:
                    raise np.linalg.LinAlgError
        except np.linalg.LinAlgError as error:
            raise DesignError(
                f"observer.gains: node {quoted(model.nodes[layout.sources[j]].name)} sees its "
                f"{len(a)} states too faintly for any {settings.gains} gain to be computed; "
                + remedy(model)
            ) from error
        found.append(gain)
    return Observer(layout, found, readings)


def remedy(model: Model) -> str:
    """What to try when a gain is too large."""
    if model.settings.gains == "kalman":
        return "check plant.range and the noises, or try another observer.split or observer.order"
    slower = "a rate nearer 1" if model.settings.rate else 'gains = "rate"'
    return f'try gains = "kalman", {slower}, a longer period or another observer.order'
