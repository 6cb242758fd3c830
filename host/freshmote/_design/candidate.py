"""One split, worked through to its gains, guarantees and images."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from freshmote_sim.arrays import Floats
from freshmote_sim.tables import Tables

from .._errors import DesignError
from .._scenario.model import Model
from .analysis import connectivity, error_prediction
from .analysis.certificate import Propagation, safe_gap
from .analysis.limit import limit_on_the_links
from .analysis.link_sample import LinkSample
from .maths import blend
from .maths.observer import Noise, Observer, with_gains
from .maths.splits import Layout, Scaled, require_detectable
from .target.budget import Budget
from .target.framing import Framing
from .target.image import Images
from .target.quantise import Quantised, float_tables


@dataclass(frozen=True)
class Build:
    """A candidate as the motes run it."""

    quantised: Quantised
    images: Images
    budget: Budget


@dataclass(frozen=True)
class Candidate:
    """What is costly is worked out only when it is asked for."""

    model: Model
    observer: Observer
    link_sample: LinkSample
    max_age: int
    certified_age: int | None
    covariance: Floats | None  # of a fused split's copies

    @classmethod
    def of(cls, model: Model, plant: Scaled, layout: Layout) -> "Candidate":
        """Raises DesignError unless the split is guaranteed stable on these links."""
        require_detectable(plant.a, layout.w[layout.unseen], model.states)
        connectivity.require_rooted(model, layout.sources)
        max_age = model.settings.max_age or connectivity.default_max_age(
            model.links, layout.sources, len(model.nodes)
        )
        observer = with_gains(model, layout)
        certified_age = None
        if layout.kind == "shared":
            spread = Propagation(layout.a, observer.closed_loop, layout.blocks, layout.unseen)
            certified_age = _required(spread.certified_age(), max_age)
        link_sample = LinkSample.of(model, layout)
        covariance = None
        if layout.kind == "fused":
            with np.errstate(all="ignore"):
                covariance = blend.aged_covariance(
                    observer, link_sample.settled_ages, Noise.floored(model)
                )
                try:
                    observer = blend.blended(observer, covariance, plant.a)
                except np.linalg.LinAlgError as error:
                    raise DesignError(
                        "observer.split: the sources' errors are too far apart in size to blend; "
                        'try split = "cascade"'
                    ) from error
        return cls(model, observer, link_sample, max_age, certified_age, covariance)

    @property
    def layout(self) -> Layout:
        return self.observer.layout

    @cached_property
    def framing(self) -> Framing:
        return Framing.of(self.layout.sizes)

    @cached_property
    def design_error(self) -> Floats:
        """Each state's RMS error as a share of range, under the noise that the gains assume."""
        return error_prediction.expected_error(
            self.observer, self.link_sample, Noise.floored(self.model)
        )

    @property
    def score(self) -> float:
        return float(np.nan_to_num(np.sqrt(np.mean(self.design_error**2)), nan=np.inf))

    @cached_property
    def expected_error(self) -> Floats:
        """The same, under the noise that the scenario states."""
        if Noise.floored(self.model).floor is None:
            return self.design_error
        return error_prediction.expected_error(
            self.observer, self.link_sample, Noise.stated(self.model)
        )

    @cached_property
    def informed_states(self) -> list[list[str]]:
        """Per source, the states whose read-out leans on it most, or for a fifth at least."""
        layout = self.layout
        blocks = [*layout.blocks, layout.unseen]
        shares = np.array([(layout.t[:, b] * layout.w[b].T).sum(axis=1) for b in blocks])
        is_main = (shares >= 0.2) | (shares == shares.max(axis=0))
        is_main |= shares == shares.max(axis=1, keepdims=True)
        return [[self.model.states[i] for i in np.flatnonzero(row)] for row in is_main[:-1]]

    @cached_property
    def information_limit(self) -> Floats | None:
        """Each state's least RMS error on these links, in its units; None without noise."""
        return limit_on_the_links(self.model, self.max_age)

    @property
    def times_limit(self) -> float | None:
        """The expected error over the limit, as an RMS over the states."""
        if self.information_limit is None:
            return None
        ratios = self.expected_error * self.model.range / self.information_limit
        return float(np.sqrt(np.mean(ratios**2)))

    @cached_property
    def safe_gaps(self) -> list[int | None]:
        a, closed = self.layout.a, self.observer.closed_loop
        return [safe_gap(a[block, block], closed[block, block]) for block in self.layout.blocks]

    @cached_property
    def _build(self) -> Build | DesignError:
        model = self.model
        exact = float_tables(model, self.observer, self.max_age)
        try:
            quantised = Quantised.of(model, self.observer, exact, self.link_sample)
            certified_age = self.certified_age
            if certified_age is not None:
                rounded = quantised.propagation(disturbed=False).certified_age()
                certified_age = min(
                    certified_age, _required(rounded, self.max_age) or certified_age
                )
        except DesignError as error:
            return error
        images = Images(quantised.tables, self.framing, model.period, certified_age, self.safe_gaps)
        if exact.fallbacks and any(node.board for node in model.nodes):
            quantised = quantised.with_fallback_counts(Budget(model, images).fallback_counts())
            images = replace(images, tables=quantised.tables)
        return Build(quantised, images, Budget(model, images))

    @property
    def refusal(self) -> DesignError | None:
        """Why 32 bits cannot hold it, if they cannot."""
        return self._build if isinstance(self._build, DesignError) else None

    @property
    def build(self) -> Build:
        if isinstance(self._build, DesignError):
            raise DesignError(f"{self.model.label}: {self._build}")
        return self._build

    @property
    def float_tables(self) -> Tables:
        if self.observer.fallbacks and not self.refusal:
            return self.build.quantised.exact  # with the fallbacks that the boards have room for
        return float_tables(self.model, self.observer, self.max_age)


def _required(certified_age: int | None, max_age: int) -> int | None:
    if certified_age is not None and certified_age < max_age:
        reach = f"only up to age {certified_age}" if certified_age > 0 else "for no age"
        raise DesignError(
            f"observer.split: the shared split is certified {reach}, and max_age is {max_age}, "
            'so it might diverge; use split = "auto", "fused" or "cascade"'
        )
    return certified_age
