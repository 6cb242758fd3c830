"""Coupled plants on links that keep every copy as old as a bound allows."""

import numpy as np

import freshmote
from support.plants import named, schedule


def coupled_plant(rng, states, coupling, radius):
    a = np.diag(rng.uniform(0.5, 1, states) * rng.choice([-1, 1, 1], states))
    a += coupling * rng.normal(size=(states, states))
    return a * radius / abs(np.linalg.eigvals(a)).max()


def hostile_graphs(rng, nodes, age, quiet):
    """A cycle in which no age passes `age`. With `quiet` near 1, most reach it."""
    cycle = age * int(rng.integers(1, 4))
    graphs = [[] for _ in range(cycle)]
    for pair in np.argwhere(~np.eye(nodes, dtype=bool)).tolist():
        forced = np.arange(cycle) % age == rng.integers(age)
        for k in np.flatnonzero(forced | (rng.random(cycle) < (1 - quiet) / 2)):
            graphs[k].append(pair)
    return graphs


def rounding_and_bound(seed, split):
    """Per state: the most by which integers differed from floats, and `design`'s bound on it."""
    rng = np.random.default_rng(seed)
    states, age = int(rng.integers(3, 7)), int(rng.integers(1, 12))
    a = coupled_plant(rng, states, 0.03 if split == "shared" else 0.3, rng.uniform(0.8, 0.99))
    scenario = freshmote.Scenario.from_arrays(
        a,
        named(np.array_split(np.eye(states)[: states if split == "shared" else 3], 3)),
        period=1,
        range=1,
        x0=rng.uniform(-0.5, 0.5, states),
        noise=0.02,
        sensor_noise=0.01,
        observer={"split": split, "max_age": age},
        links=schedule(hostile_graphs(rng, 3, age, rng.choice([0.5, 1]))),
    )
    bound = np.array([s["rounding_bound"] for s in freshmote.design(scenario).to_dict()["states"]])
    fixed, floats = (freshmote.run(scenario, rounds=300, engine=e) for e in ("fixed", "float"))
    return abs(fixed.estimates - floats.estimates).max(axis=(0, 1)), bound
