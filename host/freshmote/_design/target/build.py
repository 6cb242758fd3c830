from dataclasses import dataclass, replace
from functools import cached_property

from freshmote_sim.tables import Tables

from ..._errors import DesignError
from ..._scenario.model import Model
from ..analysis.certificate import safe_gap
from ..analysis.link_sample import LinkSample
from ..maths.observer import Observer
from ..maths.schedule import Schedule
from .budget import Budget
from .framing import Framing
from .image import Images
from .quantise import Quantised, float_tables


@dataclass(frozen=True)
class Build:
    quantised: Quantised
    images: Images
    budget: Budget


@dataclass(frozen=True)
class Target:
    model: Model
    observer: Observer
    link_sample: LinkSample
    max_age: int
    certified_age: int | None

    @cached_property
    def schedules(self) -> list[Schedule]:
        return [Schedule([], {0: 1.0}) for _ in self.observer.gains]

    @cached_property
    def safe_gaps(self) -> list[int | None]:
        a, closed = self.observer.layout.a, self.observer.closed_loop
        return [safe_gap(a[b, b], closed[b, b]) for b in self.observer.layout.blocks]

    @cached_property
    def build(self) -> Build | DesignError:
        model = self.model
        try:
            quantised = Quantised.of(model, self.observer, self.float_tables, self.link_sample)
        except DesignError as error:
            return error
        framing = Framing.of(self.observer.layout.sizes)
        images = Images(quantised.tables, framing, model.period, self.certified_age, self.safe_gaps)
        return Build(quantised, images, Budget(model, images))

    @cached_property
    def float_tables(self) -> Tables:
        observer = replace(self.observer, fallbacks=[(j[0], t) for j, t in self.observer.fallbacks])  # type: ignore[misc]
        return float_tables(self.model, observer, self.max_age)


def require_certified(certified_age: int | None, max_age: int) -> int | None:
    if certified_age is not None and certified_age < max_age:
        reach = f"only up to age {certified_age}" if certified_age > 0 else "for no age"
        raise DesignError(
            f"observer.split: the shared split is certified {reach}, and max_age is {max_age}, "
            'so it might diverge; use split = "auto", "fused" or "cascade"'
        )
    return certified_age
