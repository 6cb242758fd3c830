"""The information limit and the two baselines by brute force, from a scenario's own text and a
run's own files or arrays."""

import json
from typing import NamedTuple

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
    for k, sender, receiver, *_ in rows_of(links_file)[1:]:
        arrivals[int(k)].append((names.index(sender), names.index(receiver)))
    ages = [np.where(np.eye(len(names)), 0, np.inf)]
    for pairs in arrivals[:-1]:
        following = ages[-1] + 1
        for sender, receiver in pairs:
            following[receiver] = np.minimum(following[receiver], ages[-1][sender] + 1)
        np.fill_diagonal(following, 0)
        ages.append(following)
    return np.array(ages)


def deliveries(links_file, names, rounds, passes=1):
    """True at [round, pass, sender, receiver]."""
    arrived = np.zeros((rounds, passes, len(names), len(names)), bool)
    for k, sender, receiver, *number in rows_of(links_file)[1:]:
        turn = int(number[0]) - 1 if number else 0
        arrived[int(k), turn, names.index(sender), names.index(receiver)] = True
    return arrived


def slot_ages(arrived):
    """[k, i, j]: after round k's last slot, how many rounds ago j sent the newest news that i has.

    `arrived` is as `deliveries` gives it. Each node speaks in turn, and passes on all that it has.
    """
    nodes = arrived.shape[-1]
    held, ages = np.full((nodes, nodes), np.inf), []
    for passes in arrived:
        held = held + 1
        np.fill_diagonal(held, 0)
        for turn, heard in enumerate(passes):
            for sender in reversed(range(nodes)) if turn % 2 else range(nodes):
                held[heard[sender]] = np.minimum(held[heard[sender]], held[sender])
        ages.append(held)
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


def best_estimates(model, readings, lags, rounds):
    """[round, node, state], as shares of range: a Kalman filter for each node and each of `rounds`.

    `model` is as `scaled_model` gives it. In round k, node i has node j's readings up to round
    k - lags[k, i, j]: a `slot_ages`, or one more than a `path_ages`. NaN is a missing reading.
    """
    a, q, c, deviations, owners, _ = model
    c, readings = c / deviations[:, None], readings / deviations

    def corrected(x, p, k, used):
        used = used & ~np.isnan(readings[k])
        gain = np.linalg.solve(c[used] @ p @ c[used].T + np.eye(used.sum()), c[used] @ p).T
        return x + gain @ (readings[k, used] - c[used] @ x), p - gain @ c[used] @ p

    def predicted(x, p):
        return a @ x, a @ (p + p.T) / 2 @ a.T + q

    central = [(np.zeros(len(a)), np.eye(len(a)))]
    for k in range(len(readings)):
        central.append(predicted(*corrected(*central[-1], k, np.ones(len(c), bool))))

    def estimate(k, lag):
        start = int(max(0, min(k, k + 1 - lag.max())))
        x, p = central[start]
        for past in range(start, k):
            x, p = predicted(*corrected(x, p, past, past <= k - lag))
        return corrected(x, p, k, lag == 0)[0]

    return np.array([[estimate(k, lag) for lag in lags[k][:, owners]] for k in rounds])


def central_estimates(model, readings):
    """[round, state], as shares of range: x[k|k] of one filter that has every reading at once."""
    lags = np.zeros((len(readings), 1, max(model[4]) + 1))
    return best_estimates(model, readings, lags, range(len(readings)))[:, 0]


def forwarded_readings(readings, owners, ages):
    """[round, node, sensor]: the latest reading that has come, by `slot_ages`; NaN before any."""
    held = np.full((len(readings), ages.shape[1], len(owners)), np.nan)
    for k, node, sensor in np.ndindex(held.shape):
        made = k - ages[k, node, owners[sensor]]
        while made >= 0 and np.isnan(readings[int(made), sensor]):
            made -= 1
        if made >= 0:
            held[k, node, sensor] = readings[int(made), sensor]
    return held


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


class Errors(NamedTuple):
    """RMS errors, on the states as shares of range, and on the sensors in units of their noise."""

    motes: float
    limit: float
    central: float
    motes_on_sensors: float
    forwarded: float
    covered: float  # the share of errors within two of the motes' standard deviations
    summary: dict


def errors_of(name, folder, settings=None, rounds=2000, engine="fixed", **observer):
    """Runs a shared scenario, or other `settings`, with these [observer] keys, into `folder`."""
    settings, scored = settings or settings_of(name), range(rounds // 5, rounds, 3)
    scenario = scenario_of(name, settings, observer=observer)
    result = freshmote.run(scenario, rounds=rounds, engine=engine, out=folder)
    _, _, c, noises, owners, scale = model = scaled_model(settings, SHARED / "scenarios")
    links = folder / "links.csv", scenario.nodes, rounds
    ages = slot_ages(deliveries(*links, observer.get("passes", 1)))
    lags = ages if observer.get("timing") == "current" else path_ages(*links) + 1
    truth = result.truth[:, None] / scale
    errors = (result.estimates / scale - truth)[scored]
    held = forwarded_readings(result.readings, owners, ages)
    return Errors(
        motes=rms(errors),
        limit=rms(best_estimates(model, result.readings, lags, scored) - truth[scored]),
        central=rms((central_estimates(model, result.readings) - truth[:, 0])[scored]),
        motes_on_sensors=rms(errors @ c.T / noises),
        forwarded=rms((held - truth @ c.T)[scored] / noises),
        covered=(abs(errors) <= 2 * result.uncertainty[scored] / scale).mean(),
        summary=result.summary,
    )


def limit_and_error(name, split, folder, **observer):
    """A shared scenario's RMS errors at the limit and on the motes, and its run's summary."""
    errors = errors_of(name, folder, split=split, **observer)
    return errors.limit, errors.motes, errors.summary
