"""How near the splits come to the best possible, and how `auto` chooses."""

import numpy as np
import pytest

import freshmote
from support.command import cli
from support.kalman import errors_of, limit_and_error, rms
from support.shared import NOISY, example, scenario_of, settings_of, shared_file


@pytest.mark.parametrize("name", NOISY)
@pytest.mark.thorough("vehicles", "hospital", "jet_engine")
def test_the_default_design_is_near_the_information_limit_and_is_judged_good(name, tmp_path):
    limit, error, summary = limit_and_error(name, "auto", tmp_path)
    assert 0.99 < error / limit < 1.05
    assert summary["information_limit"] == pytest.approx(limit, rel=0.1)
    states = freshmote.design(scenario_of(name)).to_dict()["states"]
    assert rms([s["noise_error"] / s["range"] for s in states]) == pytest.approx(error, rel=0.1)
    judged = freshmote.run(scenario_of(name), rounds=500, keep=False).summary
    assert (judged["verdict"], judged["causes"]) == ("good", [])


@pytest.mark.parametrize(
    ("name", "observer", "links"),
    [
        ("rooms8", {}, None),
        ("rooms8", {}, {"loss": 0.1}),
        ("chemical_plant", {"passes": 2}, None),
        ("chemical_plant", {}, {"loss": 0.1}),
        ("frame6", {}, None),
        ("jet_engine", {"max_frames": 1}, None),
        ("hospital", {"max_frames": 1}, None),
    ],
)
@pytest.mark.thorough("hospital")
def test_the_present_is_estimated_near_its_limit_and_better_than_by_forwarding(
    name, observer, links, tmp_path
):
    settings = settings_of(name) | ({"links": links} if links else {})
    rounds = 2000 if name == "hospital" else 800  # its start takes some hundreds
    errors = errors_of(name, tmp_path, settings, rounds, timing="current", **observer)
    assert 0.99 < errors.motes / errors.limit < (1.15 if "max_frames" in observer else 1.1)
    assert errors.motes_on_sensors < 1.02 * errors.forwarded
    assert 0.92 < errors.covered < 0.98
    if links:
        assert errors.motes < 1.1 * errors.central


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


@pytest.mark.thorough
def test_a_fused_split_sheds_modes_to_fit_named_boards():
    settings = settings_of("hospital")
    nodes = [{**node, "board": "esp32-s3"} for node in settings["node"]]
    made = freshmote.design(scenario_of("hospital", period=0.01, node=nodes))
    assert all(node["problem"] for node in made.to_dict()["nodes"])  # 10 ms is too short for any
    plant = {**settings["plant"], "time": "discrete", "A": scenario_of("hospital").A}
    made = freshmote.design(scenario_of("hospital", period=1, plant=plant, node=nodes))
    facts = made.to_dict()
    assert (made.split, len(made.sources) + len(facts["left_out"])) == ("fused", 6)
    assert "of its 288 words, with 16 bits each" in str(made)
    assert not any(node["problem"] for node in facts["nodes"])


def frame_error(result, motes=slice(None)):
    errors = (result.estimates - result.truth[:, None])[500:, motes]
    return rms(errors / settings_of("frame6")["plant"]["range"])


def lasting(kind, node):
    return {"kind": kind, "node": node, "round": 100, "rounds": 10**6}


@pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
@pytest.mark.parametrize("dead", [("floor2", "floor5"), ("floor5", "floor6")])
def test_two_dead_sensors_cost_little_more_than_a_design_without_them(dead):
    nodes = [{"name": n["name"]} if n["name"] in dead else n for n in settings_of("frame6")["node"]]
    faulty = scenario_of("frame6", fault=[lasting("sensor", name) for name in dead])
    errors = [
        frame_error(freshmote.run(scenario, rounds=3000, engine="fixed"))
        for scenario in (faulty, scenario_of("frame6", node=nodes))
    ]
    assert errors[0] <= 1.25 * errors[1]


@pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
def test_a_mote_with_no_radio_does_as_well_as_it_would_alone():
    settings = settings_of("frame6")
    node = settings["node"][0]
    cut_off = scenario_of("frame6", fault=[lasting("radio", node["name"])])
    alone = scenario_of("frame6", {"period": 0.02, "plant": settings["plant"], "node": [node]})
    error = frame_error(freshmote.run(cut_off, rounds=3000, engine="fixed"), 0)
    assert error <= 1.25 * frame_error(freshmote.run(alone, rounds=3000, engine="fixed"))


def test_twenty_two_rooms_in_a_row_send_one_frame():
    count = 22
    a = 5e-4 * (np.eye(count, k=1) + np.eye(count, k=-1))
    plant = {
        "time": "continuous",
        "A": a - np.diag(a.sum(axis=1) + 6.7e-5),
        "range": 10,
        "noise": 0.1,
    }
    nodes = [{"name": f"r{i}", "C": row, "noise": 0.1} for i, row in enumerate(np.eye(count))]
    edges = [[f"r{i}", f"r{j}"] for i, j in np.argwhere(a)]
    links = {"kind": "random", "loss": 0.3, "edges": edges}
    scenario = freshmote.Scenario({"period": 60, "plant": plant, "node": nodes, "links": links})
    facts = freshmote.design(scenario).to_dict()
    assert facts["frames"] == 1
    assert [option["on_perfect_links"] for option in facts["candidates"]] == [False] * 3


@pytest.mark.parametrize(
    ("case", "errors"), [("full-q", [0.89, 1.5]), ("full-r", [0.0418, 0.0418])]
)
def test_the_error_and_its_limit_follow_full_covariances(case, errors):
    states = freshmote.design(shared_file(f"cases/models/{case}/scenario.toml")).to_dict()["states"]
    for key in ("noise_error", "information_limit"):
        assert [state[key] for state in states] == pytest.approx(errors, rel=0.02)
