"""Whole rounds on the emulated RP2040: each node's slowest of 20, beside `design`'s prediction."""

import numpy as np

import freshmote
from support.shared import scenario_of

CASES = [("hospital", "cascade"), ("rooms8", "shared"), ("frame6", "fused")]


def measure():
    for name, split in CASES:
        scenario = scenario_of(name, observer={"split": split})
        nodes = freshmote.design(scenario).to_dict()["nodes"]
        pico, fixed = (freshmote.run(scenario, rounds=20, engine=e) for e in ("pico", "fixed"))
        assert np.array_equal(pico.estimates, fixed.estimates)
        cycles = pico.summary["cycles_by_node"]
        ratios = np.array([node["cycles_per_round"] for node in nodes]) / cycles
        target = " (target 590,000)" * (name == "hospital")
        yield (
            f"{name}, {split}: {max(cycles):,} cycles on the busiest node{target}; "
            f"predicted {ratios.min():.2f} to {ratios.max():.2f} of measured (target 0.75 to 1.25)"
        )
