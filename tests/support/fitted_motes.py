"""Motes on a model fitted to the first two thirds of a published log, tried on the last third."""

import tomllib
import warnings
from dataclasses import dataclass, field

import numpy as np

import freshmote
from support.shared import shared_file

ROOMS = ["Bathroom", "Kitchen", "Room1", "Room2", "Room3", "Toilet"]


@dataclass
class Published:
    path: str
    sensors: dict
    inputs: dict = field(default_factory=dict)
    blanked: int = 12  # rounds on end, with as many between
    period: float | None = None
    rounds: int | None = None


_HEATED = {"a": "Temperature 1", "b": "Temperature 2"}, {"a": "Heater 1", "b": "Heater 2"}
LOGS = {
    "tclab_mimo_1s": Published("tclab/tclab_mimo_1s.csv", *_HEATED, 25),
    "tclab_mimo_3s": Published("tclab/tclab_mimo_3s.csv", *_HEATED, 8),
    "tclab_sine": Published("tclab/tclab_sine.csv", {"a": "T1", "b": "T2"}, {"a": "Q1"}, 30),
    "building": Published("building/darkgreybox_building.csv", {"a": "Ti"}, {"a": "Ph", "b": "Ta"}),
    "smart_home": Published(
        "smart_home", {room: f"{room}_Temperature" for room in ROOMS}, period=900, rounds=4000
    ),
}


def first_two_thirds(log, folder):
    source = shared_file(f"data/logs/{log.path}")
    if source.is_file():
        lines = source.read_text("utf-8").splitlines(keepends=True)
        (folder / source.name).write_text("".join(lines[: 1 + 2 * len(lines) // 3]), "utf-8")
        return folder / source.name
    files = {f"{stem}.csv": np.loadtxt(source / f"{stem}.csv") for stem in log.sensors.values()}
    end = min(rows[0, 0] for rows in files.values()) + log.period * (2 * log.rounds // 3)
    for name, rows in files.items():
        np.savetxt(folder / name, rows[rows[:, 0] < end], "%.12g", "\t")
    return folder


def central_predictions(text, readings):
    """Of each round's states, by a textbook Kalman filter on the scenario's own numbers."""
    settings = tomllib.loads(text)
    plant, inputs = settings["plant"], settings.get("input", [])
    a, q, offset = (np.array(plant[key], float) for key in ("A", "Q", "offset"))
    noises = [node["noise"] for node in settings["node"] if "C" in node]
    x, p = np.zeros(len(a)), np.diag(np.array(plant["range"], float) ** 2)
    predictions = []
    pushes = np.zeros(len(inputs))
    for row in readings:
        predictions.append(x + offset)
        for at in np.flatnonzero(~np.isnan(row[: len(noises)])):
            gain = p[at] / (p[at, at] + noises[at] ** 2)
            x, p = x + gain * (row[at] - offset[at] - x[at]), p - np.outer(gain, p[at])
        news = row[len(noises) :] - [u["offset"] for u in inputs]
        pushes = np.where(np.isnan(news), pushes, news)
        x = a @ x + plant["constant"] + pushes @ np.reshape([u["B"] for u in inputs], (-1, len(a)))
        p = a @ p @ a.T + q
        p = (p + p.T) / 2
    return np.array(predictions)


def blanked_errors(log, text, phase=0):
    """Rows of RMS errors when blanked: its mote's, a central filter's, the last reading's."""
    scenario = freshmote.Scenario(tomllib.loads(text))
    whole = shared_file(f"data/logs/{log.path}")
    with warnings.catch_warnings(action="ignore", category=freshmote.FreshmoteWarning):
        readings = freshmote.run(
            scenario, readings=whole, rounds=log.rounds, engine="fixed"
        ).readings
        rounds = np.arange(len(readings))
        since = rounds - 2 * len(readings) // 3
        is_blank = (since >= 0) & (since // log.blanked % 2 == phase)
        errors = []
        for at in range(len(log.sensors)):
            given = readings.copy()
            given[is_blank, at] = np.nan
            estimates = freshmote.run(scenario, readings=given, engine="fixed").estimates[:, at, at]
            last = given[np.maximum.accumulate(np.where(np.isnan(given[:, at]), 0, rounds)), at]
            guesses = np.array([estimates, central_predictions(text, given)[:, at], last])
            errors.append(
                np.sqrt(np.nanmean((guesses - readings[:, at])[:, is_blank] ** 2, axis=1))
            )
    return np.transpose(errors)


def fitted_early(log, folder, hidden=None):
    return freshmote.fit(
        first_two_thirds(log, folder), log.sensors, log.inputs, period=log.period, hidden=hidden
    )


def pooled_ratios(errors):
    """The motes' and the central filter's RMS error over all sensors, over the last reading's."""
    pooled = np.linalg.norm(errors, axis=1)
    return pooled[:2] / pooled[2]
