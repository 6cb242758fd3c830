"""Motes that judge their own sensors: what they find, and what they must leave alone."""

import tomllib

import numpy as np
import pytest

import freshmote
from freshmote_fw.formats import OK, OUTVOTED, SILENT, STUCK, SUSPECT
from support.desk import bundle_of, write_scenario
from support.diagnosis import FAULTS, FIRST, LENGTH, NOISE, diagnosed, outcome_of, redundant
from support.kalman import rms
from support.plants import random_model
from support.shared import scenario_of, shared_file

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
END = FIRST + LENGTH
LOSSY_LINE = {"shape": "line", "loss": 0.3}


@pytest.mark.parametrize(
    "settings",
    [
        *(pytest.param(redundant(fault=fault), id=fault) for fault in FAULTS),
        pytest.param(redundant("mass on a spring", fault="drifts", gate=4), id="spring"),
        pytest.param(redundant("two quantities", fault="reads zero"), id="one of a mote's two"),
        pytest.param(redundant(fault="jumps", links=LOSSY_LINE), id="line"),
        pytest.param(redundant(motes=6, fault="reads zero"), id="six motes"),
    ],
)
def test_a_wrong_sensor_is_named_done_without_and_taken_back(settings):
    outcome = outcome_of(settings)
    assert outcome.delay <= 30
    assert outcome.others_left_out == 0
    assert outcome.over_told <= 1.5
    assert outcome.recovery <= 100


def test_every_mote_learns_of_it_in_the_papers_round_too():
    run = diagnosed(redundant(fault="jumps", links=LOSSY_LINE, timing="predicted"))
    assert (run.known[:FIRST] == OK).all()
    assert (run.known[FIRST + 40 : END] == [OUTVOTED, OK, OK]).all()
    assert (run.known[END + 100 :] == OK).all()


@pytest.mark.parametrize("fault", ["jumps", "drifts"])
def test_of_two_that_disagree_both_are_suspect_and_neither_is_left_out(fault):
    run = diagnosed(redundant(motes=2, fault=fault))
    assert (run.health[FIRST + 130 : END] == SUSPECT).all()
    assert not run.is_left_out.any()
    assert (run.health[END + 100 :] == OK).all()


def test_a_lone_sensor_is_named_when_it_sticks_or_falls_silent():
    settings = redundant(motes=1, fault="sticks", links={"loss": 0})
    assert (diagnosed(settings).health[FIRST + 30 : END] == STUCK).all()
    settings["fault"][0]["kind"] = "sensor"
    health = diagnosed(settings).health
    assert (health[FIRST + 30 : END] == SILENT).all()
    assert (health[END:] == OK).all()


def test_stated_gaps_are_no_silence_and_a_slow_sensor_is_still_outvoted():
    settings = redundant(fault="jumps")
    settings["node"][0]["every"], settings["node"][1]["missing"] = 5, 0.5
    health = diagnosed(settings).health
    assert (health[:FIRST] == OK).all()
    assert (health[FIRST + 100 : END] == [OUTVOTED, OK, OK]).all()


def test_sensors_of_one_thing_are_compared_in_any_units():
    settings = redundant(fault="jumps")
    settings["node"][1] |= {"C": [1.8], "intercept": 32, "noise": 1.8 * NOISE}
    settings["node"][2] |= {"C": [-1000], "noise": 1000 * NOISE}
    health = diagnosed(settings).health
    assert (health[:FIRST] == OK).all()
    assert (health[FIRST + 30 : END] == [OUTVOTED, OK, OK]).all()


@pytest.mark.parametrize("gate", [{}, {"gate": 4}])
def test_a_step_that_all_sensors_see_is_followed_and_blames_nobody(gate):
    settings = redundant(**gate)
    calm = diagnosed(settings)
    step = 3.0 * (np.arange(len(calm.truth)) >= FIRST)[:, None]
    run = diagnosed(settings, readings=calm.readings + step)
    assert not run.is_left_out.any()
    assert (run.health[FIRST + 30 :] == OK).all()
    assert rms((run.estimates[:, :, 0] - calm.truth - step)[FIRST + 30 :]) < NOISE


@pytest.mark.parametrize("motes", [1, 3])
def test_a_quiet_room_read_in_coarse_steps_is_not_stuck(motes):
    settings = redundant(motes=motes, links={"loss": 0})
    settings["plant"]["noise"] = 0.002
    for node in settings["node"]:
        node["noise"] = 0.025
    rng = np.random.default_rng(0)
    room = np.cumsum(rng.normal(0, 0.001, (4000, 1)), axis=0)
    readings = np.round(16 * (room + rng.normal(0, 0.002, (4000, motes)))) / 16
    changes = np.flatnonzero(np.r_[1, np.diff(readings[:, 0]), 1])
    assert np.diff(changes).max() > 500
    assert (diagnosed(settings, readings=readings).health == OK).all()


@pytest.mark.parametrize(
    ("case", "healths"),
    [
        ("zero-after-failure", [STUCK, OK, OK]),
        ("repeats-last-value", [STUCK, OK, OK]),
        ("slow-drift", [OUTVOTED, OK, OK]),
        ("real-step", [OK, OK, OK]),
        ("quiet-and-coarse", [OK, OK, OK]),
    ],
)
def test_the_tanks_of_the_shared_cases_keep_their_error(case, healths):
    folder = shared_file(f"cases/health/{case}")
    settings = tomllib.loads((folder / "scenario.toml").read_text())
    settings["observer"]["diagnose"] = True
    run = diagnosed(settings, readings=folder / "readings.csv")
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)[:, -1:]
    assert (run.health[:FIRST] == OK).all()
    assert (run.health[250:] == healths).all()
    assert rms((run.estimates[:, :, 0] - truth)[250:]) < 0.11


@pytest.mark.parametrize("plant", ["rooms8", "chemical_plant", 0, 1, 2, 3])
def test_with_no_fault_it_blames_nobody_and_costs_no_accuracy(plant):
    def scenario(**observer):
        if isinstance(plant, str):
            return scenario_of(plant, observer={"timing": "current", **observer})
        arrays = random_model(np.random.default_rng(plant))
        return freshmote.Scenario.from_arrays(**arrays, observer=observer)

    run = diagnosed(scenario(diagnose=True), 1500)
    plain = freshmote.run(scenario(), rounds=1500, engine="fixed")
    assert (run.health == OK).mean() >= 0.995
    with_it, without = ((one.estimates - one.truth[:, None])[300:] for one in (run, plain))
    assert rms(with_it / without.std(axis=(0, 1))) < 1.02 * rms(without / without.std(axis=(0, 1)))


def eventful(timing):
    settings = redundant("two quantities", timing=timing, gate=4, links={"loss": 0.3})
    settings["node"] += [{"name": "no sensor"}]
    settings["fault"] = [
        {"kind": "stuck", "node": "m0", "row": 1, "value": 20, "round": 4, "rounds": 14},
        {"kind": "bias", "node": "m1", "row": 2, "size": -2, "round": 8, "rounds": 12},
        {"kind": "reboot", "node": "m2", "round": 24, "rounds": 3},
        {"kind": "sensor", "node": "m1", "round": 30, "rounds": 15},
        {"kind": "bias", "node": "m0", "row": 2, "size": 1, "round": 40},
    ]
    return settings


@pytest.mark.parametrize(
    ("timing", "engine"),
    [("predicted", "firmware"), ("predicted", "micropython"), ("current", "micropython")],
)
def test_the_firmware_has_the_fast_engines_bits_and_allocates_nothing(timing, engine):
    fast, real = (diagnosed(eventful(timing), 60, engine=one) for one in ("fixed", engine))
    assert {*fast.known.ravel()} == {OK, SILENT, STUCK, OUTVOTED, SUSPECT}
    assert np.array_equal(real.estimates, fast.estimates, equal_nan=True)
    is_on = ~np.isnan(fast.estimates[..., 0])
    assert np.array_equal(real.known[is_on], fast.known[is_on])
    assert real.summary.get("allocated_bytes", 0) == 0


def test_so_does_the_emulated_pico(uf2):
    settings = redundant(motes=1, fault="reads zero", links={"loss": 0})
    settings["node"] = [{"name": "m0", "C": [[1]] * 3, "noise": NOISE}, {"name": "m1"}]
    settings["fault"][0]["round"] = 2
    fast, pico = (diagnosed(settings, 9, engine=one) for one in ("fixed", "pico"))
    assert {*pico.known[:, 1, 0]} == {OK, OUTVOTED}
    assert np.array_equal(pico.estimates, fast.estimates)
    assert np.array_equal(pico.known, fast.known)


def test_motes_in_the_field_outvote_a_sensor():
    settings = redundant(fault="jumps") | {"period": 1}
    settings["fault"][0] |= {"round": 30, "rounds": 40}
    run = diagnosed(settings, 110, engine="field")
    assert (run.known[10:30] == OK).all()
    assert (run.known[45:70] == [OUTVOTED, OK, OK]).all()
    assert (run.known[100:] == OK).all()
    assert rms((run.estimates - run.truth[:, None])[45:70]) < NOISE


def test_rooms8_still_takes_one_frame():
    scenario = scenario_of("rooms8", observer={"timing": "current", "diagnose": True})
    assert freshmote.design(scenario).to_dict()["frames"] == 1


def test_a_board_carries_no_diagnosis_unless_it_is_asked_for(here):
    write_scenario(here)
    carried = bundle_of("s.toml", 0, "pico", "armv6m").files
    assert not [
        path for path in carried if "diagnosis" in path or "report_" in path or "reports" in path
    ]


def test_a_design_says_what_each_failure_would_come_to():
    settings = redundant("two quantities")
    settings["plant"] |= {"A": np.diag([0.999, 0.999, 0.999, 0.3]), "noise": 0.05}
    rows = [[0, 1], [0, 1, 2], [0, 3]]
    for node, own in zip(settings["node"], rows, strict=True):
        node["C"] = np.eye(4)[own]
    design = freshmote.design(freshmote.Scenario(settings))
    found = {one["sensor"]: one["can_be"] for one in design.to_dict()["diagnosis"]["sensors"]}
    assert found == {
        **dict.fromkeys(["m0.1", "m1.1", "m2.1"], "outvoted"),
        **dict.fromkeys(["m0.2", "m1.2"], "noticed"),
        "m1.3": "neither",  # the model takes a lasting bias for the state's own movement
        "m2.2": "noticed",  # this state cannot stay away from zero
    }
    assert "one more sensor of the same thing would outvote it" in " ".join(str(design).split())


def test_a_mote_that_hears_nobody_is_not_said_to_be_outvoted():
    settings = redundant(links={"edges": [["m0", "m1"], ["m1", "m2"], ["m2", "m1"]]})
    sensors = freshmote.design(freshmote.Scenario(settings)).to_dict()["diagnosis"]["sensors"]
    assert [one["peers"] for one in sensors] == [[], ["m2.1"], ["m1.1"]]


def test_what_cannot_be_diagnosed_is_refused():
    with pytest.raises(freshmote.InputError, match=r'observer\.diagnose: needs gains = "kalman"'):
        freshmote.Scenario(redundant(timing="predicted", gains="deadbeat"))
    settings = redundant(motes=1, links={"loss": 0})
    settings["node"][0]["C"] = [[1]] * 30
    with pytest.raises(freshmote.DesignError, match="spread them over more nodes"):
        freshmote.design(freshmote.Scenario(settings))
