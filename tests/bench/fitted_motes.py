"""From tests/: python -m bench.fitted_motes. Blanked motes on models fitted to published logs."""

import tempfile
from pathlib import Path

from support.fitted_motes import LOGS, blanked_errors, fitted_early, pooled_ratios

if __name__ == "__main__":
    print("Error over the last reading's: motes, central filter, and each mote")
    for name, log in LOGS.items():
        with tempfile.TemporaryDirectory() as folder:
            text = fitted_early(log, Path(folder)).text
        for phase, which in enumerate(("first", "second")):
            errors = blanked_errors(log, text, phase)
            each = (errors[0] / errors[2]).round(2)
            print(f"{name}, {which} stretches blanked:", *pooled_ratios(errors).round(2), each)
