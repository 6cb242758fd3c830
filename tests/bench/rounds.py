"""Whole rounds on the emulated RP2040: each node's slowest of 20, beside `design`'s prediction."""

import numpy as np

import freshmote
from support.shared import on_boards, scenario_of

ONE_FRAME = {"max_frames": 1}
# design's model of time was fitted to none of these.
CASES = [
    ("rooms8", {"split": "shared"}),
    ("hospital", {"split": "cascade"}),
    ("frame6", {"split": "fused"}),
    ("frame6", ONE_FRAME),
    ("jet_engine", ONE_FRAME),
    ("hospital", ONE_FRAME),
]


def measure():
    for name, observer in CASES:
        scenario = scenario_of(name, observer=observer)
        if observer is ONE_FRAME:
            scenario = on_boards(name, "pico", observer=observer)
        nodes = freshmote.design(scenario).to_dict()["nodes"]
        pico, fixed = (freshmote.run(scenario, rounds=20, engine=e) for e in ("pico", "fixed"))
        assert np.array_equal(pico.estimates, fixed.estimates)
        cycles = pico.summary["cycles_by_node"]
        ratios = np.array([node["cycles_per_round"] for node in nodes]) / cycles
        target = " (target 250,000)" * (name == "rooms8")
        yield (
            f"{name}, {observer}: {max(cycles):,} cycles on the busiest node{target}; "
            f"predicted {ratios.min():.2f} to {ratios.max():.2f} of measured (target 0.75 to 1.25)"
        )
