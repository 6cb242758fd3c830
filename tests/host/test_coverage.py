"""95% error bars cover about that share of the errors, at the start and when the model is wrong."""

import tomllib

import numpy as np
import pytest
import scipy.signal

import freshmote
from support.coverage import covered, scaled_errors
from support.heated_bar import bar
from support.shared import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
LOSSY = {"loss": 0.2}


def heated(**observer):
    return bar(6, [0, 2, 4], observer=observer, links=LOSSY)[0]


def moving(a, **observer):
    plant = {"time": "discrete", "A": a, "range": [100, 5], "noise": [1e-3, 0.01]}
    nodes = [{"name": "a", "C": [1, 0], "noise": 0.3}, {"name": "b"}]
    settings = {"period": 1, "plant": plant, "node": nodes, "links": LOSSY, "observer": observer}
    return freshmote.Scenario(settings)


CART, SPRING = [[1, 0.1], [0, 1]], [[0.95, 6], [-0.015, 0.95]]
STARTS = {  # the scenario, the rounds that its start takes, and its unstated gaps
    "start weights": (lambda: heated(), 60, 0),
    "unstated gaps": (lambda: heated(), 80, 0.4),
    "unstated gaps, swinging": (lambda: moving(SPRING), 30, 0.5),
    "shared": (lambda: heated(split="shared"), 60, 0),
    "steady": (lambda: heated(start="steady"), 60, 0),
    "steady, moving": (lambda: moving(CART, start="steady"), 60, 0),
    "rate": (lambda: heated(split="cascade", gains="rate", rate=0.9), 60, 0),
    "deadbeat": (lambda: moving(CART, gains="deadbeat"), 4, 0),
}


@pytest.mark.parametrize("case", STARTS)
def test_error_bars_hold_during_the_start(case):
    scenario, rounds, gaps = STARTS[case]
    assert 0.9 <= covered(scaled_errors(scenario(), rounds, 40, gaps)) <= 0.99


@pytest.mark.parametrize("a", [CART, SPRING])
def test_diagnosis_widens_them_for_a_noisier_plant(a):
    def coverage(noise, diagnose):
        scenario = moving(np.multiply(a, 0.99), diagnose=diagnose)
        return covered(scaled_errors(scenario, 1000, 1, noise=noise)[:, 300:])

    assert coverage(3, False) < 0.75
    assert 0.85 <= coverage(3, True) <= 0.99
    assert 0.92 <= coverage(1, True) <= 0.98


def replay_of(case):
    """Another mote's errors and deviations, in each round."""
    folder = shared_file(f"cases/health/{case}")
    settings = tomllib.loads(next(folder.glob("*.toml")).read_text())
    settings["observer"]["diagnose"] = True
    scenario = freshmote.Scenario(settings)
    result = freshmote.run(scenario, readings=folder / "readings.csv", engine="fixed")
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)[:, 1]
    return result.estimates[:, -1, 0] - truth, result.uncertainty[:, -1, 0]


def test_they_cover_both_of_two_sensors_that_disagree():
    errors, deviations = replay_of("two-disagree")
    assert covered((errors / deviations)[200:]) >= 0.85
    assert np.median(deviations[250:]) < 2  # by which the sensors differ


def test_they_grow_while_the_only_sensor_is_stuck():
    errors, deviations = replay_of("stuck-alone")
    # The tank's noise is 0.05 a round, and the sensor sticks in round 200.
    assert deviations[300] == pytest.approx(np.sqrt(100) * 0.05, rel=0.15)
    assert covered((errors / deviations)[250:]) >= 0.9


def test_they_hold_for_the_still_tank_that_is_read_in_coarse_steps():
    errors, deviations = replay_of("quiet-and-coarse")
    assert 0.9 <= covered((errors / deviations)[250:]) <= 0.99


@pytest.mark.parametrize("dither", [0.005, 0.017])
def test_they_hold_for_a_quiet_signal_in_coarse_steps(dither):
    plant = {"time": "discrete", "A": [[0.999]], "range": 25, "noise": 0.002}
    nodes = [{"name": name, "C": [1], "noise": 0.025} for name in "ab"]
    settings = {"period": 1, "plant": plant, "node": nodes, "observer": {"diagnose": True}}
    rng = np.random.default_rng(0)
    truth = scipy.signal.lfilter([1], [1, -0.999], 0.002 * rng.standard_normal((2500, 1)), axis=0)
    readings = np.round(16 * (truth + dither * rng.standard_normal((len(truth), 2)))) / 16
    result = freshmote.run(freshmote.Scenario(settings), readings=readings, engine="fixed")
    assert 0.9 <= covered((result.estimates - truth[:, None]) / result.uncertainty) <= 0.99
