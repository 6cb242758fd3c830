"""A plant of which every sensor sees every state, but most of them faintly."""

import numpy as np
import scipy.linalg

import freshmote

RANGE, NOISE, SENSOR_NOISE = 10, 0.001, 0.05


def bar(cells, sensed, node=None, observer=None, **tables):
    """Heat spreads along a bar, with thermometers on some of its cells."""
    a = scipy.linalg.expm(0.05 * (np.eye(cells, k=1) + np.eye(cells, k=-1) - 2 * np.eye(cells)))
    c = np.eye(cells)[sensed]
    x0 = 3 * np.cos(np.arange(cells) ** 2)
    settings = {
        "period": 1,
        "plant": {"time": "discrete", "A": a, "range": RANGE, "noise": NOISE, "x0": x0},
        "node": [
            {"name": f"n{i}", "C": row, "noise": SENSOR_NOISE, **(node or {})}
            for i, row in enumerate(c)
        ],
        "observer": {"split": "fused", **(observer or {})},
    }
    return freshmote.Scenario(settings | tables), a, c


def central_deviations(a, c, rounds):
    """The expected RMS error, in each round, of a Kalman filter that has every reading at once."""
    p, deviations = RANGE**2 * np.eye(len(a)), []
    for _ in range(rounds):
        deviations.append(np.sqrt(np.trace(p) / len(a)))
        p = p - p @ c.T @ np.linalg.solve(c @ p @ c.T + SENSOR_NOISE**2 * np.eye(len(c)), c @ p)
        p = a @ (p + p.T) / 2 @ a.T + NOISE**2 * np.eye(len(a))
    return np.array(deviations)
