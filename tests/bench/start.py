"""A fused quick start on a heated bar: its error over a central Kalman filter's, in 20 seeds."""

import numpy as np

import freshmote
from support.heated_bar import bar, central_deviations
from support.kalman import rms

ROUNDS = 600


def measure():
    scenario, a, c = bar(12, [0, 3, 6, 9], links={"loss": 0.2})
    runs = [freshmote.run(scenario, rounds=ROUNDS, seed=seed, engine="fixed") for seed in range(20)]
    errors = np.array([run.estimates - run.truth[:, None] for run in runs])
    best = central_deviations(a, c, ROUNDS)
    for first, end in ((10, 50), (50, 100), (100, 200), (200, ROUNDS)):
        yield f"rounds {first} to {end}: {rms(errors[:, first:end]) / rms(best[first:end]):.2f}"
