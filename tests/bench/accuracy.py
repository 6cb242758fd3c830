"""The motes' error over the information limit, a central Kalman filter's and forwarding's."""

import tempfile
from pathlib import Path

from support.kalman import errors_of

ROUNDS = {
    "rooms8": 1000,
    "frame6": 1000,
    "chemical_plant": 1000,
    "jet_engine": 1000,
    "hospital": 2000,  # it takes longest to converge
}
DESIGNS = {
    "one pass": {"timing": "current"},
    "two passes": {"timing": "current", "passes": 2},
    "one frame": {"timing": "current", "max_frames": 1},
    "the paper's timing": {"timing": "predicted"},
}


def row(name, design):
    with tempfile.TemporaryDirectory() as folder:
        errors = errors_of(name, Path(folder), rounds=ROUNDS[name], **DESIGNS[design])
    return (
        f"| {name} | {errors.summary['split']}, {design} | {errors.motes / errors.limit:.2f} "
        f"| {errors.motes / errors.central:.2f} | {errors.motes_on_sensors / errors.forwarded:.2f} "
        f"| {errors.covered:.1%} |"
    )


def measure():
    yield "| Plant | Design | Over the limit | Over central | Over forwarding | Within 2 sigma |"
    for name in ROUNDS:
        for design in DESIGNS:
            yield row(name, design)
