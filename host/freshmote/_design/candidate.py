"""One split, worked through to its gains, guarantees and images."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from freshmote_sim.arrays import Floats
from freshmote_sim.fusion import FusionPlan
from freshmote_sim.tables import Tables

from .._errors import DesignError
from .._scenario.model import Model
from .analysis import connectivity, error_prediction, frame_loss, silence
from .analysis.certificate import Propagation
from .analysis.error_bars import ErrorBars
from .analysis.limit import limit_if_current, limit_on_the_links
from .analysis.link_sample import LinkSample, affordable_rounds
from .analysis.max_age import default_max_age
from .maths import fusion
from .maths.copies import Copies
from .maths.observer import Noise, Observer, with_gains
from .maths.schedule import Schedule
from .maths.splits import Layout, Scaled, require_detectable
from .target.build import Build, Target, require_certified
from .target.framing import Framing
from .target.power import PowerModel
from .target.window import Window


def _spans(model: Model, layout: Layout) -> list[int]:
    pieces = Counter(p.substate for p in Framing.for_model(model, layout).pieces)
    if max(pieces.values()) == 1 or not frame_loss.is_per_frame(model.thinned_links):
        return []
    return [pieces[j] for j in range(len(layout.sizes))]


@dataclass(frozen=True)
class Candidate:
    """What is costly is worked out only when it is asked for."""

    model: Model
    plant: Scaled
    observer: Observer
    link_sample: LinkSample
    max_age: int
    certified_age: int | None
    copies: Copies | None  # of a fused split
    spans: list[int]  # each substate's frames, if some take several that are lost one by one
    _errors: dict[int, Floats] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, model: Model, plant: Scaled, layout: Layout) -> "Candidate":
        """Raises DesignError unless the split is guaranteed stable on these links."""
        require_detectable(plant.a, layout.w[layout.unseen], model.states)
        connectivity.require_rooted(model, layout.sources)
        spans = _spans(model, layout)
        max_age = model.settings.max_age or default_max_age(model, layout.sources, spans)
        observer = with_gains(model, layout)
        certified_age = None
        if layout.kind == "shared":
            spread = Propagation(layout.a, observer.closed_loop, layout.blocks, layout.unseen)
            certified_age = require_certified(spread.certified_age(), max_age)
        link_sample = LinkSample.of(model, layout)
        copies = None
        if layout.kind == "fused":
            ages, unit = link_sample.settled_ages, (model.radio.every + 1) // 2
            with np.errstate(all="ignore"):
                copies = Copies(observer, ages, Noise.floored(model), unit)
                try:
                    layout = fusion.with_usual_weights(layout, copies.usual, plant.a)
                except np.linalg.LinAlgError as error:
                    raise DesignError(
                        "observer.split: the sources' errors are too far apart in size to fuse; "
                        'try split = "cascade"'
                    ) from error
            observer = replace(observer, layout=layout)
        return cls(model, plant, observer, link_sample, max_age, certified_age, copies, spans)

    def at_every(self, every: int) -> "Candidate":
        """The same split with another radio.every. Raises DesignError as `of` does."""
        if every == self.model.radio.every:
            return self
        model = replace(self.model, radio=replace(self.model.radio, every=every))
        return Candidate.of(model, self.plant, self.layout)

    @property
    def layout(self) -> Layout:
        return self.observer.layout

    @cached_property
    def framing(self) -> Framing:
        return Framing.for_model(self.model, self.layout)

    @property
    def affordable_rounds(self) -> int:
        """Of the links' sample, for predicting the error. 0: perfect links stand in."""
        return affordable_rounds(self.model, self.layout)

    def _sample(self, rounds: int) -> LinkSample:
        whole = self.link_sample
        if rounds and whole.is_real and not self.spans:
            return replace(whole, donors=whole.donors[:rounds], ages=whole.ages[:rounds])
        return LinkSample.first_rounds(self.model, self.layout, rounds, self.spans)

    def _design_error(self, rounds: int) -> Floats:
        """The RMS error of each state and then of what each sensor measures, as shares of range,
        under the noise that the gains assume. A sensor with stated gaps stands as a noisier one."""
        if rounds not in self._errors:
            self._errors[rounds] = self._error_under(Noise.floored(self.model), rounds)
        return self._errors[rounds]

    def _error_under(self, noise: Noise, rounds: int) -> Floats:
        model, sample = self.model, self._sample(rounds)
        error = error_prediction.expected_error(self.observer, sample, noise, model.views)
        if not sample.is_real and model.radio.every > 1:
            error[: len(model.states)] *= error_prediction.cost_of_waiting(model, self.observer)
        return error

    def score(self, rounds: int) -> float:
        """The RMS of that over the states, on this many rounds of the links' sample."""
        errors = self._design_error(rounds)[: len(self.model.states)]
        return float(np.nan_to_num(self.over_states(errors), nan=np.inf))

    def score_on_sensors(self, rounds: int) -> float:
        errors = self._design_error(rounds)[len(self.model.states) :]
        return float(np.nan_to_num(np.sqrt(np.mean(errors**2)), nan=np.inf))

    @cached_property
    def cost_of_silence(self) -> float:
        """The most by which a source's long silence leaves a state's error above a Kalman filter's.
        A fused split infers what it can from the other sources, and the others do not."""
        if self.copies is not None:
            return 1.0
        return silence.worst_over_kalman(self.model, self.observer)

    def over_states(self, values: Floats) -> float:
        """The RMS, leaving out the inputs."""
        return float(np.sqrt(np.mean(values[: len(values) - self.model.plant.inputs] ** 2)))

    @cached_property
    def expected_error(self) -> Floats:
        """Each state's RMS error as a share of range, under the stated noise and gaps."""
        return self.error_under_gains_of(self)

    def error_under_gains_of(self, built: "Candidate") -> Floats:
        """Gains do not depend on the links, so another's schedules save building this one."""
        model, rounds = self.model, self.affordable_rounds
        stated = Noise.stated(model)
        if (model.plant.shares < 1).any() and (stated.process.any() or stated.readings.any()):
            schedules = built.schedules
            bars = (
                self.error_bars
                if built is self
                else ErrorBars(model, self.observer, schedules, built.fusion)
            )
            return error_prediction.error_with_gaps(
                model, self.observer, self._sample(rounds), schedules, bars, built.float_tables
            )
        if Noise.floored(model).floor is None:
            return self._design_error(rounds)[: len(model.states)]
        return self._error_under(stated, rounds)[: len(model.states)]

    @cached_property
    def error_bars(self) -> ErrorBars:
        return ErrorBars(self.model, self.observer, self.schedules, self.fusion, self.link_sample)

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
        """Each state's least RMS error on these links, in its units; None without noise,
        or without a model."""
        return limit_on_the_links(self.model, self.max_age) if self.model.has_plant else None

    @cached_property
    def limit_if_current(self) -> dict[str, float] | None:
        return limit_if_current(self.model, self.max_age)

    @property
    def times_limit(self) -> float | None:
        """The expected error over the limit, as an RMS over the states."""
        if self.information_limit is None:
            return None
        return self.over_states(self.expected_error * self.model.range / self.information_limit)

    @cached_property
    def _target(self) -> Target:
        ages = self.max_age, self.certified_age
        return Target(self.model, self.observer, self.link_sample, *ages, self.copies)

    @property
    def fusion(self) -> FusionPlan:
        return self.float_tables.fusion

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
    def known_refusal(self) -> DesignError | None:
        """The same, but a split that lost on its error is not built just to find out."""
        return self.refusal if "_target" in vars(self) else None

    @property
    def build(self) -> Build:
        build = self._target.build
        if isinstance(build, DesignError):
            raise DesignError(f"{self.model.label}: {self.model.advice(str(build))}")
        return build

    @cached_property
    def window(self) -> Window:
        return Window.of(self.model, self.build.images, self.build.budget)

    @cached_property
    def power(self) -> PowerModel:
        build = self.build
        return PowerModel(self.model, build.images, build.budget, self.link_sample, self.max_age)

    @property
    def float_tables(self) -> Tables:
        return self._target.float_tables
