"""The share of errors that 95% error bars cover, over many runs of one design."""

from dataclasses import replace

import numpy as np

import freshmote
from freshmote._engines import start_engine
from freshmote._run import in_lock_step
from freshmote_sim.world import world_rounds


def scaled_errors(scenario, rounds, seeds, unstated_gaps=0.0, noise=1.0):
    """(seeds, rounds, nodes, states): each error over its standard deviation. A run starts one
    `range` from the offset on average, and its plant has `noise` times the stated noise."""
    candidate = freshmote.design(scenario)._choice.chosen
    model, found = candidate.model, []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        spread = model.range * (0.1 if model.settings.diagnose else 1)  # integers must hold it
        x0 = model.plant.offset + spread * rng.standard_normal(len(spread))
        truth = replace(model.truth, x0=x0, noise=model.truth.noise * noise)
        name = "fixed" if model.settings.diagnose else "float"
        engine, tables = start_engine(
            name, "freshest", candidate, model.links.edges, rounds * seeds
        )
        worlds = list(world_rounds(truth, model.links, [], seed, rounds, None, tables.passes))
        for world in worlds:
            world.readings[rng.random(world.readings.shape) < unstated_gaps] = np.nan
        with engine:
            batches = list(in_lock_step(engine, tables, model, iter(worlds)))
        errors = np.concatenate([one.estimates - one.world.truth[:, None] for one in batches])
        found.append(errors / np.concatenate([one.uncertainty(candidate) for one in batches]))
    return np.array(found)


def covered(scaled):
    return float(np.mean(abs(scaled) <= 1.96))
