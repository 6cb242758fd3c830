"""The verdict is earned: wrong runs are never called good, and right ones seldom anything else."""

import tomllib

import numpy as np
import pytest

import freshmote
from support.command import cli
from support.plants import random_model
from support.shared import ALL, EXAMPLES, NOISY, example, scenario_of, shared_file

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
either_range = pytest.mark.parametrize("widening", [1, 100])
either_timing = pytest.mark.parametrize("timing", ["predicted", "current"])


def widened(path, widening, **tables):
    settings = tomllib.loads(path.read_text("utf-8")) | tables
    settings["plant"]["range"] = np.multiply(settings["plant"]["range"], widening)
    return freshmote.Scenario(settings)


def room(a=1.0, noise=0.05, sensor_noise=0.1, range=10, **more):
    return freshmote.Scenario.from_arrays(
        [[a]],
        {"probe": [1], "relay": None},
        **{"period": 10, "offset": 20, "states": ["room"], **more},
        range=range,
        noise=noise,
        sensor_noise=sensor_noise,
    )


def judged(scenario, **options):
    summary = freshmote.run(scenario, keep=False, **options).summary
    return summary["verdict"], " ".join(summary["causes"])


@either_range
@pytest.mark.parametrize("rounds", [10, 20, 60, 500])
@pytest.mark.parametrize("rule", ["uniform", "tree"])
def test_the_papers_baselines_are_bad(rule, rounds, widening):
    grade, causes = judged(widened(EXAMPLES / "paper.toml", widening), rule=rule, rounds=rounds)
    assert grade == "bad"
    assert "estimate of x" in causes
    assert "--rule freshest" in causes


@either_timing
@either_range
@pytest.mark.parametrize(
    ("case", "grades", "words"),
    [
        ("wrong-model/scenario.toml", {"bad"}, "is A continuous?"),
        ("angle-wraps/scenario.toml", {"mixed", "bad"}, "-180 in round 9 (0.9 s)"),
        ("sensor-spikes/wider.toml", {"mixed", "bad"}, "85 in round 15 (150 s)"),
    ],
)
def test_the_reported_wrong_runs_are_not_good(case, grades, words, widening, timing):
    path = shared_file(f"cases/models/{case}")
    scenario = widened(path, widening, observer={"timing": timing})
    grade, causes = judged(scenario, readings=path.with_name("readings.csv"))
    assert grade in grades
    assert words in causes
    assert "plant.range" not in causes


@either_range
@pytest.mark.parametrize("a", [1.0, 0.99])
@pytest.mark.parametrize("units", ["°C", None])
def test_a_log_in_fahrenheit_is_not_good(a, units, widening):
    readings = 32 + 1.8 * freshmote.run(room(a), rounds=200).readings
    grade, causes = judged(room(a, range=10 * widening, units=units), readings=readings)
    assert grade != "good"
    assert "°F" in causes


@either_range
def test_gains_that_cost_many_times_the_limit_are_warned_of_and_not_good(widening):
    scenario = freshmote.Scenario.from_arrays(
        [[1, 0.1], [0, 1]],
        {"ruler": [1, 0]},
        period=0.1,
        range=np.multiply([50, 50], widening),
        noise=[0.001, 0.003],
        sensor_noise=0.5,
        observer={"gains": "rate", "rate": 0.5},
    )
    with pytest.warns(freshmote.FreshmoteWarning, match="times the least error"):
        assert "WARNING" in str(freshmote.design(scenario))
    grade, causes = judged(scenario)
    assert grade == "bad"
    assert 'use gains = "kalman"' in causes


@pytest.mark.parametrize("at", [0, 1, 3, 150, 4100])
@pytest.mark.thorough("150", "3")
def test_a_spike_counts_wherever_it_is(at):
    readings = freshmote.run(room(), rounds=5000).readings
    assert judged(room(), readings=readings) == ("good", "")
    readings[at] += 3
    grade, causes = judged(room(units="°C"), readings=readings)
    assert grade == "mixed"
    assert "probe's reading of room" in causes
    assert f"°C in round {max(at, 1)} (" in causes


@either_timing
@pytest.mark.parametrize(
    ("truth", "model", "words"),
    [
        ({"sensor_noise": 0.3}, {}, "times what the stated noises allow"),
        ({"a": 0.9, "offset": 21}, {"a": 0.9}, "above its prediction"),
        ({"sensor_noise": 0.001}, {"noise": 0.005, "sensor_noise": 0.3}, "the estimates lag"),
    ],
)
def test_size_bias_and_lag_each_have_their_cause(truth, model, words, timing):
    scenario = room(**model, observer={"timing": timing})
    grade, causes = judged(scenario, readings=freshmote.run(room(**truth)).readings)
    assert grade != "good"
    assert words in causes


def test_a_gap_in_the_log_is_not_blamed_on_the_links():
    readings = freshmote.run(room()).readings
    readings[100:200] = np.nan
    grade, causes = judged(room(), readings=readings)
    assert grade == "mixed"
    assert "100 rounds (1,000 s), from round 100 (1,000 s) to round 199" in causes
    assert "links" not in causes
    deaf = [{"kind": "radio", "node": "relay", "round": 100, "rounds": 100}]
    assert "their links" in judged(room(faults=deaf))[1]


@pytest.mark.parametrize("name", [name for name in ALL if name not in NOISY])
def test_the_published_plants_are_good(name):
    """The others are judged in test_accuracy.py, which has their designs at hand."""
    assert judged(scenario_of(name), rounds=20 if name == "paper" else 500) == ("good", "")


def test_right_models_are_good_with_gaps_and_with_a_cautious_noise():
    """bench/verdict.py measures the rate of false alarms, on 200 models."""
    doubted = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        settings = random_model(rng) | {"observer": {"timing": ("predicted", "current")[seed % 2]}}
        scenario = freshmote.Scenario.from_arrays(**settings)
        cautious = freshmote.Scenario.from_arrays(**settings | {"sensor_noise": 0.2})
        result = freshmote.run(scenario, rounds=300, seed=seed, engine="fixed")
        gapped = np.where(rng.random(result.readings.shape) < 0.2, np.nan, result.readings)
        doubted += result.summary["causes"][:1]
        for model, readings in ((scenario, gapped), (cautious, result.readings)):
            doubted += filter(None, judged(model, readings=readings, engine="fixed")[1:])
    assert doubted == []


def test_strict_turns_the_verdict_into_the_exit_status(here):
    cli("init", "paper")
    line = ["run", "paper.toml", "--rounds", 20]
    assert cli(*line, "--strict").status == cli(*line, "--rule", "tree").status == 0
    assert cli(*line, "--rule", "tree", "--strict", "--json").status == 3


def test_design_opens_in_plain_words():
    opening = " ".join(str(freshmote.design(EXAMPLES / "four_tank.toml")).split("\n\n")[0].split())
    for words in ("west informs tank1, tank3", "tank1 ± 0.0", " cm", "fits these boards", "Next:"):
        assert words in opening


def test_links_may_be_arrays_and_a_wrong_type_is_bad_input():
    scenario = example("paper")
    links = np.zeros((5, 3, 3), bool)
    links[2, 0, 2] = True
    for given in (links, [[2, 0, 2]], [(2, "source", "right")]):
        ages = freshmote.run(scenario, rounds=5, links=given).ages[-1, :, 0]
        assert ages.tolist() == [0, np.inf, 2]
    wrong = [{"links": 5}, {"links": [[0, 0, 3]]}, {"links": {}}, {"readings": {}}, {"out": 5}]
    for options in [*wrong, {"readings": [[1j]]}, {"readings": "x", "long_form": "time"}]:
        with pytest.raises(freshmote.InputError, match=list(options)[-1]):
            freshmote.run(scenario, **options)
    with pytest.raises(freshmote.InputError, match="scenario"):
        freshmote.design({"period": 1})
