import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import freshmote
from support.plants import disguised_triangular, jointly_connected, named, schedule
from support.shared import scenario_of, shared_file

seeds = st.integers(0, 10**6)
pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")


def radius(a):
    return abs(np.linalg.eigvals(a)).max()


def pair(seed, size, outputs):
    a, (c,) = disguised_triangular(np.random.default_rng(seed), [size], [outputs])
    return 1.2 * a, c


@given(seeds, st.integers(1, 6), st.integers(1, 3))
def test_kalman_gains_are_scipys(seed, size, outputs):
    a, c = pair(seed, size, outputs)
    q, r = 0.1 * np.eye(size), np.diag(np.arange(1.0, outputs + 1))
    p = scipy.linalg.solve_discrete_are(a.T, c.T, q, r)
    assert np.allclose(
        freshmote.kalman_gain(a, c, q, r), a @ p @ c.T @ np.linalg.inv(c @ p @ c.T + r)
    )


@given(seeds, st.integers(1, 6), st.integers(1, 4))
def test_deadbeat_gains_are_nilpotent_for_any_outputs(seed, size, outputs):
    a, c = pair(seed, size, outputs)
    c = np.vstack([c, 2 * c[:1]])  # and a redundant one
    closed = a - freshmote.deadbeat_gain(a, c) @ c
    assert abs(np.linalg.matrix_power(closed, size)).max() < 1e-9


def test_deadbeat_does_not_lean_on_the_difference_of_two_nearly_equal_sensors():
    gain = freshmote.deadbeat_gain([[1, 1], [0, 1]], [[1, 0], [1, 1e-7]])
    assert abs(gain).max() < 3


@given(seeds, st.integers(1, 5), st.floats(0.2, 0.95))
def test_rate_gains_meet_the_rate(seed, size, rate):
    a, c = pair(seed, size, 2)
    assert radius(a - freshmote.rate_gain(a, c, rate) @ c) <= rate


def test_rate_gains_are_smaller_than_those_for_real_distinct_poles():
    ratios = []
    for seed in range(20):
        a, c = pair(seed, 4, 1)
        placed = scipy.signal.place_poles(a.T, c.T, np.linspace(0.4, 0.7, 4)).gain_matrix
        ratios.append(np.linalg.norm(freshmote.rate_gain(a, c, 0.7)) / np.linalg.norm(placed))
    assert np.median(ratios) < 0.5


def test_the_gain_functions_refuse_what_has_no_gain():
    a, c = np.diag([0.5, 0.8]), [[1, 0]]
    assert radius(a - freshmote.rate_gain(a, c, 0.9) @ c) == pytest.approx(0.8)
    for attempt in (lambda: freshmote.rate_gain(a, c, 0.7), lambda: freshmote.deadbeat_gain(a, c)):
        with pytest.raises(freshmote.DesignError, match=r"0\.8"):
            attempt()
    with pytest.raises(freshmote.InputError, match="C: has shape"):
        freshmote.deadbeat_gain(a, [1, 0, 0])


def network(seed, observer):
    rng = np.random.default_rng(seed)
    nodes, window = int(rng.integers(2, 4)), int(rng.integers(1, 3))
    sizes, outputs = rng.integers(1, 4, nodes).tolist(), rng.integers(1, 3, nodes).tolist()
    a, sensors = disguised_triangular(rng, sizes, outputs)
    links = schedule(jointly_connected(rng, nodes, window, extra=0))
    x0 = rng.uniform(-1, 1, len(a))
    scenario = freshmote.Scenario.from_arrays(
        a, named(sensors), period=1, range=20, x0=x0, links=links, observer=observer
    )
    return scenario, len(a) + 2 * nodes * (nodes - 1) * window


def errors(scenario, rounds, engine):
    result = freshmote.run(scenario, rounds=rounds, engine=engine)
    return abs(result.estimates - result.truth[:, None]).max(axis=(1, 2)) / 20


@given(seeds)
def test_deadbeat_is_exact_within_the_corollarys_count(seed):
    scenario, steps = network(seed, {"gains": "deadbeat"})
    design = freshmote.design(scenario).to_dict()
    assert design["split"] == "cascade"
    assert design["exact_by"] <= steps
    assert errors(scenario, steps + 10, "float")[design["exact_by"] :].max() < 1e-9
    assert errors(scenario, steps + 10, "firmware")[design["exact_by"] :].max() < 1e-5


@given(seeds, st.sampled_from([0.5, 0.7, 0.9]))
def test_the_theorems_rates_are_ordered_and_met(seed, rate):
    scenario, steps = network(seed, {"gains": "rate", "rate": rate})
    design = freshmote.design(scenario).to_dict()
    a, start, radii = np.array(design["A"]), 0, []
    for substate in design["substates"]:
        part = slice(start, start := start + substate["size"])
        radii.append(radius(a[part, part] - substate["gain"] @ np.array(substate["C"])[:, part]))
    assert (np.diff([*radii, rate]) > 0).all()
    rounds = int(np.log(1e-11) / np.log(rate))
    relative = errors(scenario, rounds, "float") / rate ** np.arange(rounds)
    assert relative[-5:].max() < 30 * relative[: max(steps, rounds // 2)].max()


def test_a_gain_too_large_for_32_bits_is_refused_but_runs_in_float():
    scenario = scenario_of("rooms8", observer={"gains": "deadbeat"})
    with pytest.raises(
        freshmote.DesignError, match=r'"room1" needs a gain of \d\.\de\+10.*try gains'
    ):
        freshmote.design(scenario)
    assert freshmote.run(scenario, rounds=30, engine="float").summary["rounds"] == 30


def test_without_noise_kalman_gains_still_settle_and_the_floor_is_stated():
    scenario = freshmote.Scenario.from_arrays([[1, 1], [0, 1]], {"a": [1, 0]}, period=1, range=9)
    design = freshmote.design(scenario)
    assert design.to_dict()["substates"][0]["radius"] < 0.9
    assert "0.0001 of range" in str(design)


def test_a_guarantee_is_said_to_cover_the_observed_part_only():
    scenario = freshmote.Scenario.from_arrays(
        np.diag([1, 0.9]), {"a": [1, 0]}, period=1, range=9, observer={"gains": "deadbeat"}
    )
    assert "observed part only" in " ".join(str(freshmote.design(scenario)).split())


@pytest.mark.parametrize("noise", [0, 0.001])
@pytest.mark.parametrize(("start", "rounding"), [("steady", 1e-4), ("quick", 1e-3)])
def test_a_crude_range_on_a_real_plant_is_no_cause_for_refusal(noise, start, rounding):
    """Displacements and velocities share one range here, so the start-up peaks at 200 times it."""
    file = shared_file("data/mat/building.mat")
    plant = {"time": "continuous", "A": f"{file}:A", "range": 1, "x0": 0.001, "noise": noise / 50}
    node = {"name": "roof", "C": f"{file}:C", "noise": noise}
    settings = {"period": 0.01, "plant": plant, "node": [node], "observer": {"start": start}}
    scenario = freshmote.Scenario(settings)
    fixed, floats = (freshmote.run(scenario, rounds=200, engine=e) for e in ("fixed", "float"))
    assert abs(fixed.estimates - floats.estimates).max() < rounding
