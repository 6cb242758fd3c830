"""A textbook Kalman filter that scores a fitted model, and logs to fit. It shares no code with
the fitting."""

from types import SimpleNamespace

import numpy as np

from support.shared import shared_file


def predictions(model, readings, inputs, ahead=1):
    """Each round's readings, predicted from those at least `ahead` rounds earlier."""
    a, sensors = model.a, len(model.r)
    pushes = (np.nan_to_num(last_reading(inputs, 0) - model.input_offset)) @ model.b.T
    pushes = pushes + model.constant
    x, p, priors = np.zeros(len(a)), np.diag(model.range**2), []
    for reading, push in zip(readings - model.offset[:sensors], pushes, strict=True):
        priors.append(x)
        for i in np.flatnonzero(np.isfinite(reading)):
            gain = p[:, i] / (p[i, i] + model.r[i])
            x, p = x + gain * (reading[i] - x[i]), p - np.outer(gain, p[i])
        x, p = a @ x + push, a @ (p + p.T) @ a.T / 2 + model.q
    states = np.array(priors)
    for _ in range(ahead - 1):
        states = np.vstack([np.full(len(a), np.nan), (states @ a.T + pushes)[:-1]])
    return (states + model.offset)[:, :sensors]


def last_reading(readings, ahead=1):
    result, latest = np.full(readings.shape, np.nan), np.full(readings.shape[1], np.nan)
    for k in range(len(readings) - ahead):
        result[k + ahead] = latest = np.where(np.isfinite(readings[k]), readings[k], latest)
    return result


def rms(errors, axis=None):
    return np.sqrt(np.nanmean(np.square(errors), axis=axis))


def ratios_ahead(model, readings, inputs, first, ahead):
    """Each sensor's error from round `first` on, over the last reading's."""
    ours = predictions(model, readings, inputs, ahead) - readings
    return rms(ours[first:], 0) / rms((last_reading(readings, ahead) - readings)[first:], 0)


def blanked_errors(model, readings, inputs, first, blank):
    """The model's errors and the last reading's, each (rounds, sensors), with each sensor in
    turn blanked for `blank` rounds from round `first` on, and as many between."""
    rounds = np.arange(len(readings))
    blanked = (rounds >= first) & ((rounds - first) // blank % 2 == 0)
    ours, last = [], []
    for i, column in enumerate(readings.T):
        given = readings.copy()
        given[blanked, i] = np.nan
        ours.append((predictions(model, given, inputs)[:, i] - column)[blanked])
        last.append((last_reading(given)[:, i] - column)[blanked])
    return np.transpose(ours), np.transpose(last)


def random_plant(rng, sensors, hidden, inputs):
    """Stable, with real and oscillating modes."""
    n = sensors + hidden
    modes, i = np.zeros((n, n)), 0
    while i < n:
        size = 1 - 10 ** rng.uniform(-2, -0.5)
        if i + 1 < n and rng.random() < 0.5:
            angle = rng.uniform(0.05, 0.8)
            cos, sin = np.cos(angle), np.sin(angle)
            modes[i : i + 2, i : i + 2] = size * np.array([[cos, -sin], [sin, cos]])
            i += 2
        else:
            modes[i, i] = size
            i += 1
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n)
    root = 0.1 * rng.normal(size=(n, n)) / np.sqrt(n)
    return SimpleNamespace(
        a=basis @ modes @ np.linalg.inv(basis),
        b=0.2 * rng.normal(size=(n, inputs)),
        constant=np.zeros(n),
        q=root @ root.T,
        r=rng.uniform(0.03, 0.3, sensors) ** 2,
        offset=rng.uniform(-20, 20, n),
        input_offset=rng.uniform(-5, 5, inputs),
        range=np.full(n, 30.0),
    )


def simulate(plant, rng, rounds):
    """Readings and inputs; each input steps to a new level every 15 rounds or so."""
    n, count = plant.b.shape
    levels = rng.normal(size=(rounds + 1, count))
    inputs = np.take_along_axis(levels, np.cumsum(rng.random((rounds, count)) < 1 / 15, 0), 0)
    pushes = inputs @ plant.b.T + rng.multivariate_normal(np.zeros(n), plant.q, rounds)
    states = np.zeros((rounds, n))
    for k in range(rounds - 1):
        states[k + 1] = plant.a @ states[k] + pushes[k] + plant.constant
    noise = np.sqrt(plant.r) * rng.normal(size=(rounds, len(plant.r)))
    return (states + plant.offset)[:, : len(plant.r)] + noise, inputs + plant.input_offset


def _table(name, sensors, inputs):
    table = np.genfromtxt(shared_file(f"data/logs/{name}.csv"), delimiter=",", skip_header=1)
    return table[:, sensors], table[:, inputs]


def _smart_home():
    rooms = ["Bathroom", "Kitchen", "Room1", "Room2", "Room3", "Toilet"]
    logs = [np.loadtxt(shared_file(f"data/logs/smart_home/{r}_Temperature.csv")) for r in rooms]
    start, readings = min(log[0, 0] for log in logs), np.full((4000, 6), np.nan)
    for column, log in zip(readings.T, logs, strict=True):
        rounds = np.round((log[:, 0] - start) / 900).astype(int)
        column[rounds[rounds < 4000]] = log[rounds < 4000, 1]
    return readings, np.empty((4000, 0))


def telosb(column):
    """The four motes' humidity (column 3) or temperature (4)."""
    values = _table("telosb_multihop/data", [column], [])[0].reshape(4, -1).T
    return values, np.empty((len(values), 0))


# Each log's reader, and the rounds for which a sensor is blanked.
REAL_LOGS = {
    "TCLab, 1 s": (lambda: _table("tclab/tclab_mimo_1s", [3, 4], [1, 2]), 25),
    "TCLab, 3 s": (lambda: _table("tclab/tclab_mimo_3s", [3, 4], [1, 2]), 8),
    "TCLab, sine": (lambda: _table("tclab/tclab_sine", [1, 2], [3]), 30),
    "building": (lambda: _table("building/darkgreybox_building", [2], [1, 3]), 12),
    "smart home": (_smart_home, 12),
}
