"""One split, worked through to its gains, guarantees and images."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freshmote_sim.arrays import Floats
from freshmote_sim.tables import Tables

from .._errors import DesignError
from .._scenario.model import Model
from .analysis import connectivity, error_prediction
from .analysis.certificate import Propagation
from .analysis.limit import limit_on_the_links
from .analysis.link_sample import LinkSample
from .maths import blend
from .maths.observer import Noise, Observer, with_gains
from .maths.schedule import Schedule
from .maths.splits import Layout, Scaled, require_detectable
from .target.build import Build, Target, require_certified
from .target.framing import Framing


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
            certified_age = require_certified(spread.certified_age(), max_age)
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
    def _target(self) -> Target:
        return Target(self.model, self.observer, self.link_sample, self.max_age, self.certified_age)

    @property
    def schedules(self) -> list[Schedule]:
        return self._target.schedules

    @property
    def safe_gaps(self) -> list[int | None]:
        return self._target.safe_gaps

    @property
    def refusal(self) -> DesignError | None:
        """Why the motes cannot run it, if they cannot."""
        build = self._target.build
        return build if isinstance(build, DesignError) else None

    @property
    def build(self) -> Build:
        build = self._target.build
        if isinstance(build, DesignError):
            raise DesignError(f"{self.model.label}: {build}")
        return build

    @property
    def float_tables(self) -> Tables:
        return self._target.float_tables
