"""Fusion weights that depend on age, and the rule by which a mote chooses among them.

The firmware's fusion.py states the rule for one mote, from `FusionPlan.conditions`.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Indices

LONGEST_HORIZON = MOST_RELIANCE = (1 << 15) - 2  # so that a score fits a word on a mote


@dataclass(frozen=True)
class Weights:
    """A read-out for when some sources' copies are old, or for a phase of the start."""

    sources: tuple[int, ...]  # the old ones; none if it is for the start
    # (phases, 2): in each phase, it serves while the youngest of those copies has at least the
    # first age, and less than the second. Phase 0 is the time after the start.
    ages: Indices
    states: Indices  # whose rows differ from the usual read-out's
    reliance: Indices  # how much each of those states usually leans on these sources
    t: Floats  # (states, words), in units of range


@dataclass(frozen=True)
class FusionPlan:
    """The most useful weights come first, since a board may have room for only some."""

    weights: list[Weights] = field(default_factory=list)
    # (sources, uncertainty indices): the start-up phase that a copy shows; the earliest is highest.
    phases: Indices = field(default_factory=lambda: np.zeros((0, 0), np.int64))
    horizon: int = 0  # past this age, a copy's harm grows only with each doubling

    @property
    def phase_count(self) -> int:
        return 1 + int(self.phases.max(initial=0))

    def conditions(self, count: int) -> list[int]:
        """For each of the first `count`: its sources, its ages, and its states with their reliance.
        The two lists each follow their length."""
        table: list[int] = []
        for weights in self.weights[:count]:
            rows = np.column_stack([weights.states, weights.reliance])
            table += [len(weights.sources), *weights.sources, *weights.ages.ravel().tolist()]
            table += [len(rows), *rows.ravel().tolist()]
        return table

    def choose(
        self, silences: Indices, uncertainty_indices: NDArray[Any], counts: Any, states: int
    ) -> Indices:
        """(cases, states): the number of each state's weights, from 1, or 0 for the usual ones.

        `silences` and `uncertainty_indices` are (cases, sources), and `counts` says how many
        weights each case holds. Of those that serve, a state takes the one for the sources that
        harm it most.
        """
        chosen, scores = np.zeros((2, len(silences), states), np.int64)
        shown = np.zeros_like(silences)
        if self.phases.size:
            sources = np.arange(len(self.phases))  # single sensors' silences may follow theirs
            shown[:, sources] = self.phases[sources, uncertainty_indices]
        for number, weights in enumerate(self.weights, 1):
            old = list(weights.sources)
            age = silences[:, old].min(axis=1) if old else np.zeros(len(silences), np.int64)
            first, end = weights.ages[np.delete(shown, old, axis=1).max(axis=1, initial=0)].T
            cases = np.flatnonzero((first <= age) & (age < end) & (number <= counts))
            cells = np.ix_(cases, weights.states)
            oldest = silences[cases][:, old].max(axis=1, initial=0)
            doublings = np.frexp(oldest // (self.horizon + 1))[1].clip(1)
            harm = (np.minimum(age[cases], self.horizon) + 1) * doublings
            score = weights.reliance * harm[:, None] + 1
            chosen[cells] = np.where(score >= scores[cells], number, chosen[cells])
            scores[cells] = np.maximum(score, scores[cells])
        return chosen
