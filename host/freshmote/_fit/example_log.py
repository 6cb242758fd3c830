"""A small log to try `fit` on: a seeded simulation of a workshop with a stove and a loft."""

from datetime import datetime, timedelta

import numpy as np

FLAGS = "--sensor bench=Bench loft=Loft --input bench=Heater"
_ROWS = 576  # two days
_STEP = timedelta(minutes=5)
_OUTDOORS = 8.0
# Degrees above outdoors, of the heater's own iron, which no sensor reads, the bench and the loft.
_A = np.array([[0.86, 0.13, 0.0], [0.05, 0.89, 0.03], [0.0, 0.06, 0.92]])
_B = np.array([2.5, 0.0, 0.0])  # per kW


def text() -> str:
    random = np.random.default_rng(0)
    lines = ["Time,Bench (°C),Loft (°C),Heater (kW)"]
    state, power = np.array([20.0, 10.0, 7.0]), 0.5
    for row in range(_ROWS):
        if random.random() < 0.05:
            power = random.choice([0.0, 0.5, 1.0, 1.5])
        readings = _OUTDOORS + state[1:] + random.normal(0, 0.05, 2)
        cells = ["" if random.random() < 0.03 else f"{value:.2f}" for value in readings]
        time = datetime(2026, 3, 2) + row * _STEP
        lines.append(f"{time:%Y-%m-%d %H:%M},{cells[0]},{cells[1]},{power:g}")
        state = _A @ state + _B * power + random.normal(0, 0.03, 3)
    return "\n".join(lines) + "\n"
