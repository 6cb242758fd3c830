"""An update of rooms8 in the field, on a line of sleeping ESP32-C3 motes with 30% loss."""

import numpy as np

from support.shared import on_boards
from support.updates import Network, bundle_of, candidate_of

SEEDS, AFTERWARDS = 2, 40


def measure():
    tables = {"links": {"shape": "line", "loss": 0.3}, "radio": {"updates": True}}
    tables["power"] = {"sleep": True}
    old, new = (
        candidate_of(
            on_boards("rooms8", "esp32-c3", observer={"timing": "current", **more}, **tables)
        )
        for more in ({}, {"diagnose": True})
    )
    period, made = old.model.period, bundle_of(new)
    for seed in range(SEEDS):
        network = Network(old, seed)
        network.readings *= 0
        network.run(20 * period)
        began, before = network.now, network.charges()
        outcome = network.update(new, made)
        rounds = (network.now - began) / period
        network.run(AFTERWARDS * period)
        mah = (network.charges() - before) / 3600
        yield (
            f"seed {seed}: {len(made):,} bytes to {len(outcome.running)} motes in {rounds:.0f} "
            f"rounds; with {AFTERWARDS} more, {mah[0]:.0f} mAh on the cable and "
            f"{np.min(mah[1:]):.0f} to {np.max(mah[1:]):.0f} mAh elsewhere"
        )
