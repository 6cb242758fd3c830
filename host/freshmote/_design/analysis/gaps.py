"""The gaps that a scenario states, with node.every and node.missing."""

import numpy as np

from freshmote_sim.ages import OLDEST
from freshmote_sim.arrays import Ages, Indices, Mask
from freshmote_sim.world import Plant

from ..maths.gap_patterns import longest_usual_gaps

_LEAST_ROUNDS = 2048


def sample(plant: Plant, rounds: int, rows: slice = slice(None)) -> Mask:
    """(rounds, readings): which are made, in a fixed sample."""
    every, missing = plant.every[rows], plant.missing[rows]
    draws = np.random.default_rng([2, rows.start or 0]).random((rounds, len(every)))
    return (np.arange(rounds)[:, None] % every == 0) & (draws >= missing)


def longest(plant: Plant, chance: float) -> Indices:
    """Per reading, a number of rounds without one that is passed with at most this chance."""
    return np.array(longest_usual_gaps(plant.every, plant.missing, chance)) - 1


def with_source_ages(plant: Plant, readings: list[slice], link_ages: Ages) -> Ages:
    """(cases, sources): the links' ages, plus how long each source had gone without a reading."""
    rounds = int(np.clip(8 / plant.shares.min(), _LEAST_ROUNDS, 4 * OLDEST))
    # Steps of the golden ratio meet every phase of any node.every evenly.
    moments = (np.arange(len(link_ages)) * 0.6180339887 % 1 * rounds).astype(int)
    now, ages = np.arange(rounds), link_ages.copy()
    for j, rows in enumerate(readings):
        waited = now - np.maximum.accumulate(now * sample(plant, rounds, rows).any(axis=1))
        aged = np.minimum(ages[:, j] + waited[(moments - ages[:, j]) % rounds], OLDEST)
        ages[:, j] = np.maximum(ages[:, j], aged)  # one that was never heard stays so
    return ages
