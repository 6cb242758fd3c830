"""A textbook time-varying Kalman filter on one mote, from a scenario's own settings."""

import numpy as np

import freshmote


def one_mote(a, c, q, r, range, node=None, plant=None, **tables):
    """`q` and `r` are standard deviations."""
    return freshmote.Scenario(
        {
            "period": 1,
            "plant": {"time": "discrete", "A": a, "range": range, "noise": q, **(plant or {})},
            "node": [{"name": "m", "C": c, "noise": r, **(node or {})}],
            **tables,
        }
    )


def kalman_filter(a, c, q, r, range, readings, pushes=None):
    """Predictions and their deviations, (rounds, states). `q` and `r` are covariances, or
    standard deviations. `pushes` is what is known to be added to the state in each round."""
    a, c = np.atleast_2d(a, c)
    q, r = (
        np.array(v) if np.ndim(v) == 2 else np.diag(np.ones(n) * np.square(v))
        for v, n in ((q, len(a)), (r, len(c)))
    )
    x, p = np.zeros(len(a)), np.diag(np.ones(len(a)) * np.square(range))
    predictions, deviations = [], []
    for k, y in enumerate(readings):
        predictions.append(x)
        deviations.append(np.sqrt(np.diag(p)))
        if (has := ~np.isnan(y)).any():
            h, noise = c[has], r[np.ix_(has, has)]
            gain = np.linalg.solve(h @ p @ h.T + noise, h @ p).T
            kept = np.eye(len(a)) - gain @ h
            x, p = x + gain @ (y[has] - h @ x), kept @ p @ kept.T + gain @ noise @ gain.T
        x, p = a @ x + (0 if pushes is None else pushes[k]), a @ p @ a.T + q
    return np.array(predictions), np.array(deviations)
