"""Diagnosis: one wrong sensor of three, sound sensors on simulated plants, and published logs."""

import tempfile
import tomllib
from itertools import product
from pathlib import Path

import numpy as np

from freshmote_fw.formats import OK
from support import fitted_motes
from support.diagnosis import FAULTS, PLANTS, diagnosed, outcome_of, redundant
from support.shared import NOISY, scenario_of, shared_file

SEEDS = 2


def wrong_sensors():
    for plant in PLANTS:
        cases = product(FAULTS, range(SEEDS))
        worst = np.max([outcome_of(redundant(plant, fault=f), seed) for f, seed in cases], axis=0)
        yield (
            f"{plant}, at worst: named after {worst[0]:.0f} rounds (target 30), {worst[1]:.0f} "
            f"sound readings left out (0), {worst[2]:.2f} times the error of a filter that was "
            f"told (1.5), ok {worst[3]:.0f} rounds after its repair (100)"
        )


def measure():
    yield from wrong_sensors()
    for name in NOISY:
        scenario = scenario_of(name, observer={"timing": "current", "diagnose": True})
        yield f"{name}: {(diagnosed(scenario, 2000).health == OK).mean():.2%} ok (target 99.5%)"
    for name, log in fitted_motes.LOGS.items():
        with tempfile.TemporaryDirectory() as folder:
            settings = tomllib.loads(fitted_motes.fitted_early(log, Path(folder)).text)
        run = diagnosed(settings, readings=shared_file(f"data/logs/{log.path}"))
        yield f"{name}: at most {run.is_left_out.mean(axis=0).max():.2%} left out (target 2%)"
