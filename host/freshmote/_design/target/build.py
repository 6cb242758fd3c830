"""Takes an observer to what its motes hold: schedules, integers and images that fit."""

from dataclasses import dataclass, replace
from functools import cached_property

from freshmote_boards import Board
from freshmote_sim.fusion import FusionPlan
from freshmote_sim.health import Diagnosis
from freshmote_sim.tables import Tables

from ..._errors import DesignError
from ..._scenario.model import Model
from ..._scenario.text import quoted
from ..analysis.gap_stability import is_stable_as_stated, longest_safe_gap
from ..analysis.link_sample import LinkSample
from ..maths.copies import Copies
from ..maths.fusion_plan import plan_for
from ..maths.observer import Observer
from ..maths.schedule import Schedule, has_stated_gaps, is_needed, schedule_for, serves_every_round
from . import health_table
from .budget import Budget
from .framing import Framing
from .gain_table import entry_bytes
from .image import Images
from .quantise import Quantised, float_tables, sensor_units_of

# Of entries per source, if its board has the room. A small design leaves more of any board free.
_SCHEDULE_BYTES, _SMALL_SCHEDULE_BYTES, _SMALL_WORDS = 12_000, 24_000, 16
_PATTERNS_SHARE = 0.25  # of that room is left for the list of patterns
_LEAST_ENTRIES = 8  # for a scenario that cannot do without


@dataclass(frozen=True)
class Build:
    """A candidate as the motes run it."""

    schedules: list[Schedule]
    quantised: Quantised
    images: Images
    budget: Budget

    def weights_on(self, node: int, board: Board) -> int:
        """A board that the scenario does not name may have room for fewer than it simulates."""
        planned = int(self.images.tables.weight_counts[node])
        return min(planned, self.budget.weights_that_fit(node, board))

    def image_on(self, node: int, board: Board) -> bytes:
        return self.images.image(node, self.weights_on(node, board))


@dataclass(frozen=True)
class Target:
    """The float engine runs what the motes would, or else what they would if 32 bits held it."""

    model: Model
    observer: Observer
    link_sample: LinkSample
    max_age: int
    certified_age: int | None
    copies: Copies | None  # of a fused split

    @cached_property
    def build(self) -> Build | DesignError:
        schedules = self._wanted_schedules
        build = self._attempt(schedules, self._wanted_fusion)
        if isinstance(build, DesignError) and any(schedule.is_quick for schedule in schedules):
            # A quick start's first gains are the largest, and may be all that does not fit.
            schedules = self._schedules([0] * len(schedules), "steady")
            return self._attempt(schedules, self._fusion_for(schedules))
        return build

    @property
    def schedules(self) -> list[Schedule]:
        return self.build.schedules if isinstance(self.build, Build) else self._wanted_schedules

    @cached_property
    def safe_gaps(self) -> list[int | None]:
        if isinstance(self.build, Build):
            return self.build.images.safe_gaps
        return self._safe_gaps(self.schedules)

    @cached_property
    def float_tables(self) -> Tables:
        if isinstance(self.build, Build):
            return self.build.quantised.exact
        return self._float_tables(self.schedules, self._wanted_fusion)

    def _float_tables(self, schedules: list[Schedule], fusion: FusionPlan) -> Tables:
        reports = self._framing.report_layout
        return float_tables(
            self.model, self.observer, schedules, fusion, self.max_age, reports, self._diagnosis
        )

    @cached_property
    def _framing(self) -> Framing:
        return Framing.for_model(self.model, self.observer.layout)

    @cached_property
    def _diagnosis(self) -> Diagnosis | None:
        units, reports = sensor_units_of(self.model), self._framing.report_layout
        return health_table.lay_out(self.model, self.observer, reports, units, self.max_age)

    @cached_property
    def _wanted_fusion(self) -> FusionPlan:
        return self._fusion_for(self._wanted_schedules)

    def _fusion_for(self, schedules: list[Schedule]) -> FusionPlan:
        if self.copies is None:
            return FusionPlan()
        return plan_for(self.model, self.observer, self.copies, schedules)

    @cached_property
    def _wanted_schedules(self) -> list[Schedule]:
        model, sources = self.model, self.observer.layout.sources
        is_small = len(self.observer.layout.a) <= _SMALL_WORDS
        rooms = [_SMALL_SCHEDULE_BYTES if is_small else _SCHEDULE_BYTES] * len(sources)
        if any(model.nodes[source].board for source in sources):
            none = [Schedule([], {})] * len(sources)
            if isinstance(bare := self._attempt(none, FusionPlan()), Build):
                for j, source in enumerate(sources):
                    if board := model.nodes[source].board:
                        room = bare.budget.room_for_schedule(
                            source, board, serves_every_round(model, self.observer, j)
                        )
                        rooms[j] = min(rooms[j], int(room * (1 - _PATTERNS_SHARE)))
        return self._schedules(rooms, model.settings.start)

    def _schedules(self, rooms: list[int], start: str) -> list[Schedule]:
        model = replace(self.model, settings=replace(self.model.settings, start=start))
        schedules = []
        for j, (room, rows) in enumerate(zip(rooms, self.observer.readings, strict=True)):
            entries = room // entry_bytes(self.observer.layout.sizes[j], rows.stop - rows.start)
            if is_needed(model, rows) or serves_every_round(model, self.observer, j):
                entries = max(entries, _LEAST_ENTRIES)
            elif room >= _SCHEDULE_BYTES:
                entries = max(entries, 1)
            schedules.append(schedule_for(model, self.observer, j, entries))
        return schedules

    def _safe_gaps(self, schedules: list[Schedule]) -> list[int | None]:
        return [longest_safe_gap(self.observer, j, one) for j, one in enumerate(schedules)]

    def _require_stable_gaps(self, schedules: list[Schedule]) -> None:
        model, observer = self.model, self.observer
        for j, (schedule, rows) in enumerate(zip(schedules, observer.readings, strict=True)):
            node = quoted(model.nodes[observer.layout.sources[j]].name)
            if is_needed(model, rows) and schedule.uncertainties and not schedule.tracks:
                raise DesignError(
                    f"node {node}: sees its states too faintly for gains that follow its gaps, "
                    "its gate or its diagnosis; check plant.range and the noises, "
                    "or remove those keys"
                )
            gaps = model.plant.every[rows], model.plant.missing[rows]
            is_checked = schedule.tracks and has_stated_gaps(model, rows)
            if is_checked and not is_stable_as_stated(observer, j, schedule, *gaps):
                raise DesignError(
                    f"node {node}: every, missing: with these gaps its error grows without bound; "
                    "read its sensors more often, or at another spacing"
                )

    def _attempt(self, schedules: list[Schedule], fusion: FusionPlan) -> Build | DesignError:
        model, observer = self.model, self.observer
        exact = self._float_tables(schedules, fusion)
        certified_age = self.certified_age
        try:
            self._require_stable_gaps(schedules)
            quantised = Quantised.of(model, observer, schedules, exact, self.link_sample)
            if certified_age is not None:
                rounded = quantised.propagation(disturbed=False).certified_age()
                rounded = require_certified(rounded, self.max_age)
                certified_age = min(certified_age, rounded or certified_age)
        except DesignError as error:
            return error
        safe_gaps = self._safe_gaps(schedules)
        images = Images(quantised.tables, self._framing, model.period, certified_age, safe_gaps)
        if fusion.weights and any(node.board for node in model.nodes):
            quantised = quantised.with_weight_counts(Budget(model, images).weight_counts())
            images = replace(images, tables=quantised.tables)
        return Build(schedules, quantised, images, Budget(model, images))


def require_certified(certified_age: int | None, max_age: int) -> int | None:
    if certified_age is not None and certified_age < max_age:
        reach = f"only up to age {certified_age}" if certified_age > 0 else "for no age"
        raise DesignError(
            f"observer.split: the shared split is certified {reach}, and max_age is {max_age}, "
            'so it might diverge; use split = "auto", "fused" or "cascade"'
        )
    return certified_age
