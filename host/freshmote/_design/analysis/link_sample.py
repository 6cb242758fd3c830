"""A fixed sample of a scenario's links, with the ages that it gives a split's copies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from freshmote_sim.ages import OMEGA, freshest, newest_stamps, older
from freshmote_sim.arrays import Ages, Edges, Indices, Mask
from freshmote_sim.links.model import Links
from freshmote_sim.links.passes import draw_passes

from ..._scenario.model import Model
from ..maths.splits import Layout
from .connectivity import hops_across
from .frame_loss import by_span, for_whole_copies

ROUNDS = 320
_LEAST_RADIO_ROUNDS = 40
_RADIO_ROUNDS_PER_HOP = 10  # so that news has crossed the network in the first fifth
NOISE_CASES = 16  # run side by side over the sample
WORK = 4e9  # multiply-adds for one prediction
_MOST_DRAWS = 64
_DRAWS_WORK = 1 << 24  # rounds x links x sources followed in choosing among them
_WORK_PER_OFFER = 50  # what weighing one link's copy costs in NumPy, in multiply-adds


def sample_rounds(model: Model) -> int:
    """More where radios are seldom on."""
    every = model.radio.every
    if every == 1:
        return ROUNDS
    wanted = max(
        -(-ROUNDS // every), _LEAST_RADIO_ROUNDS, _RADIO_ROUNDS_PER_HOP * hops_across(model)
    )
    return every * 5 * -(-min(wanted, ROUNDS) // 5)  # each fifth has every phase equally often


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
    offers = _WORK_PER_OFFER * len(model.links.edges) * len(layout.sources) * model.settings.passes
    rounds = sample_rounds(model)
    if max(arithmetic, offers / model.radio.every) * rounds > 2 * WORK:
        return 0
    return min(rounds, int(WORK / arithmetic))


@dataclass(frozen=True)
class LinkSample:
    """Who took whose copy of each substate, and how old it was."""

    sources: Indices  # (sources,): the node of each
    donors: Indices  # (rounds, nodes, sources)
    ages: Ages  # (rounds, nodes, sources), at each round's read-out
    is_real: bool  # False: the network was too large, and perfect links stand in for it
    is_current: bool = False  # a donor is then the node that held the copy as the round began

    @classmethod
    def of(cls, model: Model, layout: Layout) -> "LinkSample":
        """What the motes' tables are made from: small enough to follow with dense matrices."""
        return cls.first_rounds(
            model, layout, _affordable(model, layout, len(layout.a) ** 2) and sample_rounds(model)
        )

    @classmethod
    def first_rounds(
        cls, model: Model, layout: Layout, rounds: int, spans: Sequence[int] = ()
    ) -> "LinkSample":
        """The links are the same for every layout, but for a substate that `spans` frames which
        are lost one by one. For no rounds, perfect ones stand in."""
        nodes, edges, sources = len(model.nodes), model.links.edges, np.array(layout.sources)
        every, settings = model.radio.every, model.settings
        if not rounds:
            return cls.perfect(len(sources), every, settings.is_current)
        radio_rounds = -(-rounds // every)
        donors = np.empty((rounds, nodes, len(sources)), np.int64)
        ages = np.empty_like(donors)
        for frames, group in by_span(spans or [1] * len(sources)).items():
            links = for_whole_copies(model.thinned_links, frames)
            seed, count = 0, ROUNDS
            if max(frames, every) > 1:
                seed = _typical_seed(links, sources[group].tolist(), nodes, radio_rounds)
                count = radio_rounds
            draw = draw_passes(links, settings.passes, np.random.default_rng(seed))
            delivered = draw(0, count)[:radio_rounds]
            spread = _spread(edges, delivered, sources[group], nodes, every, settings.is_current)
            donors[..., group], ages[..., group] = (part[:rounds] for part in spread)
        return cls(sources, donors, ages, True, settings.is_current)

    @classmethod
    def perfect(cls, count: int, every: int, is_current: bool = False) -> "LinkSample":
        # Hearing all sources whenever the radios are on, one node stands for them all.
        shape = (max(ROUNDS, 5 * every), 1, count)
        ages = np.zeros(shape, int) + np.arange(shape[0])[:, None, None] % every
        return cls(np.zeros(count, int), np.zeros(shape, int), ages, False, is_current)

    @property
    def settled_ages(self) -> Ages:
        """(cases, sources): what one node or another holds, once news has spread."""
        ages = self.ages[len(self.ages) // 5 :].reshape(-1, len(self.sources))
        # In the paper's round, even a perfect link takes a round.
        return ages if self.is_real or self.is_current else ages + 1


def _spread(
    edges: Edges, draw: Mask, sources: Indices, nodes: int, every: int, is_current: bool
) -> tuple[Indices, Ages]:
    """`draw` has a row for each round in which the radios are on."""
    ages = np.full((nodes, len(sources)), OMEGA)
    all_donors, all_ages = [], []
    for k in range(len(draw) * every):
        ages[sources, np.arange(len(sources))] = 0
        delivered = draw[k // every] & (k % every == 0)
        youngest, donors = freshest(ages, edges, delivered, is_current)
        all_ages.append(youngest if is_current else ages)
        all_donors.append(donors)
        ages = older(youngest)
    return np.array(all_donors), np.array(all_ages)


def _typical_seed(links: Links, sources: list[int], nodes: int, rounds: int) -> int:
    """Of several draws, the one whose ages are nearest the average. Whole copies are rare, so
    any one draw would be mostly luck."""
    count = _DRAWS_WORK // (rounds * max(1, len(links.edges)) * len(sources))
    moments = []
    for seed in range(min(max(count, 1), _MOST_DRAWS)):
        draw = links.start(np.random.default_rng(seed))(0, rounds)
        start = np.zeros((nodes, len(sources)), np.int32)
        ages = np.arange(rounds + 1) - newest_stamps(links.edges, draw, sources, start, 0)
        settled = ages[..., rounds // 5 :]
        moments.append([np.mean(settled**power) + 1e-9 for power in (0.5, 1)])
    return int(abs(moments / np.mean(moments, axis=0) - 1).sum(axis=1).argmin())
