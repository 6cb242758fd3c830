"""Error over the information limit, and the rounding bound over the worst rounding error seen."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from filterpy.kalman import KalmanFilter

import freshmote
from support.hostile import rounding_and_bound
from support.kalman import limit_and_error, rms, scaled_model
from support.shared import NOISY, SHARED, on_boards, scenario_of, settings_of

SHOWN = ("esp32", "pico-w")  # those with a radio and the least RAM, for each kernel
SCORED = slice(400, 2000, 3)  # as for the limit
DESIGNS = {
    **{split: {"split": split} for split in ("cascade", "fused", "shared")},
    "one frame": {"max_frames": 1},
}


def central_error(name, result):
    """filterpy's Kalman filter, given every reading at once, with no radio between."""
    a, q, c, deviations, _, scale = scaled_model(settings_of(name), SHARED / "scenarios")
    central = KalmanFilter(len(a), len(c))
    central.F, central.Q, central.H, central.R = a, q, c, np.diag(deviations**2)
    predictions = []
    for readings in result.readings:
        predictions.append(central.x[:, 0].copy())
        central.update(readings)
        central.predict()
    return rms((predictions - result.truth / scale)[SCORED])


def described(name, observer, limit):
    scenario = scenario_of(name, observer=observer)
    try:
        facts = freshmote.design(scenario).to_dict()
    except freshmote.DesignError:
        return "refused"
    result = freshmote.run(scenario, rounds=2000, engine="fixed")
    error = rms((result.estimates - result.truth[:, None])[SCORED] / scenario._model.range)
    cycles = max(node["cycles_per_round"] for node in facts["nodes"])
    return (
        f"{facts['split']}, {error / limit:.3f} of the limit, {facts['frame_bytes']} bytes, "
        f"{cycles:,} cycles; {shortest_periods(name, observer)}"
    )


def shortest_periods(name, observer):
    """For each board whose RAM holds the design, in ms."""
    found, period = [], settings_of(name)["period"]
    candidate = freshmote.design(scenario_of(name, observer=observer))._choice.chosen
    for board in SHOWN:
        # On named boards, a design leaves out the schedules and fallbacks that do not fit.
        observer = {**observer, "split": candidate.layout.kind}
        plant = {**settings_of(name)["plant"], "time": "discrete", "A": scenario_of(name).A}
        made = on_boards(name, board, observer=observer, plant=plant, period=max(1, period))
        if not (budget := _budget(made)).misfit():
            found.append(f"{board} {budget.shortest_period() * 1e3:.1f} ms")
    return ", ".join(found) or "no board"


def _budget(scenario):
    return freshmote.design(scenario)._choice.chosen.build.budget


def rounding_of(name):
    scenario = scenario_of(name)
    states = freshmote.design(scenario).to_dict()["states"]
    fixed, floats = (freshmote.run(scenario, rounds=3000, engine=e) for e in ("fixed", "float"))
    worst = abs(fixed.estimates - floats.estimates).max(axis=(0, 1)) / scenario._model.range
    bound = max(state["rounding_bound"] / state["range"] for state in states)
    return f"rounding {worst.max():.1e} of range, bound {bound:.1e}"


def measure():
    for name in NOISY:
        with tempfile.TemporaryDirectory() as folder:
            limit, _, summary = limit_and_error(name, "auto", Path(folder))
        central = central_error(name, freshmote.run(scenario_of(name), rounds=2000, engine="fixed"))
        yield f"{name}: auto takes {summary['split']}, {rounding_of(name)}"
        yield f"  filterpy: {central / limit:.3f} of the limit"
        for label, observer in DESIGNS.items():
            yield f"  {label}: {described(name, observer, limit)}"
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
