"""What a design and a run say about their own limits."""

import numpy as np
import pytest
from scipy.signal import StateSpace

import freshmote
from freshmote._design.presentation.describe import cost_warning
from support.command import cli


def pair(**more):
    sensors = {"a": [1, 0], "b": [0, 1], "relay": None}
    settings = {"period": 1, "range": 5, "noise": 0.05, "sensor_noise": 0.1} | more
    return freshmote.Scenario.from_arrays([[0.9, 0.1], [0, 0.8]], sensors, **settings)


def words(design):
    return " ".join(str(design).split())


@pytest.mark.parametrize(
    ("more", "key"),
    [
        ({"observer": {"gate": 4}}, "observer.gate"),
        ({"every": {"a": 2}}, "node.every"),
        ({"missing": 0.1}, "node.missing"),
    ],
)
def test_changing_gains_are_said_to_be_outside_the_proof_and_the_baselines(more, key):
    text = words(freshmote.design(pair(**more)))
    assert f"Under {key} the gains keep changing, so this design is outside that proof" in text
    assert "The error is stable" not in text
    with pytest.warns(freshmote.FreshmoteWarning, match=f"{key}: a baseline's sources"):
        freshmote.run(pair(**more), rounds=20, rule="tree")


def test_steady_gains_keep_their_guarantee_and_gaps_end_the_papers_rate():
    rate = {"gains": "rate", "rate": 0.5}
    text = words(freshmote.design(pair(observer=rate)))
    assert "The error is stable for any bounded ages" in text
    assert "decays at least as 0.5^k" in text
    assert "decays at least" not in words(freshmote.design(pair(observer=rate, missing=0.1)))


def test_a_baseline_has_no_error_bars(here):
    result = freshmote.run(pair(), rounds=20, rule="uniform", out="out")
    assert result.uncertainty.shape == result.estimates.shape
    assert np.isnan(result.uncertainty).all()
    assert (here / "out/uncertainty.csv").read_text().splitlines()[1] == "0,a,,"


def test_a_sweep_warns_of_what_its_baselines_lack(here):
    cli("init")
    varied = ["--vary", "rule=freshest,tree", "--vary", "observer.gate=4"]
    short = ["--seeds", 1, "--rounds", 20, "--workers", 1]
    outcome = cli("sweep", "rooms.toml", *short, *varied, "--out", "out")
    assert outcome.status == 0
    assert "observer.gate, observer.diagnose: a baseline's sources" in " ".join(outcome.err.split())
    assert "Only the freshest rule has the quick start" in (here / "out/sweep.html").read_text()


def test_a_costly_design_is_not_told_to_use_the_split_that_it_has():
    assert "use another split, a higher max_frames" in cost_warning(5, "kalman", "fused", 1)
    assert 'use split = "fused", or larger' in cost_warning(5, "kalman", "cascade", None)


@pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
@pytest.mark.parametrize(("change", "verdict"), [(0.02, "bad"), (0.3, "good")])
def test_a_controller_that_outruns_its_inputs_change_is_named(here, change, verdict):
    (here / "balance.py").write_text(
        "def on_round(estimate):\n"
        "    push = -6 * estimate.value(0) - 3 * estimate.value(1)\n"
        "    estimate.set_input('force', max(-2, min(2, push)))\n"
    )
    pendulum = StateSpace([[0, 1], [2, 0]], [[0], [1]], np.eye(2), [[0], [0]])
    scenario = freshmote.Scenario.from_system(
        pendulum,
        {"p": [0], "v": [1]},
        inputs=[{"name": "force", "node": "p", "range": 2, "change": change}],
        period=0.1,
        range=5,
        x0=[0.1, 0],
        noise=0.002,
        sensor_noise=0.01,
        links={"loss": 0.2},
        board="esp32-c3",
        app={"p": "balance.py"},
    )
    nodes = freshmote.design(scenario).to_dict()["nodes"]
    assert [node["board"] for node in nodes] == ["esp32-c3"] * 2
    summary = freshmote.run(scenario, engine="field", rounds=80).summary
    assert summary["verdict"] == verdict
    assert ("raise its input.change" in " ".join(summary["causes"])) == (verdict == "bad")
