"""Starts, gaps, dead sensors and spikes, against a time-varying Kalman filter."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import freshmote
from support.network import compiled
from support.reference import kalman_filter, one_mote

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")

SLOW = ([[1.0]], [[1.0]], 0.001, 1.0, 40)
TRACKER = ([[1, 0.1], [0, 1]], [[1, 0]], [0.001, 0.01], 2.0, [2000, 10])
AGILE = ([[1, 1], [0, 0.98]], [[1, 0]], [0.01, 0.3], 0.2, [3000, 10])
UNEQUAL = ([[0.999]], [[1], [1]], 0.02, [0.02, 1.0], 10)
APART = (np.eye(2), np.eye(2), [0.1, 0.003], 0.1, 30)
THREE = ([[0.999]], [[1], [1], [1]], 0.02, [0.02, 0.05, 1.0], 10)
INERTIAL = (
    [[1, 0.01, 5e-5], [0, 1, 0.01], [0, 0, 0.95]],
    [[0, 0, 1], [1, 0, 0]],
    [1e-4, 1e-3, 0.2],
    [0.05, 1.0],
    [1000, 30, 10],
)


def cost(plant, rounds, first, runs=3, node=None, blank=None, spoil=None, **tables):
    """Each state's RMS error over the reference's, and the share of errors within two sigma."""
    scenario = one_mote(*plant, node, {"x0": np.multiply(plant[4], 0.1)}, **tables)
    ours, theirs, covered = [], [], []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        world = freshmote.run(scenario, rounds=rounds, seed=seed, engine="fixed")
        readings = world.readings.copy()
        if blank:
            readings[blank(np.arange(rounds)[:, None], rng.random(readings.shape))] = np.nan
        given = readings
        if spoil:
            is_wild = (rng.random(readings.shape) < spoil) & (np.arange(rounds)[:, None] > 5)
            given = readings + is_wild * rng.choice([-1, 1], readings.shape) * 40 * plant[3]
            readings = np.where(is_wild, np.nan, readings)
        result = freshmote.run(scenario, readings=given, engine="fixed")
        ours.append((result.estimates[:, 0] - world.truth)[first:])
        theirs.append((kalman_filter(*plant, readings)[0] - world.truth)[first:])
        covered.append(abs(ours[-1]) < 2 * result.uncertainty[first:, 0])
    ours, theirs = (np.sqrt(np.mean(np.square(e), axis=(0, 1))) for e in (ours, theirs))
    return ours / theirs, np.mean(covered, axis=(0, 1))


def rows(*which):
    return np.array(which, bool)


CASES = {
    "a slow sensor's start": (SLOW, 300, 5, {"runs": 8}),
    "a tracker's start": (TRACKER, 200, 5, {"runs": 8}),
    "stated gaps in the better sensor": (UNEQUAL, 2000, 50, {"node": {"missing": [0.7, 0]}}),
    "stated gaps in a tracker": (AGILE, 1500, 50, {"node": {"missing": 0.7}}),
    "unstated gaps in one": (APART, 2000, 50, {"blank": lambda k, u: (u < 0.7) & rows(0, 1)}),
    "unstated gaps in the better": (
        UNEQUAL,
        2000,
        50,
        {"blank": lambda k, u: (u < 0.7) & rows(1, 0)},
    ),
    "the better one dies": (UNEQUAL, 3000, 300, {"blank": lambda k, u: (k > 300) & rows(1, 0)}),
    "it never lived": (UNEQUAL, 300, 5, {"blank": lambda k, u: (k >= 0) & rows(1, 0)}),
    "two of three die": (THREE, 3000, 300, {"blank": lambda k, u: (k > 300) & rows(1, 1, 0)}),
    "a stated slow position": (INERTIAL, 4000, 300, {"node": {"every": [1, 100]}}),
    "one reading in 50": (TRACKER, 3000, 110, {"blank": lambda k, u: k + 0 * u > k // 50 * 50}),
    "gated spikes": (TRACKER, 1500, 5, {"spoil": 0.05, "observer": {"gate": 4}}),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.thorough("a stated slow position", "in the better", "the better one dies")
def test_the_error_is_near_a_kalman_filters_and_the_bars_cover_it(name):
    plant, rounds, first, options = CASES[name]
    ratios, covered = cost(plant, rounds, first, **options)
    assert 0.8 < ratios.min() <= ratios.max() < 1.15
    assert covered.min() > 0.8


@pytest.mark.thorough
def test_a_slow_position_that_nobody_stated_is_followed_on_coarser_gains():
    ratios, _ = cost(INERTIAL, 6000, 2000, 2, blank=lambda k, u: (k % 100 > 0) & rows(0, 1))
    assert ratios.max() < 1.6


def test_without_a_quick_start_or_a_gate_those_checks_fail():
    assert cost(SLOW, 300, 5, observer={"start": "steady"})[0] > 5
    assert cost(TRACKER, 500, 100, spoil=0.05)[0].min() > 3


@pytest.mark.parametrize("start", ["quick", "steady"])
def test_the_estimate_follows_a_real_step_through_the_gate(start):
    scenario = one_mote([[1]], [1], 0.002, 0.05, 10, observer={"gate": 4, "start": start})
    readings = np.r_[np.zeros(100), 8, np.zeros(49), np.full(20, 5.0)]
    estimates = freshmote.run(scenario, readings=readings, engine="firmware").estimates[:, 0, 0]
    assert abs(estimates[:154]).max() < 1e-6
    assert estimates[154:] == pytest.approx(5, abs=0.01)


def test_a_source_that_reboots_with_no_copy_to_take_back_starts_quickly():
    scenario = one_mote(*SLOW, fault=[{"kind": "reboot", "node": "m", "round": 20, "rounds": 2}])
    estimates = freshmote.run(scenario, readings=np.full(30, 8.0), engine="firmware").estimates
    assert estimates[22:25, 0, 0] == pytest.approx([0, 8, 8], abs=0.01)


def test_gaps_that_hide_an_unstable_mode_are_refused():
    turn = 1.02 * np.array([[0, 1], [-1, 0]])  # after two rounds, the same axis is read again
    with pytest.raises(freshmote.DesignError, match="every, missing"):
        freshmote.design(one_mote(turn, [1, 0], 0.01, 0.1, 10, {"every": 2}))
    assert freshmote.design(one_mote(turn, [1, 0], 0.01, 0.1, 10, {"every": 3})).sources == ["m"]


def flaky(seed):
    """Two sources with every kind of bad reading, an input, a constant and a reboot."""
    rng = np.random.default_rng(seed)
    settings = {
        "period": 1,
        "plant": {
            "time": "discrete",
            "A": [[0.95, 0.2, 0], [-0.2, 0.95, 0], [0.05, 0, 0.9]],
            "range": 10,
            "noise": 0.05,
            "constant": [0.1, 0, -0.2],
        },
        "node": [
            {"name": "a", "C": np.eye(3)[:2], "R": [[0.02, 0.01], [0.01, 0.02]], "valid": [-6, 6]},
            {"name": "b", "C": [0, 0, 1], "noise": 0.1, "every": int(rng.integers(1, 3))},
        ],
        "input": [{"name": "u", "node": "b", "B": [0, 0, 0.1], "range": 2}],
        "observer": {"split": rng.choice(["cascade", "fused"]), "gate": rng.choice([None, 3])},
        "links": {"loss": 0.3},
        "fault": [{"kind": "reboot", "node": rng.choice(["a", "b"]), "round": 30, "rounds": 4}],
    }
    scenario = freshmote.Scenario(settings)
    readings = freshmote.run(scenario, rounds=60, seed=seed, engine="float").readings
    readings += rng.choice([0, np.nan, 3, -9, 1e6], readings.shape, p=[0.6, 0.2, 0.1, 0.05, 0.05])
    return scenario, readings


@settings(max_examples=settings.default.max_examples // 2)
@given(st.integers(0, 10**6))
def test_a_reading_meets_the_same_fate_in_every_engine(seed):
    scenario, readings = flaky(seed)
    first, *others = (
        freshmote.run(scenario, readings=readings, engine=engine)
        for engine in ("firmware", "fixed", "float")
    )
    with compiled():
        others.append(freshmote.run(scenario, readings=readings, engine="fixed"))
    for other in others:
        if other.summary["engine"] == "float" and first.summary["saturated"]:
            continue
        tolerance = 1e-4 if other.summary["engine"] == "float" else 0
        assert np.nanmax(abs(first.estimates - other.estimates)) <= tolerance
        assert np.array_equal(first.ages, other.ages, equal_nan=True)
        assert np.array_equal(first.uncertainty, other.uncertainty, equal_nan=True)
        assert first.summary["set_aside"] == other.summary["set_aside"]


@pytest.mark.parametrize("seed", range(3))
def test_micropython_has_those_bits_too_and_allocates_nothing(seed):
    scenario, readings = flaky(seed)
    real, fixed = (
        freshmote.run(scenario, readings=readings, engine=e) for e in ("micropython", "fixed")
    )
    assert np.array_equal(real.estimates, fixed.estimates, equal_nan=True)
    assert real.summary["allocated_bytes"] == 0
