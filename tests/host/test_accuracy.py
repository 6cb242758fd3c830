"""How near the splits come to the best possible, and how `auto` chooses."""

import pytest

import freshmote
from support.command import cli
from support.kalman import limit_and_error, rms
from support.shared import NOISY, example, scenario_of, settings_of, shared_file


@pytest.mark.parametrize("name", NOISY)
def test_the_default_design_is_near_the_information_limit(name, tmp_path):
    limit, error, summary = limit_and_error(name, "auto", tmp_path)
    assert 0.99 < error / limit < 1.05
    assert summary["information_limit"] == pytest.approx(limit, rel=0.1)
    states = freshmote.design(scenario_of(name)).to_dict()["states"]
    assert rms([s["noise_error"] / s["range"] for s in states]) == pytest.approx(error, rel=0.1)


def test_eight_rooms_send_at_most_100_bytes_and_design_says_why():
    path = shared_file("scenarios/rooms8.toml")
    facts = cli("design", path, "--json").json
    assert (facts["split"], facts["certified_age"]) == ("shared", 65534)
    assert facts["frame_bytes"] <= 100
    text = cli("design", path).out
    assert all(word in text for word in ("cascade", "fused", "shared", "fewest bytes"))


def test_a_shared_split_that_may_diverge_is_refused():
    with pytest.raises(freshmote.DesignError, match=r"frame6: observer\.split.*might diverge"):
        freshmote.design(scenario_of("frame6", observer={"split": "shared"}))


@pytest.mark.parametrize("observer", [{"gains": "deadbeat"}, {"gains": "rate", "rate": 0.9}])
def test_auto_keeps_the_papers_split_for_the_papers_gains(observer):
    assert freshmote.design(example("pump", observer=observer)).split == "cascade"


def test_a_fused_split_sheds_sources_to_fit_named_boards():
    settings = settings_of("hospital")
    nodes = [{**node, "board": "esp32-s3"} for node in settings["node"]]
    made = freshmote.design(scenario_of("hospital", period=0.01, node=nodes))
    assert all(node["problem"] for node in made.to_dict()["nodes"])  # 10 ms is too short for any
    plant = {**settings["plant"], "time": "discrete", "A": scenario_of("hospital").A}
    made = freshmote.design(scenario_of("hospital", period=1, plant=plant, node=nodes))
    facts = made.to_dict()
    assert (made.split, len(made.sources) + len(facts["left_out"])) == ("fused", 6)
    assert facts["left_out"]
    assert not any(node["problem"] for node in facts["nodes"])
    assert all(name in str(made) for name in facts["left_out"])
