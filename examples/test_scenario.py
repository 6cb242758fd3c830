"""Checks a scenario in CI. Copy this file, and point SCENARIO at your own."""

import tomllib
from pathlib import Path

import pytest

import freshmote

SCENARIO = Path(freshmote.__file__).parent / "examples" / "rooms.toml"


def test_every_node_fits_an_esp32():
    design = freshmote.design(freshmote.Scenario.load(SCENARIO))
    assert all("esp32" in node["fits"] for node in design.to_dict()["nodes"])


@pytest.mark.filterwarnings("error::freshmote.FreshmoteWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_error_is_near_the_best_possible(seed):
    summary = freshmote.run(freshmote.Scenario.load(SCENARIO), rounds=2000, seed=seed).summary
    assert summary["rms_error"] < 1.2 * summary["information_limit"]


def test_the_network_recovers_from_a_reboot():
    settings = tomllib.loads(SCENARIO.read_text("utf-8"))
    settings["fault"] = [{"kind": "reboot", "node": "hall", "round": 100, "rounds": 5}]
    result = freshmote.run(freshmote.Scenario(settings, folder=SCENARIO.parent), rounds=200)
    assert abs(result.estimates[150:] - result.truth[150:, None]).max() < 1.0  # degrees
