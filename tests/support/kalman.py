"""The information limit by brute force, from a scenario's own text and a run's own files."""

import json

import numpy as np
import scipy.linalg

import freshmote
from support.command import rows_of
from support.shared import SHARED, scenario_of, settings_of


def _matrix(value, folder):
    if isinstance(value, str):
        file, _, name = value.partition(":")
        value = json.loads((folder / file).read_text())[name]
    return np.atleast_2d(np.array(value, float))


def path_ages(links_file, names, rounds):
    """[k, i, j]: the length in rounds of the freshest path from j to i."""
    arrivals = [[] for _ in range(rounds)]
    for k, sender, receiver in rows_of(links_file)[1:]:
        arrivals[int(k)].append((names.index(sender), names.index(receiver)))
    ages = [np.where(np.eye(len(names)), 0, np.inf)]
    for pairs in arrivals[:-1]:
        following = ages[-1] + 1
        for sender, receiver in pairs:
            following[receiver] = np.minimum(following[receiver], ages[-1][sender] + 1)
        np.fill_diagonal(following, 0)
        ages.append(following)
    return np.array(ages)


def scaled_model(settings, folder):
    """In units of range: A, Q and C; each reading's deviation and node; and the ranges."""
    plant = settings["plant"]
    a = _matrix(plant["A"], folder)
    a = scipy.linalg.expm(a * settings["period"]) if plant["time"] == "continuous" else a
    scale = np.ones(len(a)) * plant["range"]
    a, q = a * scale / scale[:, None], np.diag((plant["noise"] / scale) ** 2)
    rows, owners, deviations = [], [], []
    for at, node in enumerate(settings["node"]):
        c = _matrix(node["C"], folder)
        c = c[np.array(node["rows"]) - 1] if "rows" in node else c
        rows += list(c * scale)
        owners += [at] * len(c)
        deviations += list(np.ones(len(c)) * node["noise"])
    return a, q, np.array(rows), np.array(deviations), owners, scale


def _best_errors(settings, folder, result, ages, rounds):
    """The errors, as shares of range, of a Kalman filter for each node and each of `rounds`,
    run on the very readings that could have reached it."""
    a, q, c, deviations, owners, scale = scaled_model(settings, folder)
    c, readings = c / deviations[:, None], result.readings / deviations

    def step(x, p, k, used):
        gain = np.linalg.solve(c[used] @ p @ c[used].T + np.eye(used.sum()), c[used] @ p).T
        x, p = x + gain @ (readings[k, used] - c[used] @ x), p - gain @ c[used] @ p
        return a @ x, a @ (p + p.T) / 2 @ a.T + q

    central = [(np.zeros(len(a)), np.eye(len(a)))]
    for k in range(len(readings)):
        central.append(step(*central[-1], k, np.ones(len(c), bool)))
    errors = []
    for k in rounds:
        for held in ages[k][:, owners]:
            x, p = central[k - int(held.max())]
            for past in range(k - int(held.max()), k):
                x, p = step(x, p, past, past < k - held)
            errors.append(x - result.truth[k] / scale)
    return np.array(errors), scale


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def limit_and_error(name, split, folder, **observer):
    """A shared scenario's RMS errors at the limit and on the motes, and its run's summary."""
    scenario, scored = scenario_of(name, observer={"split": split, **observer}), range(400, 2000, 3)
    result = freshmote.run(scenario, rounds=2000, engine="fixed", out=folder)
    ages = path_ages(folder / "links.csv", scenario.nodes, 2000)
    best, scale = _best_errors(settings_of(name), SHARED / "scenarios", result, ages, scored)
    return (
        rms(best),
        rms((result.estimates - result.truth[:, None])[scored] / scale),
        result.summary,
    )
