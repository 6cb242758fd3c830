"""Under the current timing too, the integer engines have the same bits, and allocate nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import freshmote
from support.network import compiled
from support.plants import disguised_triangular, named

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")

ALIKE = ("saturated", "rms_error", "set_aside")


def assert_same_bits(ours, theirs):
    for name in ("ages", "estimates", "uncertainty"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)
    assert [ours.summary[key] for key in ALIKE] == [theirs.summary[key] for key in ALIKE]


def on_every_engine(scenario, **given):
    def run(engine):
        return freshmote.run(scenario, engine=engine, **given)

    firmware, real = run("firmware"), run("micropython")
    assert_same_bits(firmware, real)
    assert real.summary["allocated_bytes"] == 0
    assert_same_bits(firmware, run("fixed"))
    with compiled():
        assert_same_bits(firmware, run("fixed"))


def faults(rng, nodes, kinds=("reboot", "reboot", "reboot", "sensor", "radio")):
    """The first is a late start."""
    rounds = [0, *rng.integers(25, size=len(kinds) - 1)]
    return [
        {"kind": kind, "node": f"n{rng.integers(nodes)}", "round": k, "rounds": rng.integers(1, 9)}
        for kind, k in zip(kinds, rounds, strict=True)
    ]


def eventful(seed, split, passes):
    rng = np.random.default_rng(seed)
    a, sensors = disguised_triangular(rng, (2, 1, 2), [1, 2, 1], unseen=int(rng.integers(2)))
    if split == "shared":
        a, sensors = 0.6 * np.eye(len(a)) + 0.05 * a, np.array_split(np.eye(len(a)), 3)
    extras = {
        "every": {"n0": 3},
        "missing": {"n1": 0.3},
        "valid": {"n2": [-0.05, np.inf]},
        "constant": np.full(len(a), 0.001),
        "inputs": [{"name": "u", "node": "n3", "B": rng.normal(size=len(a)) / 20, "range": 1}],
    }
    observer = {"split": split, "max_age": 4, "timing": "current", "passes": passes}
    observer |= some_of(rng, {"gate": 2.5, "start": "steady"})
    return freshmote.Scenario.from_arrays(
        a,
        named([*sensors, None]),
        period=1,
        range=1,
        x0=rng.uniform(-1, 1, len(a)) * rng.choice([1, 1, 300]),
        noise=0.02,
        sensor_noise=0.01,
        links={"loss": 0.5} | some_of(rng, {"burst": 2, "shape": "line"}),
        observer=observer,
        faults=faults(rng, 4),
        **some_of(rng, extras),
    )


def some_of(rng, keys):
    return {key: value for key, value in keys.items() if rng.random() < 0.5}


@settings(max_examples=settings.default.max_examples // 2)
@given(st.integers(0, 10**6), st.sampled_from(["cascade", "fused", "shared"]), st.integers(1, 2))
def test_through_gaps_gates_inputs_faults_and_saturation(seed, split, passes):
    on_every_engine(eventful(seed, split, passes), rounds=40, seed=seed)


@pytest.mark.parametrize(("passes", "max_frames"), [(1, None), (2, None), (2, 1)])
def test_with_copies_that_span_frames_or_are_packed_into_one(passes, max_frames):
    observer = {"timing": "current", "passes": passes, "split": "cascade", "start": "steady"}
    scenario = freshmote.Scenario.from_arrays(
        np.roll(np.eye(63), 1, axis=1) * 0.9,
        named([None, np.eye(63)[::7], None]),
        period=1,
        range=1,
        noise=0.01,
        sensor_noise=0.01,
        links={"loss": 0.4},
        observer=observer | ({"max_frames": max_frames} if max_frames else {}),
        faults=[{"kind": "reboot", "node": "n1", "round": 6, "rounds": 2}],
    )
    design = freshmote.design(scenario).to_dict()
    assert (design["frames"], design["word_bits"]) == ((1, 16) if max_frames else (2, 32))
    on_every_engine(scenario, rounds=14)


def test_on_the_pico_with_its_heap_locked(uf2):
    """Values past 2**30, of both signs, would allocate if any became a Python integer."""
    scenario = freshmote.Scenario.from_arrays(
        [[-0.999, 0.01], [0, 0.999]],
        named([[1, 0], [1, 1]]),
        period=1,
        range=1,
        x0=[2, -2],
        noise=0.01,
        sensor_noise=0.01,
        observer={"split": "fused", "timing": "current", "passes": 2, "gate": 4},
        links={"loss": 0.3},
        faults=[{"kind": "reboot", "node": "n1", "round": 5, "rounds": 2}],
    )
    pico = freshmote.run(scenario, rounds=14, engine="pico")
    assert_same_bits(pico, freshmote.run(scenario, rounds=14, engine="firmware"))
    predicted = max(n["cycles_per_round"] for n in freshmote.design(scenario).to_dict()["nodes"])
    assert predicted == pytest.approx(pico.summary["cycles_per_round"], rel=0.25)
