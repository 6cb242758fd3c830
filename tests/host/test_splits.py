import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import freshmote
from support import paper
from support.plants import disguised_triangular, jointly_connected, named, schedule

seeds = st.integers(0, 10**6)


@given(seeds, st.lists(st.integers(0, 6), min_size=1, max_size=5), st.integers(0, 3))
def test_a_disguised_triangular_plant_is_seen_through_whatever_its_units(seed, sizes, unseen):
    rng = np.random.default_rng(seed)
    sizes = [2, *sizes]
    a, sensors = disguised_triangular(rng, sizes, rng.integers(1, 4, len(sizes)).tolist(), unseen)
    units = 10.0 ** rng.uniform(-6, 6, len(a))
    a, sensors = a * units[:, None] / units, [c / units for c in sensors]
    split = freshmote.cascade_split(a, sensors, range=units)
    assert (split.sizes, split.unobserved) == (sizes, unseen)
    assert np.allclose(split.W @ split.T, np.eye(len(a)), atol=1e-10)
    assert np.allclose(split.W @ a @ split.T, split.A, atol=1e-7)
    for end, c in zip(np.cumsum(sizes), split.C, strict=True):
        assert not split.A[:end, end:].any()
        assert abs(c[:, end:]).max(initial=0) < 1e-7


def test_round_off_in_a_long_staircase_is_not_taken_for_sight():
    """Twelve rooms in a chain, seen from one end, beside three modes that nothing sees."""
    chain = 0.9 * np.eye(12) + 0.03 * (np.eye(12, k=1) + np.eye(12, k=-1))
    a = np.block([[chain, np.zeros((12, 3))], [np.full((3, 12), 0.1), np.diag([0.1, -0.4, 0.3])]])
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(15, 15)))[0]
    split = freshmote.cascade_split(basis @ a @ basis.T, [basis[:, 0]])
    assert (split.sizes, split.unobserved) == ([12], 3)


@pytest.mark.parametrize("split", ["cascade", "fused", "shared"])
@given(seed=seeds)
def test_the_rule_on_the_published_matrices_gives_the_float_engine(split, seed):
    rng = np.random.default_rng(seed)
    a, sensors = disguised_triangular(rng, [2, 2], unseen=1)
    if split == "shared":
        a, sensors = 0.5 * np.eye(5) + 0.05 * a, [np.eye(5)[:3], np.eye(5)[3:]]
    graphs = jointly_connected(rng, 4, 1, 5)
    scenario = freshmote.Scenario.from_arrays(
        a,
        named([*sensors, None, None]),
        period=1,
        range=rng.uniform(4, 6, 5),
        x0=1,
        noise=0.02,
        sensor_noise=0.05,
        links=schedule(graphs),
        observer={"split": split, "start": "steady"},
    )
    design = freshmote.design(scenario).to_dict()
    result = freshmote.run(scenario, rounds=15, engine="float")
    readings = [np.split(row, [len(sensors[0])]) for row in result.readings]
    estimates, ages = paper.observe(design, scenario.nodes, graphs, readings, 15)
    assert np.allclose(result.estimates, estimates, atol=1e-9)
    assert np.array_equal(result.ages, np.nan_to_num(ages, nan=np.inf))
    w, t = np.array(design["W"]), np.array(design["T"])
    assert np.allclose(t @ w, np.eye(5), atol=1e-9)
    assert np.allclose(np.array(design["A"]) @ w, w @ a, atol=1e-8)


def scenario(a, sensors, **more):
    return freshmote.Scenario.from_arrays(a, sensors, **{"period": 1, "range": 10, "x0": 1, **more})


def test_an_undetectable_plant_is_refused_with_its_mode_and_states():
    undetectable = scenario(np.diag([0.5, 1.25, 0.9]), {"a": [1, 0, 0]}, states=["p", "q", "r"])
    with pytest.raises(freshmote.DesignError, match=r'mode 1\.25 .* lives in "q"; add a sensor'):
        freshmote.design(undetectable)


def test_redundant_sensors_source_nothing_and_the_order_can_be_chosen():
    sensors = {"a": [[1, 0], [2, 0]], "b": [3, 0], "c": [1, 1], "d": [0, 0]}
    for order, sources in [([], ["a", "c"]), (["c"], ["c"]), (["b", "a", "c", "d"], ["b", "c"])]:
        made = scenario(np.diag([0.9, 0.8]), sensors, observer={"split": "cascade", "order": order})
        assert freshmote.design(made).sources == sources


@pytest.mark.parametrize("observer", [{}, {"gains": "deadbeat"}, {"gains": "rate", "rate": 0.5}])
@pytest.mark.parametrize(
    ("a", "c", "time"),
    [
        ([[1, 1], [0, -1]], [1, 0], "discrete"),
        (1, 1, "discrete"),
        ([[0, 0], [0, 0]], [1, 0], "discrete"),
        ([[0, 0], [0, 0]], np.eye(2, dtype=np.uint8), "continuous"),
        ([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [1, 0, 0], "discrete"),
        ([[0.5, 0.5], [0.5, 0.5]], [1, 0], "discrete"),
        ([[-1e7, 1e7], [0, -1e-3]], [1, 0], "continuous"),
    ],
    ids=["integers", "one state", "zero", "integrators", "nilpotent", "singular", "stiff"],
)
def test_awkward_plants_converge(a, c, time, observer):
    awkward = scenario(a, {"a": c, "b": None}, time=time, observer=observer)
    result = freshmote.run(awkward, rounds=60, engine="firmware")
    assert abs(result.estimates[-1] - result.truth[-1]).max() < 1e-5
