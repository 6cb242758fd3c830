"""Whole commands, in seconds, and as multiples of the time to import NumPy and SciPy."""

import subprocess
import sys

from bench.timing import best_seconds
from support.command import COMMAND
from support.shared import ALL, shared_file


def seconds(*command):
    return best_seconds(lambda: subprocess.run(command, check=True, capture_output=True), 3)


def measure():
    unit = seconds(sys.executable, "-c", "import scipy.linalg")
    paths = {name: shared_file(f"scenarios/{name}.toml") for name in ALL}
    designs = {name: seconds(*COMMAND, "design", path) for name, path in paths.items()}
    name, slowest = max(designs.items(), key=lambda item: item[1])
    yield f"the slowest design, {name}: {slowest:.1f} s, {slowest / unit:.0f} x (target 5 s)"
    for name in ("paper", "rooms8", "four_tank"):
        run = seconds(*COMMAND, "run", paths[name], "--rounds", "20")
        yield f"20 rounds of {name}: {run:.1f} s, {run / unit:.1f} x (target about 1 s)"
