"""What went outside the design's assumptions: ranges, ages and gaps."""

from typing import Any

import numpy as np

from freshmote_sim.tables import OMEGA, Array

from .._design.candidate import Candidate
from .stretch import Stretch


class Watch:
    def __init__(self, candidate: Candidate) -> None:
        self._candidate = candidate
        self._model = model = candidate.model
        self._sources = np.array(candidate.layout.sources)
        self._oldest = np.zeros(len(self._sources), np.int64)
        self._gaps = np.zeros(len(self._sources), np.int64)
        self._unheard = np.zeros((len(model.nodes), len(self._sources)), bool)
        self._saturated = 0
        self._left_range: dict[str, Any] | None = None
        self._strays: dict[str, dict[str, Any]] = {}

    def add(self, stretch: Stretch) -> None:
        chunk, ages = stretch.chunk, stretch.outputs.ages
        self._saturated += stretch.saturated
        heard = ages + np.uint16(1)  # omega wraps to 0
        heard[~chunk.on] = 0
        # Halving first keeps NumPy's inner loops long; a plain max over axes is ten times slower.
        while len(heard) > 1:
            half = (len(heard) + 1) // 2
            heard = np.maximum(heard[:half], heard[-half:])
        oldest = heard[0].astype(np.int64) - 1
        self._oldest = np.maximum(self._oldest, oldest.max(axis=0))
        self._gaps = np.maximum(self._gaps, oldest[self._sources, np.arange(len(self._sources))])
        self._unheard = (ages[-1] == OMEGA) & chunk.on[-1, :, None]
        if chunk.truth is None:
            self._add_strays(stretch)
        elif self._left_range is None:
            inside = abs(stretch.true_counts) <= self._model.range / stretch.state_units
            if not inside.all():
                k, state = np.argwhere(~inside)[0]
                self._left_range = {"round": chunk.first + k, "state": self._model.states[state]}

    def _add_strays(self, stretch: Stretch) -> None:
        model, readings = self._model, stretch.chunk.readings
        outside = abs(readings - model.plant.c @ model.plant.offset) > model.reading_range
        for column in np.flatnonzero(outside.any(axis=0)):
            rounds: Array = stretch.rounds[outside[:, column]]
            stray = {"count": 0, "first_round": rounds[0]}
            stray = self._strays.setdefault(model.reading_names[column], stray)
            stray.update(count=stray["count"] + len(rounds), last_round=rounds[-1])

    def summary(self) -> dict[str, Any]:
        names = [self._model.nodes[source].name for source in self._sources]
        limit = self._candidate.certified_age
        gaps = zip(names, self._gaps, self._candidate.safe_gaps, strict=True)
        return {
            "max_age": self._oldest.max(),
            "design_max_age": self._candidate.max_age,
            "certified_age": limit,
            "past_certified_age": limit is not None and self._oldest.max() > limit,
            "saturated": self._saturated,
            "left_range": self._left_range,
            "readings_out_of_range": self._strays,
            "oldest_by_source": dict(zip(names, self._oldest, strict=True)),
            "never_heard": [names[j] for j in np.flatnonzero(self._unheard.any(axis=0))],
            "unsafe_gaps": {
                name: {"longest": gap, "safe": safe}
                for name, gap, safe in gaps
                if safe is not None and gap > safe
            },
        }
