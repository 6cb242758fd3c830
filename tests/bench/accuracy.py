"""Error over the information limit, and the rounding bound over the worst rounding error seen."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np

import freshmote
from support.hostile import rounding_and_bound
from support.kalman import limit_and_error
from support.shared import NOISY, scenario_of


def against_limit(name, split):
    with tempfile.TemporaryDirectory() as folder:
        try:
            limit, error, summary = limit_and_error(name, split, Path(folder))
        except freshmote.DesignError:
            return f"{split} refused"
    return f"{split} {error / limit:.3f}" + f" ({summary['split']})" * (split == "auto")


def rounding_of(name):
    scenario = scenario_of(name)
    states = freshmote.design(scenario).to_dict()["states"]
    fixed, floats = (freshmote.run(scenario, rounds=3000, engine=e) for e in ("fixed", "float"))
    worst = abs(fixed.estimates - floats.estimates).max(axis=(0, 1)) / scenario._model.range
    bound = max(state["rounding_bound"] / state["range"] for state in states)
    return f"rounding {worst.max():.1e} of range, bound {bound:.1e}"


def measure():
    for name in NOISY:
        splits = (against_limit(name, split) for split in ("auto", "cascade", "fused", "shared"))
        yield f"{name}: {', '.join(splits)}; {rounding_of(name)}"
    for split in ("cascade", "fused", "shared"):
        ratios = []
        for seed in range(100):
            with contextlib.suppress(freshmote.DesignError):
                worst, bound = rounding_and_bound(seed, split)
                ratios.append((bound / worst).min())
        yield (
            f"{len(ratios)} random plants on hostile links, {split}: the bound is "
            f"at least {min(ratios):.1f} times the worst error, median {np.median(ratios):.0f}"
        )
