"""Faults that make a sensor read wrongly."""

import numpy as np
import pytest

import freshmote
from freshmote_sim.world import Misreadings

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")

FAULTS = [
    {"kind": "stuck", "node": "a", "row": 1, "round": 10, "rounds": 8},
    {"kind": "drift", "node": "a", "row": 2, "round": 12, "rounds": 10, "size": 0.05},
    {"kind": "sensor", "node": "a", "row": 1, "round": 9, "rounds": 2},
    {"kind": "bias", "node": "b", "round": 5, "size": -0.5},
    {"kind": "stuck", "node": "b", "round": 20, "rounds": 3, "value": 0},
]


def settings(faults):
    return {
        "period": 2,
        "plant": {
            "time": "discrete",
            "A": [[0.9, 0], [0, 0.8]],
            "range": 9,
            "noise": 0.2,
            "offset": 3,
        },
        "node": [
            {"name": "a", "C": [[1, 0], [0, 1]], "noise": 0.1},
            {"name": "b", "C": [[1, 1]], "noise": 0.1},
            {"name": "relay"},
        ],
        "fault": faults,
    }


def run(faults, **options):
    return freshmote.run(freshmote.Scenario(settings(faults)), rounds=30, **options)


def spoiled(sound):
    wrong = sound.copy()
    wrong[9:11, 0], wrong[11:18, 0] = np.nan, sound[8, 0]
    wrong[12:22, 1] += 0.1 * np.arange(10)
    wrong[5:, 2] -= 0.5
    wrong[20:23, 2] = 0
    return wrong


@pytest.mark.parametrize("engine", ["firmware", "float", "field"])
@pytest.mark.parametrize("is_replay", [False, True])
def test_each_kind_changes_just_its_readings(engine, is_replay):
    log = {"readings": run([]).readings} if is_replay else {}
    sound, faulty = (run(faults, engine=engine, **log) for faults in ([], FAULTS))
    np.testing.assert_allclose(faulty.readings, spoiled(sound.readings), atol=1e-4)
    assert abs(faulty.estimates - sound.estimates)[20:].max() > 0.1
    assert faulty.summary["faults"] == [{"rounds": 25} | fault for fault in FAULTS]


@pytest.mark.parametrize("length", [1, 4, 9, 10, 11])
def test_the_length_of_a_batch_changes_nothing(length):
    readings = np.random.default_rng(1).normal(size=(30, 3))
    expected = spoiled(readings)
    readings[9:11, 0] = np.nan
    misreadings = Misreadings(freshmote.Scenario(settings(FAULTS))._model.faults)
    for first in range(0, 30, length):
        misreadings.impose(first, readings[first : first + length])
    np.testing.assert_allclose(readings, expected)


def test_a_sensor_that_is_stuck_from_the_start_repeats_its_first_reading():
    first = run([]).readings[0, 2]
    assert (run([{"kind": "stuck", "node": "b", "round": 0}]).readings[:, 2] == first).all()


def test_a_replay_of_a_runs_own_readings_does_not_add_their_bias_again(here):
    first = run(FAULTS, out=here / "out")
    again = run(FAULTS, readings=here / "out" / "readings.csv")
    np.testing.assert_allclose(again.estimates, first.estimates, atol=1e-6)
    (here / "out" / "summary.json").unlink()
    with pytest.warns(freshmote.FreshmoteWarning, match="its bias is added to the log"):
        twice = run(FAULTS, readings=here / "out" / "readings.csv")
    assert twice.readings[-1, 2] == pytest.approx(first.readings[-1, 2] - 0.5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kind": "bias"}, "size: is missing"),
        ({"kind": "drift", "size": "fast"}, "size: .* write a finite number"),
        ({"kind": "stuck", "size": 1}, 'size: has no meaning unless kind is "bias" or "drift"'),
        ({"kind": "bias", "size": 1, "value": 1}, "value: has no meaning"),
        ({"kind": "stuck", "value": float("nan")}, "value: .* finite"),
        ({"kind": "radio", "row": 1}, "row: has no meaning"),
        ({"kind": "stuck", "row": 0}, "row: is 0; .* from 1 to 2"),
        ({"kind": "sensor", "row": 3}, "row: is 3; .* from 1 to 2"),
        ({"kind": "stuck", "node": "relay"}, 'node: "relay" has no sensor'),
    ],
)
def test_a_wrong_fault_is_refused(keys, message):
    with pytest.raises(freshmote.InputError, match=f"fault 1: {message}"):
        freshmote.Scenario(settings([{"node": "a", "round": 1} | keys]))
