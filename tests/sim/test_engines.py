"""The engines agree: four bit for bit, and the float one to within rounding."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import freshmote
from support.network import compiled
from support.plants import disguised_triangular, named
from support.shared import ALL, example, scenario_of, settings_of

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")


def same_bits(a, b):
    return (
        np.array_equal(a.estimates, b.estimates, equal_nan=True)
        and np.array_equal(a.ages, b.ages, equal_nan=True)
        and all(a.summary[key] == b.summary[key] for key in ("saturated", "rms_error"))
    )


def test_the_papers_example_is_exact_from_round_3():
    result = freshmote.run(example("paper"), rounds=21, engine="firmware")
    errors = abs(result.estimates[:, :, 0] - 2.0 ** np.arange(21)[:, None]).max(axis=1)
    assert errors[3:].max() == 0
    assert errors[1] > 0
    assert result.summary["saturated"] == 0


@pytest.mark.parametrize(("rule", "growth"), [("uniform", (1 + 5**0.5) / 2), ("tree", 2.0)])
def test_the_papers_baselines_diverge(rule, growth):
    result = freshmote.run(example("paper"), rounds=40, rule=rule)
    errors = abs(result.estimates[:, :, 0] - result.truth).max(axis=1)
    assert (errors[38] / errors[28]) ** 0.1 == pytest.approx(growth, rel=1e-4)


UNSEEN_MODES = {"jet_engine": 6, "vehicles": 1, "hospital": 0}
SPLITS = [
    (name, split)
    for name in ALL
    for split in ("cascade", "fused", "shared")
    if split != "shared" or name not in ("frame6", "hospital", "jet_engine")
]


@pytest.mark.parametrize(("name", "split"), SPLITS)
@pytest.mark.thorough("hospital-fused", "jet_engine", "vehicles")
def test_real_plants_stay_near_float_with_the_same_bits_on_micropython(name, split):
    scenario = scenario_of(name, observer={**settings_of(name).get("observer", {}), "split": split})
    rounds = 20 if name == "paper" else 500
    fixed, floats = (freshmote.run(scenario, rounds=rounds, engine=e) for e in ("fixed", "float"))
    assert abs((fixed.estimates - floats.estimates) / scenario._model.range).max() < 1e-5
    assert (fixed.summary["saturated"], fixed.summary["left_range"]) == (0, None)
    real = freshmote.run(scenario, rounds=min(rounds, 30), engine="micropython")
    assert np.array_equal(real.estimates, fixed.estimates[:30])
    assert real.summary["allocated_bytes"] == 0
    if name in UNSEEN_MODES and split != "shared":
        layout = freshmote.design(scenario)._choice.chosen.layout
        assert len(layout.a[layout.unseen]) == UNSEEN_MODES[name]


def eventful(seed, split, states=(2, 1, 2)):
    """Faults of every kind, bursts, and a start far enough out of range to saturate."""
    rng = np.random.default_rng(seed)
    a, sensors = disguised_triangular(rng, states, [1, 2, 1], unseen=int(rng.integers(2)))
    if split == "shared":
        a, sensors = 0.6 * np.eye(len(a)) + 0.05 * a, np.array_split(np.eye(len(a)), 3)
    faults = [
        {
            "kind": kind,
            "node": f"n{rng.integers(4)}",
            "round": rng.integers(20),
            "rounds": rng.integers(1, 12),
        }
        for kind in ("reboot", "reboot", "sensor", "radio")
    ]
    return freshmote.Scenario.from_arrays(
        a,
        named([*sensors, None]),
        period=1,
        range=1,
        x0=rng.uniform(-1, 1, len(a)) * rng.choice([1, 300]),
        noise=0.02,
        sensor_noise=0.01,
        links={"loss": 0.5, "burst": 2},
        observer={"split": split, "max_age": 4},
        faults=faults,
    )


@given(st.integers(0, 10**6), st.sampled_from(["cascade", "fused", "shared"]))
def test_fixed_has_the_firmwares_bits_through_faults_and_saturation(seed, split):
    scenario = eventful(seed, split)
    firmware = freshmote.run(scenario, rounds=40, seed=seed, engine="firmware")
    assert same_bits(firmware, freshmote.run(scenario, rounds=40, seed=seed, engine="fixed"))
    with compiled():
        assert same_bits(firmware, freshmote.run(scenario, rounds=40, seed=seed, engine="fixed"))
        floats = freshmote.run(scenario, rounds=40, seed=seed, engine="float")
    assert np.array_equal(floats.ages, firmware.ages, equal_nan=True)
    assert np.array_equal(floats.truth, firmware.truth)
    if not firmware.summary["saturated"]:
        assert np.nanmax(abs(floats.estimates - firmware.estimates)) < 1e-5


def saturating(split):
    cases = (eventful(seed, split) for seed in range(50))
    return next(s for s in cases if freshmote.run(s, rounds=5, engine="fixed").summary["saturated"])


def test_a_thousand_rounds_on_micropython_allocate_nothing():
    scenario = saturating("fused")
    real = freshmote.run(scenario, rounds=1000, engine="micropython")
    assert real.summary["allocated_bytes"] == 0
    assert same_bits(real, freshmote.run(scenario, rounds=1000, engine="fixed"))


def test_substates_that_span_frames_allocate_nothing_either():
    a, c = np.roll(np.eye(70), 1, axis=1) * 0.9, np.eye(70)[::7]
    scenario = freshmote.Scenario.from_arrays(
        a, named([c, None, None]), period=1, range=1, noise=0.01
    )
    real = freshmote.run(scenario, rounds=10, engine="micropython")
    assert real.summary["allocated_bytes"] == 0
    assert same_bits(real, freshmote.run(scenario, rounds=10, engine="fixed"))


@pytest.mark.thorough
def test_the_pico_has_the_same_bits_with_its_heap_locked(uf2):
    """Values past 2**30, of both signs, would allocate if any became a Python integer."""
    a = [[-0.999, 0.01], [0, 0.999]]
    faults = [{"kind": "reboot", "node": "n1", "round": 20, "rounds": 3}]
    scenario = freshmote.Scenario.from_arrays(
        a,
        named([[1, 0], [1, 1]]),
        period=1,
        range=1,
        x0=[9, -9],
        noise=0.01,
        sensor_noise=0.01,
        observer={"split": "fused"},
        links={"loss": 0.2},
        faults=faults,
    )
    pico = freshmote.run(scenario, rounds=100, engine="pico")
    assert same_bits(pico, freshmote.run(scenario, rounds=100, engine="firmware"))
    assert pico.summary["saturated"] > 0
    predicted = max(n["cycles_per_round"] for n in freshmote.design(scenario).to_dict()["nodes"])
    assert predicted == pytest.approx(pico.summary["cycles_per_round"], rel=0.25)


def test_a_run_is_the_start_of_any_longer_one():
    short, long = (
        freshmote.run(example("rooms"), rounds=r, seed=3, engine="fixed") for r in (50, 9000)
    )
    assert np.array_equal(short.estimates, long.estimates[:50])
    assert np.array_equal(short.truth, long.truth[:50])


def test_the_truth_follows_the_plant_with_the_stated_noises():
    scenario = example("rooms")
    result = freshmote.run(scenario, rounds=9000, engine="fixed")
    x = result.truth - 19
    assert result.truth[0].tolist() == [25, 21, 18, 15]
    assert (x[1:] - x[:-1] @ scenario.A.T).std(axis=0) == pytest.approx([0.05] * 4, rel=0.03)
    assert (result.readings - result.truth).std(axis=0) == pytest.approx([0.1] * 4, rel=0.03)
