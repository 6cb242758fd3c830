"""The field engine, and what it asks of the firmware, on plants that move."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import freshmote
from support.field import Field, either_timing
from support.kalman import rms
from support.shared import scenario_of

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
TURN = [[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]]


def turning(*faults, period=1, nodes=("source", "other", "third"), **tables):
    """0.3 rad a round at amplitude 5, so half a round's slip in time is an error of 0.75."""
    sensor = {"C": [1, 0], "noise": 0.02}
    return freshmote.Scenario(
        {
            "period": period,
            "plant": {"time": "discrete", "A": TURN, "range": 10, "x0": [5, 0], "noise": 0.002},
            "node": [{"name": name, **(sensor if name == "source" else {})} for name in nodes],
            "fault": list(faults),
            **tables,
        }
    )


def in_the_field(scenario, rounds, **more):
    result = freshmote.run(scenario, rounds=rounds, engine="field", **more)
    return result, abs(result.estimates - result.truth[:, None]).max(axis=2)


@either_timing
def test_drifting_motes_that_start_apart_do_as_well_as_in_lock_step(timing):
    tables = {"field": {"start": 100, "drift_ppm": 60}, "observer": {"timing": timing}}
    field, _ = in_the_field(scenario_of("rooms8", **tables), 150)
    lock_step = freshmote.run(scenario_of("rooms8", **tables), rounds=150, engine="fixed")
    assert timing == "predicted" or field.summary["field"]["delay_s"] < 0.1
    assert field.summary["rms_error"] == pytest.approx(lock_step.summary["rms_error"], rel=0.1)
    assert 0 < field.summary["field"]["skew_s"] < 0.1
    assert field.summary["field"]["pace"] == pytest.approx(1, abs=61e-6)
    assert field.summary["verdict"] == "good"


def test_motes_that_are_switched_on_together_hear_of_every_source_at_once():
    assert np.isfinite(in_the_field(scenario_of("rooms8"), 10)[0].ages[8:]).all()


def test_a_late_source_does_not_wait_for_a_copy_that_nobody_has():
    late = {"kind": "reboot", "node": "source", "round": 0, "rounds": 10}
    result, errors = in_the_field(turning(late, observer={"max_age": 50}), 30)
    assert errors[20:].max() < 0.1
    assert np.isinf(result.ages[:11, 1]).all()


STALL = {"kind": "stall", "node": "source", "round": 40, "rounds": 5}
DOUBLE = {"kind": "clock", "node": "third", "round": 0, "ppm": 1e6}


@pytest.mark.parametrize(
    "faults",
    [
        [STALL],
        [STALL, DOUBLE],
        [STALL, {**DOUBLE, "round": 20, "rounds": 10}],
        [{**DOUBLE, "ppm": 50_000}],
        [{**DOUBLE, "ppm": -300_000}],
        [{**STALL, "kind": "reboot"}],
    ],
    ids=["stall", "and a double clock", "for a while", "5% fast", "30% slow", "reboot"],
)
@either_timing
def test_one_motes_trouble_does_not_reach_anothers_estimate(faults, timing):
    result, errors = in_the_field(turning(*faults, observer={"timing": timing}), 80)
    field = result.summary["field"]
    assert errors[25:, 1].max() < 0.1
    assert field["pace"] == pytest.approx(1, abs=0.02)
    assert (field["nodes"][0]["gave_up"].get("missed rounds", 0) >= 4) == (STALL in faults)
    has_wrong_clock = any(fault["kind"] == "clock" for fault in faults)
    assert bool(field["nodes"][2]["clock_doubted_rounds"]) == has_wrong_clock


def test_a_stall_past_the_watchdogs_time_is_a_restart():
    result, errors = in_the_field(turning(STALL, period=10), 60)
    assert [node["restarts"] for node in result.summary["field"]["nodes"]] == [1, 0, 0]
    assert errors[25:, 1].max() < 0.1


def test_an_access_point_that_holds_frames_past_their_round_is_seen():
    def late_frames(beacon_ms):
        scenario = turning(period=0.2, radio={"ssid": "lab"}, field={"beacon_ms": beacon_ms})
        return in_the_field(scenario, 40)[0].summary["field"]["gave_up"].get("late frames", 0)

    assert (late_frames(0), late_frames(307.2) > 40) == (0, True)


def test_senders_that_cannot_hear_each_other_collide():
    def collisions(edges):
        scenario = turning(period=0.004, nodes=["source", *"abcde"], links={"edges": edges})
        return in_the_field(scenario, 30)[0].summary["field"]["collisions"]

    star = [[leaf, "e"] for leaf in ("source", *"abcd")] + [["e", leaf] for leaf in "abcd"]
    assert collisions(star) > max(10, 1.5 * collisions(None) / 5)  # there, five hear each frame


@either_timing
def test_an_app_closes_the_loop_and_its_exception_is_shown(here, timing):
    (here / "laws").mkdir()
    (here / "laws/limits.py").write_text("MOST = 5")
    (here / "laws/heater.py").write_text(
        "from . import limits\nclip = lambda u: max(-limits.MOST, min(limits.MOST, u))"
    )
    (here / "control.py").write_text(
        "def on_round(estimate):\n"
        "    import laws.heater as h\n"
        "    estimate.set_input('heat', h.clip(3 * (4 - estimate.value('room'))))\n"
        "    if estimate.round == 30:\n"
        "        raise ValueError('too warm')\n"
    )
    scenario = freshmote.Scenario(
        {
            "period": 1,
            "plant": {
                "time": "discrete",
                "A": [[1]],
                "states": ["room"],
                "range": 9,
                "noise": 0.01,
            },
            "node": [{"name": "a", "C": [1], "noise": 0.02}, {"name": "b", "app": "control.py"}],
            "observer": {"timing": timing},
            "input": [{"name": "heat", "node": "b", "B": [0.05], "range": 5, "change": 0.3}],
        }
    )
    result, errors = in_the_field(scenario, 80)
    assert result.truth[60:, 0] == pytest.approx(4, abs=0.15)
    assert rms(errors[60:]) < 0.2
    said = result.summary["field"]["nodes"][1]["errors"]
    assert said == ["control.py, line 5: ValueError: too warm"]


def test_a_seed_gives_one_run_and_a_replay_needs_no_plant(fresh_designs):
    scenario = turning(links={"loss": 0.3}, field={"start": 3})
    first, again, other = (in_the_field(scenario, 20, seed=seed)[0] for seed in (1, 1, 2))
    assert np.array_equal(first.estimates, again.estimates, equal_nan=True)
    assert not np.array_equal(first.estimates, other.estimates, equal_nan=True)
    replay = freshmote.run(turning(), readings=first.truth[:, 0], engine="field")
    assert replay.estimates[-1, 1] == pytest.approx(first.truth[-1], abs=0.1)


@given(st.integers(0, 10**6))
@example(730)  # a mote reboots and stalls, while frames of a round long gone wait in its queue
def test_no_copy_is_held_as_fresher_than_it_is_and_all_recover(seed):
    """Each sensor reads the time, so an estimate says when the newest reading in it was taken."""
    rng, scale = np.random.default_rng(seed), 0.1
    field = Field(4, period=1, timing=["predicted", "current"][seed % 2])
    side, slack = np.zeros(4, int), [1.4, 0.4][seed % 2]
    field.reaches = lambda s, r: side[s] == side[r] and field.rng.random() > 0.1

    def run(seconds):
        for _ in range(int(seconds * 20)):
            field.readings[:] = scale * (field.now + 0.05)
            field.run(0.05)
            for node, station in field.stations.items():
                is_fresh = station.read_outs and field.now - 0.05 < station.read_outs[-1][0]
                if is_fresh and field.now - 0.1 < station.log[-1][0]:  # not after a stall
                    real = field.now - field.estimate(node) / scale
                    is_read = np.array(
                        [station.mote.observer.uncertainty_index(j) != 1 for j in range(4)]
                    )
                    assert (real < np.add(station.read_outs[-1][1], slack))[is_read].all()

    for node in rng.permutation(4).tolist():
        field.switch_on(node, rng.uniform(-100, 100))
        run(rng.uniform(0, 3))
    for _ in range(6):
        node, kind = int(rng.integers(4)), rng.integers(4)
        if kind == 0:
            field.stations[node].stall(rng.uniform(0, 7))
        elif kind == 1:
            field.switch_on(node, rng.uniform(-100, 100))
        elif kind == 2:
            side[:] = rng.integers(2, size=4)
        else:
            field.stations[node].set_clock_error(rng.uniform(0, 50_000))
        run(rng.uniform(0, 6))
    side[:] = 0
    for station in field.stations.values():
        station.set_clock_error(0)
    run(40)
    assert len({station.log[-1][1] // 2 for station in field.stations.values()}) <= 2
    assert max(max(station.ages) for station in field.stations.values()) <= 4
