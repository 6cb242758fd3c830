"""How the field engine's measurements reach the verdict, the terminal and the report."""

import json

import pytest

from freshmote._results.recorder import Recorder
from support import browser
from support.command import cli
from support.desk import write_scenario

FATES = ("heard", "late", "lost", "collided", "overflowed", "deaf")


def measured(pace=1.001, frames=6, **of_b):
    quiet = {"gave_up": {"late frames": 1}, "restarts": 0, "errors": [], "clock_doubted_rounds": 0}
    nodes = [{"name": "a", **quiet}, {"name": "b", **quiet, **of_b}]
    sent = [
        {"sender": "ab"[at % 2], "part": 0, "at_s": 0.01 * (at + 1), "seconds": 0.002}
        | {"fates": {"ba"[at % 2]: FATES[at % 6]}}
        for at in range(frames)
    ]
    return {
        "skew_s": 0.001,
        "collisions": 3,
        "pace": pace,
        "gave_up": {"late frames": sum(node["gave_up"]["late frames"] for node in nodes)},
        "nodes": nodes,
        "timeline": [{"round": k, "start_s": 0.1 * k, "frames": sent} for k in (7, 8)],
    }


@pytest.fixture
def run_with(here, monkeypatch):
    def run(field, *more):
        finish = Recorder.finish
        monkeypatch.setattr(
            Recorder, "finish", lambda self, head, *a: finish(self, {**head, "field": field}, *a)
        )
        write_scenario(here)
        return cli("run", "s.toml", "--rounds", 100, *more)

    return run


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pace": 0.97}, "0.97 times the period"),
        ({"errors": ["ValueError: <b>hot</b>"]}, "on b: ValueError: <b>hot</b>"),
        ({"clock_doubted_rounds": 9}, "b for 9 rounds"),
        ({"gave_up": {"late frames": 80}}, "There were 81 late frames"),
    ],
)
def test_the_verdict_names_trouble_in_the_field(run_with, changes, words):
    summary = run_with(measured(**changes), "--json").json
    assert summary["verdict"] == "mixed"
    assert [words in cause for cause in summary["causes"]] == [True]


def test_a_quiet_field_is_good_and_its_figures_are_printed(run_with):
    outcome = run_with(measured(), "--strict")
    assert outcome.status == 0
    assert "Collisions: 3." in outcome.out and "Given up on: late frames 2." in outcome.out


def test_a_long_timeline_is_drawn_and_left_out_of_the_summary(run_with, here):
    run_with(measured(frames=300), "--out", "out")
    assert "timeline" not in json.loads((here / "out/summary.json").read_text())["field"]
    with browser.opened(here / "out/report.html") as page:
        page.select_option("#air-round", "1")
        drawn = page.evaluate("byId('air').data.map((trace) => [trace.name, trace.x.length])")
        assert drawn == [["sent", 300], *([fate, 50] for fate in FATES)]
        assert page.is_visible("#air")
