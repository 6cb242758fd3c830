"""A fixed sample of a scenario's links, with the ages that it gives a split's copies."""

from dataclasses import dataclass

import numpy as np

from freshmote_sim.ages import OMEGA, freshest, older
from freshmote_sim.arrays import Ages, Indices

from ..._scenario.model import Model
from ..maths.splits import Layout

ROUNDS = 320
NOISE_CASES = 16  # run side by side over the sample
WORK = 4e9  # multiply-adds for one prediction
_WORK_PER_OFFER = 50  # what weighing one link's copy costs in NumPy, in multiply-adds


@dataclass(frozen=True)
class LinkSample:
    """Who took whose copy of each substate, and how old it was."""

    sources: Indices  # (sources,): the node of each
    donors: Indices  # (rounds, nodes, sources)
    ages: Ages  # (rounds, nodes, sources), before each round's update
    is_real: bool  # False: the network was too large, and perfect links stand in for it

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "LinkSample":
        nodes, edges, sources = len(model.nodes), model.links.edges, np.array(layout.sources)
        per_round = max(
            nodes * len(layout.a) ** 2 * NOISE_CASES, _WORK_PER_OFFER * len(edges) * len(sources)
        )
        if per_round * ROUNDS > 2 * WORK:
            return cls._perfect(len(sources))
        ages = np.full((nodes, len(sources)), OMEGA)
        all_donors, all_ages = [], []
        for delivered in model.links.start(np.random.default_rng(0))(0, ROUNDS):
            ages[sources, np.arange(len(sources))] = 0
            all_ages.append(ages)
            youngest, donors = freshest(ages, edges[delivered])
            all_donors.append(donors)
            ages = older(youngest)
        return cls(sources, np.array(all_donors), np.array(all_ages), True)

    @classmethod
    def _perfect(cls, count: int) -> "LinkSample":
        # Hearing all sources in every round, one node stands for them all.
        shape = (ROUNDS, 1, count)
        return cls(np.zeros(count, int), np.zeros(shape, int), np.zeros(shape, int), False)

    @property
    def settled_ages(self) -> Ages:
        """(cases, sources): what one node or another holds, once news has spread."""
        ages = self.ages[len(self.ages) // 5 :].reshape(-1, len(self.sources))
        return ages if self.is_real else ages + 1  # even a perfect link takes a round
