"""`design` on substates that span frames, and on the slots that frames must fit."""

import math
import warnings

import numpy as np
import pytest

from freshmote import FreshmoteWarning, Scenario, design

STATES = {1: 20, 2: 70, 5: 230}  # by frames
DECAY, NOISE = 0.97, 0.1


def ring_of(frames, **links):
    """One source reads every state of a plant that turns, and two motes only listen."""
    size = STATES[frames]
    turn = DECAY * np.array([[math.cos(0.3), math.sin(0.3)], [-math.sin(0.3), math.cos(0.3)]])
    return Scenario.from_arrays(
        np.kron(np.eye(size // 2), turn),
        {"a": np.eye(size), "b": None, "c": None},
        period=10,
        range=5,
        noise=NOISE,
        sensor_noise=0.001,
        links={"shape": "star", "loss": 0.3, **links},
        observer={"start": "steady"},
    )


def designed(scenario):
    with warnings.catch_warnings(record=True, action="always") as caught:
        made = design(scenario).to_dict()
    return made, [str(w.message) for w in caught if w.category is FreshmoteWarning]


def predicted(made):
    return math.sqrt(np.mean([state["noise_error"] ** 2 for state in made["states"]]))


@pytest.mark.parametrize("frames", [1, 2, 5])
def test_the_error_and_max_age_are_those_of_whole_copies(frames):
    made, said = designed(ring_of(frames))
    assert made["frames"] == frames
    arrives = 0.7**frames
    ages = np.arange(1, 2000)
    variances = NOISE**2 * (1 - DECAY ** (2 * ages + 2)) / (1 - DECAY**2)
    listener = (arrives * (1 - arrives) ** (ages - 1)) @ variances
    assert predicted(made) == pytest.approx(math.sqrt((NOISE**2 + 2 * listener) / 3), rel=0.04)
    assert made["max_age"] == math.ceil(math.log(1e-6 / 2) / math.log(1 - arrives))
    assert any(f"a's takes {frames}" in warning for warning in said) == (frames > 1)


@pytest.mark.parametrize("links", [{"burst": 3}, {"loss": 0}])
def test_links_that_keep_a_rounds_frames_together_need_no_warning(links):
    made, said = designed(ring_of(2, **links))
    assert (made["frames_lost_apart"], said) == ({}, [])


@pytest.mark.parametrize(
    ("board", "period", "fits"),
    [("esp32", 0.05, False), ("esp32", 0.2, True), ("pico", 0.05, True)],
)
def test_a_slot_must_hold_a_nodes_frames(board, period, fits):
    nodes = [{"name": f"n{at}", "board": board} for at in range(100)]  # slots of 312 us at 0.05 s
    nodes[0]["C"] = [1]
    plant = {"time": "discrete", "A": [[0.9]], "range": 5}
    settings = {"period": period, "plant": plant, "node": nodes, "links": {"shape": "line"}}
    problem = design(Scenario(settings)).to_dict()["nodes"][1]["problem"]
    assert problem is None if fits else "slot of 312 us" in problem
