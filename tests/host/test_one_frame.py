"""observer.max_frames: 16-bit words, and only the modes that the blend needs."""

import numpy as np
import pytest
import scipy.linalg

import freshmote
from freshmote._design.maths import modes
from support.kalman import limit_and_error, rms
from support.shared import on_boards

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
ONE = {"max_frames": 1}


def springs(masses=9, sensors=7, noise=0.01, **tables):
    """A lightly damped chain, of which every sensor sees every mode."""
    stiffness = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    stiffness += np.diag(np.linspace(0, 1, masses))
    a = np.block([[0 * stiffness, np.eye(masses)], [-stiffness, -0.05 * np.eye(masses)]])
    plant = {"time": "continuous", "A": a, "range": 1, "noise": noise, "x0": [0.1] * 2 * masses}
    nodes = [
        {"name": f"m{i}", "C": np.eye(2 * masses)[i], "noise": noise} for i in range(sensors)
    ] + [{"name": "display"}]
    links = {"kind": "random", "shape": "ring", "loss": 0.2}
    settings = {"period": 0.3, "plant": plant, "node": nodes, "links": links, "observer": ONE}
    return freshmote.Scenario(settings | tables)


@pytest.mark.parametrize(
    ("name", "bound"), [("frame6", 1.06), ("jet_engine", 1.05), ("hospital", 1.15)]
)
@pytest.mark.thorough("hospital", "jet_engine")
def test_one_frame_is_near_the_information_limit_and_fits_an_esp32s_ram(name, bound, tmp_path):
    limit, error, _ = limit_and_error(name, "auto", tmp_path, **ONE)
    assert 0.99 < error / limit < bound
    facts = freshmote.design(on_boards(name, "esp32", observer=ONE)).to_dict()
    assert (facts["frames"], facts["word_bits"]) == (1, 16)
    assert max(node["ram_bytes"] for node in facts["nodes"]) <= 0.85 * 110_000
    assert rms([s["noise_error"] / s["range"] for s in facts["states"]]) < bound * limit * 1.03


def test_named_boards_get_a_packed_design_unasked():
    facts = freshmote.design(on_boards("frame6", "esp32", period=0.03)).to_dict()
    assert (facts["split"], facts["frames"]) == ("fused", 1)


FAULTS = [
    {"kind": "reboot", "node": "m1", "round": 12, "rounds": 3},
    {"kind": "sensor", "node": "m2", "round": 5, "rounds": 6},
    {"kind": "radio", "node": "m3", "round": 8, "rounds": 15},
]


@pytest.mark.parametrize(
    ("masses", "split", "frames", "engine"),
    [
        (9, "fused", 1, "micropython"),
        (30, "cascade", 1, "firmware"),
        (60, "cascade", 2, "firmware"),
    ],
)
def test_every_engine_has_the_same_bits_through_faults(masses, split, frames, engine):
    sensors, faults = (7, FAULTS) if split == "fused" else (1, [FAULTS[0] | {"node": "m0"}])
    observer = {"split": split, "max_frames": frames}
    scenario = springs(masses, sensors, observer=observer, fault=faults)
    facts = freshmote.design(scenario).to_dict()
    assert (facts["frames"], facts["word_bits"]) == (frames, 16)
    fixed, other = (freshmote.run(scenario, rounds=30, engine=e) for e in ("fixed", engine))
    assert np.array_equal(fixed.estimates, other.estimates, equal_nan=True)
    assert np.array_equal(fixed.ages, other.ages, equal_nan=True)
    assert other.summary.get("allocated_bytes", 0) == 0


def test_a_baseline_runs_a_packed_design():
    """Where all hear all, the tree's parent is the source, whose copy is also the freshest."""
    scenario = springs(links={"loss": 0}, observer=ONE | {"split": "fused", "start": "steady"})
    parts = freshmote.design(scenario).to_dict()["substates"]
    assert any(part["sent"] < part["size"] for part in parts)
    ours, tree = (
        freshmote.run(scenario, rounds=30, engine="float", rule=rule).estimates
        for rule in ("freshest", "tree")
    )
    assert tree == pytest.approx(ours, abs=1e-6)


def test_rounding_is_within_its_bound_and_the_error_bars_hold():
    facts = freshmote.design(springs()).to_dict()
    assert sum(s["sent"] for s in facts["substates"]) < sum(s["size"] for s in facts["substates"])
    fixed, exact = (freshmote.run(springs(), rounds=600, engine=e) for e in ("fixed", "float"))
    worst = abs(fixed.estimates - exact.estimates).max(axis=(0, 1))
    assert (worst > 1e-6).all() and (worst < [s["rounding_bound"] for s in facts["states"]]).all()
    errors = (fixed.estimates - fixed.truth[:, None]) / fixed.uncertainty
    assert (abs(errors[100:]) < 2).mean() == pytest.approx(0.954, abs=0.02)


@pytest.mark.parametrize("kind", ["reboot", "radio"])
def test_a_mote_that_was_away_for_1000_rounds_is_back_to_calm_after_100(kind):
    away = [{"kind": kind, "node": "m2", "round": 50, "rounds": 1000}]
    runs = [freshmote.run(springs(fault=f), rounds=1250, engine="fixed") for f in (away, [])]
    after, calm = (rms((run.estimates[:, 2] - run.truth)[1150:]) for run in runs)
    assert after < 1.1 * calm


def test_words_stay_whole_where_16_bits_would_show():
    quiet = springs(noise=1e-5)
    facts = freshmote.design(quiet).to_dict()
    assert (facts["frames"], facts["word_bits"]) == (1, 32)
    assert "16-bit words are too coarse" in str(freshmote.design(quiet))


def test_a_limit_that_no_design_meets_is_refused_with_the_least_that_would_do():
    with pytest.raises(freshmote.DesignError, match=r"observer\.max_frames: is 1.*raise it to 2"):
        freshmote.design(springs(masses=60, sensors=1))


def test_modes_that_cannot_be_told_apart_stay_together():
    turn = 0.9 * np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    blocks = scipy.linalg.block_diag([[1, 1, 0], [0, 1, 1], [0, 0, 1]], turn, [[0.5]])
    disguise = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    a = disguise @ blocks @ disguise.T
    found = modes.separate(a)
    assert sorted(map(len, found)) == [1, 2, 3]
    for rows in found:
        assert rows @ a == pytest.approx(rows @ a @ rows.T @ rows, abs=1e-11)
