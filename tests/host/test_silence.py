"""An old copy fades: the error follows a Kalman filter's through a silence of any length."""

import numpy as np
import pytest

import freshmote
from support.command import rows_of
from support.kalman import best_estimates, rms, scaled_model
from support.shared import SHARED, scenario_of, settings_of, shared_file

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
TIMINGS = ["predicted", "current"]


def rooms(coupling, count=3, leak=0.002, **first_node):
    a = coupling * (np.eye(count, k=1) + np.eye(count, k=-1))
    nodes = [{"name": f"r{i}", "C": row, "noise": 0.01} for i, row in enumerate(np.eye(count))]
    nodes[0] |= first_node
    a += np.diag(1 - leak - a.sum(axis=1))
    plant = {"time": "discrete", "A": a, "noise": 0.05, "range": 20}
    return {"period": 60, "plant": plant, "node": nodes}


def errors_beside_kalman(settings, observer, is_read, seed=0):
    """The first state's error at the last mote and in a Kalman filter, on perfect links, when the
    first sensor is read in these rounds."""
    settings = {**settings, "links": {}}
    scenario = scenario_of("plant", settings, observer=observer)
    world = freshmote.run(
        scenario_of(
            "plant",
            settings,
            node=[n | {"every": 1} for n in settings["node"]],
            observer={"split": "cascade"},
        ),
        rounds=len(is_read),
        seed=seed,
        engine="float",
    )
    readings = world.readings.copy()
    readings[~is_read, 0] = np.nan
    estimates = freshmote.run(scenario, readings=readings, engine="fixed").estimates
    model = scaled_model(settings, SHARED / "scenarios")
    lags = np.zeros((len(readings), 1, len(settings["node"])))
    if observer["timing"] == "predicted":
        lags += 2 - np.eye(lags.shape[2])[-1]
    best = best_estimates(model, readings, lags, range(len(readings)))[:, 0] * model[-1]
    return estimates[:, -1, 0] - world.truth[:, 0], best[:, 0] - world.truth[:, 0]


def worst_octave(ours, best, ages):
    octaves = np.frexp(ages)[1]
    return max(
        rms(ours[octaves == n]) / rms(best[octaves == n]) for n in set(octaves[ages >= 0]) - {0}
    )


@pytest.mark.parametrize(
    ("plant", "split", "silence", "timing"),
    [
        (0.001, "fused", 1000, "predicted"),
        (0.03, "fused", 250, "current"),
        ("chemical_plant", "auto", 60, "current"),
        ("frame6", "auto", 40, "predicted"),
        ("frame6", "auto", 20, "current"),
    ],
)
@pytest.mark.thorough("frame6-auto-40")
def test_a_silent_source_costs_little_more_than_in_a_kalman_filter(plant, split, silence, timing):
    settings = settings_of(plant) if isinstance(plant, str) else rooms(plant)
    rounds = np.arange(max(5000, 12 * silence))
    ages = np.where(rounds < 1000, 0, (rounds % (silence + 40) - 39).clip(0))
    ours, best = errors_beside_kalman(settings, {"timing": timing, "split": split}, ages == 0)
    assert worst_octave(ours, best, ages) < 1.15


@pytest.mark.parametrize(
    ("coupling", "every", "timing"), [(0.001, 100, "current"), (0.1, 20, "predicted")]
)
def test_so_does_the_wait_between_a_slow_sensors_readings(coupling, every, timing):
    rounds = np.arange(5000)
    observer = {"timing": timing, "split": "fused"}
    ours, best = errors_beside_kalman(rooms(coupling, every=every), observer, rounds % every == 0)
    ages = np.where(rounds < 1000, 0, 1 + rounds % every)
    assert worst_octave(ours, best, ages) < 1.15


@pytest.mark.parametrize("timing", TIMINGS)
def test_an_old_copy_is_not_overruled_by_a_faint_inference(timing):
    case = shared_file("cases/models/silent-for-a-while")
    settings = settings_of("../cases/models/silent-for-a-while/scenario")
    settings["observer"]["timing"] = timing
    result = freshmote.run(scenario_of("case", settings), readings=case / "readings.csv")
    truth = np.array([row[1:] for row in rows_of(case / "truth.csv")[1:]], float)
    assert abs(result.estimates[5:, 1, 0] - truth[5:, 0]).max() < 0.35
    deviations = result.uncertainty[301:320, 1, 0]
    assert deviations[-1] == pytest.approx(0.22, abs=0.02)
    assert ((np.diff(deviations) >= 0) & (np.diff(deviations) < 0.04)).all()
