"""Runs with a diagnosis, and plants on which several motes read the same thing."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import freshmote
from freshmote import _run
from freshmote._scenario.scenario import model_of
from freshmote_fw import formats
from support import kalman

NOISE = 0.1
FIRST, LENGTH = 200, 300  # of a fault
ROUNDS = FIRST + LENGTH + 150
PERIOD = 60
FAULTS = {
    "sticks": {"kind": "stuck"},
    "reads zero": {"kind": "stuck", "value": 0},
    "jumps": {"kind": "bias", "size": 8 * NOISE},
    "drifts": {"kind": "drift", "size": -8 * NOISE / (100 * PERIOD)},
}
# A, the plant's noise, and each mote's C. The faulty sensor is the first row of the first mote.
PLANTS = {
    "tank": ([[0.999]], 0.05, [[1]]),
    "slow tank": ([[0.9999]], 0.005, [[1]]),
    "lively tank": ([[0.99]], 0.5, [[1]]),
    "mass on a spring": ([[0.98, 0.1], [-0.1, 0.98]], 0.05, [[1, 0]]),
    "two quantities": ([[0.99, 0.005], [0.0, 0.995]], 0.05, [[1, 0], [0, 1]]),
    "two lively quantities": ([[0.9, 0.1], [0.05, 0.9]], 0.3, [[1, 0], [0, 1]]),
}


def redundant(plant="tank", motes=3, fault=None, links=None, **observer):
    a, noise, c = PLANTS[plant]
    faults = (
        [{"node": "m0", "row": 1, "round": FIRST, "rounds": LENGTH, **FAULTS[fault]}]
        if fault
        else []
    )
    return {
        "period": PERIOD,
        "plant": {"time": "discrete", "A": a, "range": 25, "noise": noise},
        "node": [{"name": f"m{i}", "C": c, "noise": NOISE} for i in range(motes)],
        "observer": {"timing": "current", "diagnose": True, **observer},
        "links": links or {"loss": 0.1},
        "fault": [{**one, "value": 20} if "value" in one else one for one in faults],
    }


class Diagnosed(NamedTuple):
    estimates: np.ndarray
    truth: np.ndarray
    readings: np.ndarray
    known: np.ndarray  # [round, node, reading]: each health as each mote knows it
    health: np.ndarray  # [round, reading]: as its own mote knows it
    is_left_out: np.ndarray  # [round, reading]
    heard: np.ndarray  # true at [round, pass, sender, receiver]
    summary: dict


def diagnosed(scenario, rounds=ROUNDS, seed=0, engine="fixed", readings=None):
    """`scenario` may be its settings."""
    scenario = freshmote.Scenario(scenario) if isinstance(scenario, dict) else scenario
    choice, kept = _run.choose(model_of(scenario)), []
    model = choice.chosen.model
    log = None if readings is None else _run._recorded(model, readings, None)
    if log:
        log = replace(log, readings=log.readings[:, np.argsort(model.public_rows)])
    job = _run.Job(len(log.readings) if log else rounds, seed, engine, log=log)
    with warnings.catch_warnings(action="ignore", category=freshmote.FreshmoteWarning):
        summary = _run.execute(choice, job, None, kept.append)

    def joined(part):
        return np.concatenate([part(results) for results in kept])

    nodes = len(model.nodes)
    known = joined(lambda r: r.tables.diagnosis.health(r.outputs.reports, r.outputs.uptimes))
    owners = model.owners
    heard = np.zeros((len(known), model.settings.passes, nodes, nodes), bool)
    heard[(..., *model.links.edges.T)] = joined(lambda r: r.world.delivered)
    return Diagnosed(
        joined(lambda r: r.estimates),
        None if log else joined(lambda r: r.world.truth),
        joined(lambda r: r.world.readings),
        known,
        known[:, owners, np.arange(len(owners))],
        joined(lambda r: r.outputs.fates) == formats.READING_LEFT_OUT,
        heard,
        summary,
    )


class Outcome(NamedTuple):
    delay: int  # rounds from being 8 deviations off to being left out for good; below 0 if sooner
    others_left_out: int  # readings
    over_told: float  # the worst mote's error from then on, over a filter's that was told
    recovery: int  # rounds from the repair to being ok


def outcome_of(settings, seed=0):
    """Of a scenario from `redundant`, with a fault."""
    run = diagnosed(settings, seed=seed)
    end = FIRST + LENGTH
    is_far = abs(run.readings[FIRST:end, 0] - run.truth[FIRST:end, 0]) >= 8 * NOISE
    far_from = FIRST + (0 if settings["fault"][0]["kind"] == "bias" else np.argmax([*is_far, 1]))
    is_named = np.isin(run.health[:, 0], (formats.STUCK, formats.OUTVOTED))
    named = 1 + np.flatnonzero(~is_named[:end]).max()
    told = run.readings.copy()
    told[FIRST:end, 0] = np.nan
    model = kalman.scaled_model(settings, None)
    lags = kalman.slot_ages(run.heard)
    scored = range(min(named + 5, end - 1), end)
    best = kalman.best_estimates(model, told, lags, scored) * model[-1]
    ours, theirs = (
        np.sqrt(np.mean((one - run.truth[scored, None]) ** 2, axis=(0, 2)))
        for one in (run.estimates[scored], best)
    )
    return Outcome(
        int(named - far_from),
        int(run.is_left_out[:, 1:].sum()),
        float((ours / theirs).max()),
        int(np.argmax(np.r_[run.health[end:, 0] == formats.OK, 1])),
    )
