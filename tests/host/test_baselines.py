"""A run's error over the two baselines, and its limit in a round of slots, against brute force."""

from itertools import pairwise

import pytest

import freshmote
from freshmote._results.baselines import comparison as baselines
from support import kalman
from support.command import cli
from support.kalman import rms

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
NAMES = ["west", "middle", "east", "far"]
CURRENT = {"timing": "current"}


def line(observer=None, **tables):
    """Three coupled states, read by motes in a lossy line that ends in a relay."""
    edges = [[a, b] for a, b in pairwise(NAMES)]
    return {
        "period": 1,
        "plant": {
            "time": "discrete",
            "A": [[0.9, 0.2, 0], [-0.2, 0.9, 0.05], [0, 0.05, 0.95]],
            "range": [10, 10, 20],
            "noise": [0.1, 0.05, 0.2],
        },
        "node": [
            {"name": "west", "C": [1, 0, 0], "noise": 0.1},
            {"name": "middle", "C": [0, 1, 1], "noise": 0.3},
            {"name": "east", "C": [0, 0, 1], "noise": 0.05},
            {"name": "far"},
        ],
        "links": {"edges": edges + [edge[::-1] for edge in edges], "loss": 0.3},
        "observer": observer or {},
        **tables,
    }


def summary_of(settings, **options):
    return freshmote.run(
        freshmote.Scenario(settings), engine="fixed", keep=False, **options
    ).summary


def by_brute_force(settings, folder, rounds, **options):
    """The run; the oracles' model; the central x[k|k]; and the forwarded readings."""
    scenario = freshmote.Scenario(settings)
    result = freshmote.run(scenario, rounds=rounds, out=folder, **{"engine": "fixed"} | options)
    sensing = [node for node in settings["node"] if "C" in node]
    model = kalman.scaled_model(settings | {"node": sensing}, None)
    passes = settings["observer"].get("passes", 1)
    ages = kalman.slot_ages(kalman.deliveries(folder / "links.csv", scenario.nodes, rounds, passes))
    central = kalman.central_estimates(model, result.readings)
    return result, model, central, kalman.forwarded_readings(result.readings, model[4], ages)


def with_gaps():
    settings = line(CURRENT)
    settings["node"][0] |= {"every": 5}
    settings["node"][2] |= {"missing": 0.4}
    return settings


def all_hear_all():
    settings = line(CURRENT | {"passes": 2}, links={"loss": 0.1})
    settings["node"] += [{"name": f"relay{at}"} for at in range(12)]
    return settings


OUTAGES = [
    {"kind": "radio", "node": "far", "round": 100, "rounds": 60},
    {"kind": "sensor", "node": "west", "round": 200, "rounds": 7},
]
CASES = {
    "predicted": line(),
    "current": line(CURRENT),
    "two passes": line(CURRENT | {"passes": 2}),
    "gaps": with_gaps(),
    "faults": line(CURRENT, fault=OUTAGES),
    "truth": line(CURRENT, truth={"noise": 0.4}),
    "radio.every": line(CURRENT, radio={"every": 3}),
    "all hear all": all_hear_all(),
}


@pytest.mark.parametrize("case", [*CASES, "field"])
def test_the_baselines_are_those_of_brute_force(case, tmp_path, monkeypatch):
    monkeypatch.setattr(baselines, "_BLOCK_VALUES", 1000)  # so that readings cross blocks
    rounds, options = (100, {"engine": "field"}) if case == "field" else (300, {})
    result, model, central, held = by_brute_force(
        CASES.get(case, line()), tmp_path, rounds, **options
    )
    _, _, c, noises, _, scale = model
    scored, truth = slice(rounds // 5, None), result.truth[:, None] / scale
    errors = (result.estimates / scale - truth)[scored]
    assert result.summary["baselines"] == pytest.approx(
        {
            "central": rms(errors) / rms((central[:, None] - truth)[scored]),
            "forwarded": rms(errors @ c.T / noises) / rms((held - truth @ c.T)[scored] / noises),
        },
        rel=1e-4,
    )


def test_a_mote_that_is_off_or_has_nothing_yet_counts_for_neither_side():
    off = [{"kind": "reboot", "node": "far", "round": 50, "rounds": 200}]
    whole, part = (summary_of(line(CURRENT, fault=f))["baselines"] for f in ([], off))
    assert part == pytest.approx(whole, rel=0.1)


def test_a_known_input_helps_the_central_filter_as_it_does_a_lone_mote():
    pump = {"name": "pump", "node": "west", "B": [1, 0, 0.5], "range": 0.5, "change": 0.1}
    nodes = [{"name": "west", "C": [[1, 0, 0], [0, 0, 1]], "noise": 0.1, "D": [[2], [0]]}]
    settings = line(CURRENT, node=nodes, input=[pump], links={})
    assert summary_of(settings)["baselines"]["central"] == pytest.approx(1, abs=0.01)
    readings = freshmote.run(freshmote.Scenario(settings)).readings
    replay = summary_of(settings, readings=readings)
    assert replay["prediction_baselines"]["central"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("case", ["predicted", "gaps"])
def test_a_sample_of_a_long_run_agrees_with_the_whole(case, monkeypatch):
    monkeypatch.setattr(baselines, "_SECONDS", 100)
    whole = summary_of(CASES[case], rounds=6000)
    monkeypatch.setattr(baselines, "_SECONDS", 2100 * 1e-5)
    monkeypatch.setattr(baselines, "_seconds_per_round", lambda *_: 1e-5)
    sampled = summary_of(CASES[case], rounds=6000)
    assert (whole["baseline_rounds"], sampled["baseline_rounds"]) == (4800, 4 * 384)
    assert sampled["baselines"] == pytest.approx(whole["baselines"], rel=0.05)


@pytest.mark.parametrize("timing", ["predicted", "current"])
def test_a_replay_never_scores_a_reading_against_an_estimate_that_holds_it(timing, tmp_path):
    settings = line({"timing": timing})
    readings = freshmote.run(freshmote.Scenario(settings), rounds=300).readings
    result, model, central, held = by_brute_force(settings, tmp_path, 300, readings=readings)
    a, _, c, noises, _, scale = model
    due, estimates = readings[60:, None], result.estimates / scale
    motes = (estimates[59:-1] @ a.T if timing == "current" else estimates[60:]) @ c.T - due
    others = {"central": central[59:-1, None] @ a.T @ c.T - due, "forwarded": held[59:-1] - due}
    summary = result.summary
    assert summary["prediction_error"]["east"]["east.1"] == pytest.approx(rms(motes[:, 2, 2]))
    for name, misses in others.items():
        assert summary["errors"]["west.1"][name] == pytest.approx(rms(misses[..., 0]))
        ratio = rms(motes / noises) / rms(misses / noises)
        assert summary["prediction_baselines"][name] == pytest.approx(ratio)
    assert (summary["verdict"], "baselines" in summary) == ("good", False)


@pytest.mark.parametrize("passes", [1, 2])
def test_the_limit_is_that_of_the_slots(passes, tmp_path):
    settings = line(CURRENT | {"passes": passes})
    result, model, central, _ = by_brute_force(settings, tmp_path, 1500)
    ages = kalman.slot_ages(kalman.deliveries(tmp_path / "links.csv", NAMES, 1500, passes))
    truth, scored = result.truth / model[-1], range(300, 1500)
    best = rms(kalman.best_estimates(model, result.readings, ages, scored) - truth[scored, None])
    assert result.summary["information_limit"] == pytest.approx(best, rel=0.06)
    assert result.summary["centralised_limit"] == pytest.approx(
        rms((central - truth)[300:]), rel=0.06
    )


def test_when_forwarding_wins_the_run_says_so_and_why(here):
    assert 'timing = "current"' in summary_of(line())["why_forwarding_wins"]
    assert summary_of(line(CURRENT))["why_forwarding_wins"] is None
    wrong = line(CURRENT, truth={"noise": 1}, links={})
    assert "model does not fit" in summary_of(wrong)["why_forwarding_wins"]
    cramped = line(CURRENT, truth={"noise": 1000})
    assert "saturated" in summary_of(cramped)["why_forwarding_wins"]
    exact = line(node=[{"name": "west", "C": [1, 0, 0]}], links={})
    assert "paper's round" in summary_of(exact)["why_forwarding_wins"]
    cli("init")
    text = (here / "rooms.toml").read_text("utf-8").replace('timing = "current"', "")
    (here / "rooms.toml").write_text(text.replace("noise = 0.05", "noise = 0.2"), "utf-8")
    printed = " ".join(cli("run", "rooms.toml", "--out", "out").out.split())
    for words in ("one central Kalman filter", "does better here", "would lower the least"):
        assert words in printed
        assert words in (here / "out/report.html").read_text("utf-8")


def test_only_a_kalman_scenario_that_names_no_timing_is_told_what_current_would_gain():
    before, after = (summary_of(line(keys), rounds=3000) for keys in ({}, CURRENT))
    told = before["limit_if_current"]
    assert told["states"] == pytest.approx(after["rms_error"] / before["rms_error"], rel=0.1)
    design = freshmote.design(freshmote.Scenario(line()))
    assert design.to_dict()["limit_if_current"] == told
    assert f"by about {1 - told['states']:.0%}" in " ".join(str(design).split())
    for keys in ({"timing": "predicted"}, CURRENT | {"passes": 2}, {"gains": "rate", "rate": 0.8}):
        design = freshmote.design(freshmote.Scenario(line(keys)))
        data = design.to_dict()
        assert "would lower" not in str(design)
        assert data["timing"] == keys.get("timing", "predicted")
        assert data["passes"] == keys.get("passes", 1)
