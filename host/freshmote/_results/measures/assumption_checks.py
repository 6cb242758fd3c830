"""What went outside the design's assumptions: ranges, ages and gaps."""

from typing import Any, NamedTuple

import numpy as np

from freshmote_fw import formats
from freshmote_sim.ages import OMEGA

from ..._design.candidate import Candidate
from ..._design.presentation.describe import listed
from ..round_results import RoundResults
from .reading_checks import stated_gaps
from .tallies import Streak, Streaks, Tally, tally


class Peak(NamedTuple):
    """The greatest age that a copy of one source's estimate reached, where and when."""

    age: int
    node: str
    round: int


class SourceRecord(NamedTuple):
    name: str
    states: str  # those that it informs most
    oldest: Peak
    gap: Streak  # the longest time in which it had no reading
    idle: int  # the same in rounds, but counting those whose readings diagnosis left out
    stated_gap: float  # the longest that node.every and node.missing account for
    unheard_by: str | None  # at the end


class AssumptionChecks:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self._model = model = candidate.model
        self._sources = np.array(candidate.layout.sources)
        self._oldest = np.zeros((3, len(self._sources)), np.int64)  # age, node, round
        # A source that is off has a gap too, though its own age does not show it.
        self._gaps = Streaks(len(self._sources))
        self._idle = Streaks(len(self._sources))
        self._unheard = np.zeros((len(model.nodes), len(self._sources)), bool)
        self._saturated = 0
        self._left_range: dict[str, Any] | None = None
        self._strays: dict[str, Tally] = {}

    def add(self, results: RoundResults) -> None:
        world, ages = results.world, results.outputs.ages
        self._saturated += results.saturated
        heard = known = ages + np.uint16(1)  # omega wraps to 0
        known[~world.on] = 0
        # Halving first keeps NumPy's inner loops long; a plain max over axes is ten times slower.
        while len(heard) > 1:
            half = (len(heard) + 1) // 2
            heard = np.maximum(heard[:half], heard[-half:])
        oldest = heard[0].astype(np.int64) - 1
        for j in np.flatnonzero(oldest.max(axis=0) > self._oldest[0]):
            k, node = np.unravel_index(known[:, :, j].argmax(), world.on.shape)
            self._oldest[:, j] = oldest[node, j], node, world.first + k
        sensed = results.sensed[:, self._sources]
        self._gaps.add(world.first, ~sensed, sensed)
        if results.health is not None:
            is_used = results.outputs.fates == formats.READING_USED
            rows = map(self._model.readings_of, self._sources)
            uses = np.column_stack([is_used[:, own].any(axis=1) for own in rows])
            self._idle.add(world.first, ~uses, uses)
        self._unheard = (ages[-1] == OMEGA) & world.on[-1, :, None]
        if world.truth is None:
            self._add_strays(results)
        elif self._left_range is None:
            inside = abs(results.true_counts) <= self._model.range / results.state_units
            inside[:, self._model.state_count :] = True  # a simulated input touches its range
            if not inside.all():
                k, state = np.argwhere(~inside)[0]
                self._left_range = {"round": world.first + k, "state": self._model.states[state]}

    def sources(self) -> list[SourceRecord]:
        names, stated = self._model.node_names, stated_gaps(self._model.plant)
        ages, nodes, rounds = self._oldest.tolist()
        return [
            SourceRecord(
                name=names[source],
                states=listed(self._candidate.informed_states[j], 3),
                oldest=Peak(ages[j], names[nodes[j]], rounds[j]),
                gap=self._gaps.longest(j),
                idle=max(self._gaps.longest(j).length, self._idle.longest(j).length),
                stated_gap=stated[self._model.readings_of(source)].min(),
                unheard_by=next((names[i] for i in np.flatnonzero(self._unheard[:, j])), None),
            )
            for j, source in enumerate(self._sources)
        ]

    def _add_strays(self, results: RoundResults) -> None:
        model, readings = self._model, results.world.readings
        outside = abs(readings - model.plant.zeros) > model.reading_range
        outside &= (readings >= model.valid[:, 0]) & (readings <= model.valid[:, 1])
        for column in np.flatnonzero(outside.any(axis=0)):
            name, rounds = model.reading_names[column], results.rounds[outside[:, column]]
            self._strays[name] = tally(self._strays.get(name), rounds)

    def summary(self) -> dict[str, Any]:
        names = [self._model.nodes[source].name for source in self._sources]
        limit = self._candidate.certified_age
        lengths = (self._gaps.longest(j).length for j in range(len(names)))
        gaps = zip(names, lengths, self._candidate.safe_gaps, strict=True)
        return {
            "max_age": self._oldest[0].max(),
            "design_max_age": self._candidate.max_age,
            "certified_age": limit,
            "past_certified_age": limit is not None and self._oldest[0].max() > limit,
            "saturated": self._saturated,
            "left_range": self._left_range,
            "readings_out_of_range": self._strays,
            "oldest_by_source": dict(zip(names, self._oldest[0], strict=True)),
            "never_heard": [names[j] for j in np.flatnonzero(self._unheard.any(axis=0))],
            "unsafe_gaps": {
                name: {"longest": gap, "safe": safe}
                for name, gap, safe in gaps
                if safe is not None and gap > safe
            },
        }
