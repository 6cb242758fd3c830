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


def products(layout: Layout) -> int:
    """The multiply-adds that step one node's error and read it out."""
    if layout.kind != "fused":
        return len(layout.a) ** 2
    within = sum(size**2 for size in layout.sizes)
    return min(within + len(layout.a) * (len(layout.t) + layout.unobserved), len(layout.a) ** 2)


def affordable_rounds(model: Model, layout: Layout) -> int:
    """For how many rounds the error can be followed on the real links; 0 if too few to tell."""
    return _affordable(model, layout, products(layout))


def _affordable(model: Model, layout: Layout, per_node: int) -> int:
    arithmetic = len(model.nodes) * per_node * NOISE_CASES
    offers = _WORK_PER_OFFER * len(model.links.edges) * len(layout.sources)
    if max(arithmetic, offers) * ROUNDS > 2 * WORK:
        return 0
    return min(ROUNDS, int(WORK / arithmetic))


@dataclass(frozen=True)
class LinkSample:
    """Who took whose copy of each substate, and how old it was."""

    sources: Indices  # (sources,): the node of each
    donors: Indices  # (rounds, nodes, sources)
    ages: Ages  # (rounds, nodes, sources), before each round's update
    is_real: bool  # False: the network was too large, and perfect links stand in for it

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "LinkSample":
        """What the motes' tables are made from: small enough to follow with dense matrices."""
        return cls.first_rounds(
            model, layout, _affordable(model, layout, len(layout.a) ** 2) and ROUNDS
        )

    @classmethod
    def first_rounds(cls, model: Model, layout: Layout, rounds: int) -> "LinkSample":
        """The links are the same for every layout. For no rounds, perfect ones stand in."""
        nodes, edges, sources = len(model.nodes), model.links.edges, np.array(layout.sources)
        if not rounds:
            return cls._perfect(len(sources))
        ages = np.full((nodes, len(sources)), OMEGA)
        all_donors, all_ages = [], []
        for delivered in model.links.start(np.random.default_rng(0))(0, ROUNDS)[:rounds]:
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
