"""How often 200 random right models get a verdict other than good, in 500 rounds."""

from collections import Counter

import numpy as np

import freshmote
from support.plants import random_model


def measure():
    for timing in ("predicted", "current"):
        yield from (f"{timing}, {line}" for line in doubts(timing))


def doubts(timing):
    doubted = Counter()
    for seed in range(1000, 1200):
        rng = np.random.default_rng(seed)
        settings = random_model(rng) | {"observer": {"timing": timing}}
        scenario = freshmote.Scenario.from_arrays(**settings)
        cautious = freshmote.Scenario.from_arrays(**settings | {"sensor_noise": 0.2})
        result = freshmote.run(scenario, seed=seed, engine="fixed")
        gapped = np.where(rng.random(result.readings.shape) < 0.2, np.nan, result.readings)
        doubted["simulated"] += result.summary["verdict"] != "good"
        for name, model, readings in (
            ("replayed", scenario, result.readings),
            ("one reading in five missing", scenario, gapped),
            ("sensor noise stated at twice the truth", cautious, result.readings),
        ):
            summary = freshmote.run(model, readings=readings, engine="fixed").summary
            doubted[name] += summary["verdict"] != "good"
    yield from (f"{name}: {count} (target 4 at most)" for name, count in doubted.items())
