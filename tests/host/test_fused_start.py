"""The start of a fused split whose sources each see most of the plant, but faintly."""

import numpy as np
import pytest

import freshmote
from support.heated_bar import bar, central_deviations
from support.kalman import rms
from support.network import compiled

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")


def errors_of(result):
    return result.estimates - result.truth[:, None]


def test_the_start_keeps_near_a_central_kalman_filter():
    scenario, a, c = bar(12, [0, 3, 6, 9], links={"loss": 0.2})
    results = [freshmote.run(scenario, rounds=600, seed=seed, engine="fixed") for seed in range(4)]
    errors, best = (
        np.array([errors_of(result) for result in results]),
        central_deviations(a, c, 600),
    )
    # The settled blend alone has some 90 times the central filter's error in rounds 50 to 200.
    for first, end, bound in ((50, 100, 3), (100, 200, 2), (200, 600, 1.3)):
        assert rms(errors[:, first:end]) < bound * rms(best[first:end])
    assert (abs(errors) <= [2 * result.uncertainty for result in results]).mean() > 0.9
    assert {result.summary["verdict"] for result in results} == {"good"}


@pytest.mark.parametrize("engine", ["firmware", "micropython"])
def test_every_engine_takes_the_same_stages(engine):
    faults = [
        {"kind": "reboot", "node": "n1", "round": 0, "rounds": 9},
        {"kind": "reboot", "node": "n2", "round": 40, "rounds": 3},
        {"kind": "sensor", "node": "n0", "round": 70, "rounds": 40},
    ]
    scenario, *_ = bar(6, [0, 2, 4], links={"loss": 0.3}, fault=faults)
    assert freshmote.design(scenario).to_dict()["start_blends"] > 2
    real = freshmote.run(scenario, rounds=700, engine=engine)
    with compiled():
        fixed = freshmote.run(scenario, rounds=700, engine="fixed")
    assert np.array_equal(real.estimates, fixed.estimates, equal_nan=True)
    assert np.array_equal(real.uncertainty, fixed.uncertainty, equal_nan=True)
    if engine == "micropython":
        assert real.summary["allocated_bytes"] == 0


def test_a_board_that_has_room_for_only_some_stages_is_named_and_simulated_so():
    scenario, *_ = bar(16, [0, 4, 8, 12], node={"board": "esp32"}, observer={"max_frames": 1})
    design = freshmote.design(scenario)
    facts = design.to_dict()
    assert any(0 < node["start_blends"] < facts["start_blends"] for node in facts["nodes"])
    assert "cannot hold them all" in " ".join(str(design).split())
    real, fixed = (freshmote.run(scenario, rounds=60, engine=e) for e in ("firmware", "fixed"))
    assert np.array_equal(real.estimates, fixed.estimates)


def test_a_start_that_needs_no_blends_holds_none():
    steady, *_ = bar(6, [0, 2, 4], observer={"start": "steady"})
    all_sensed, *_ = bar(2, [0, 1])
    for scenario in (steady, all_sensed):
        assert freshmote.design(scenario).to_dict()["start_blends"] == 0


def test_error_bars_hold_after_a_start_that_is_cut_short():
    # So many patterns of gaps leave the schedule no room to follow any of them until it settles.
    scenario, *_ = bar(12, [0, 3, 6, 9], node={"missing": 0.6})
    result = freshmote.run(scenario, rounds=600, engine="fixed")
    assert (abs(errors_of(result)) <= 2 * result.uncertainty)[100:].mean() > 0.9
