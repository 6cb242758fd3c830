"""How the motes' diagnosis reaches a user: the files, the verdict, the report, sweeps, `listen`."""

import tomllib
from contextlib import closing

import numpy as np
import pytest

import freshmote
from freshmote._cli.live import StateTable
from freshmote._deploy.listen import recording, session, snapshot
from freshmote._deploy.listen.follower import Follower
from freshmote._design.choice import choose
from freshmote._results.files.folder import OutputFolder
from freshmote._run import Job
from freshmote._sweep import files, grid, work
from support import browser
from support.command import rows_of
from support.network import KEY, Network
from support.shared import shared_file

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")

TANK = """
period = 60
plant = {time = "discrete", A = [[0.999]], states = ["tank"], range = 25, noise = 0.05}
node = [
    {name = "top", C = [1], noise = 0.1},
    {name = "middle", C = [1], noise = 0.1},
    {name = "bottom", C = [1], noise = 0.1},
]
observer = {timing = "current", diagnose = true}
fault = [{kind = "bias", node = "middle", round = 100, rounds = 60, size = 1.5}]
"""


def tank(**tables):
    return freshmote.Scenario(tomllib.loads(TANK) | tables)


def run(scenario, **options):
    return freshmote.run(scenario, **{"rounds": 300, "engine": "fixed"} | options)


def test_the_file_the_result_and_the_summary_tell_one_story_and_a_replay_repeats_it(here):
    off = {"kind": "reboot", "node": "top", "round": 270, "rounds": 5}
    scenario = tank(fault=[*tomllib.loads(TANK)["fault"], off])
    result = run(scenario, out=here / "run")
    header, *rows = rows_of(here / "run/health.csv")
    names, told = ["top.1", "middle.1", "bottom.1"], np.full((300, 3), "ok", object)
    for k, sensor, health in rows:
        assert told[int(k), names.index(sensor)] != health
        told[int(k) :, names.index(sensor)] = health
    assert header == ["round", "sensor", "health"] and (told == result.health).all()
    assert result.to_frame("health").astype(str).to_numpy().tolist() == rows
    assert told[[99, 150, 269, 272]].tolist() == [
        ["ok", "ok", "ok"],
        ["ok", "outvoted", "ok"],
        ["ok", "ok", "ok"],
        ["silent", "ok", "ok"],
    ]
    out = np.flatnonzero(told[:, 1] == "outvoted")
    tally = {"count": len(out), "first_round": out[0], "last_round": out[-1]}
    assert result.summary["health"]["middle.1"]["outvoted"] == tally
    assert result.summary["verdict"] == "mixed"
    assert f"(middle.1) was outvoted from round {out[0]} " in result.summary["causes"][0]
    given = {"readings": here / "run/readings.csv", "links": here / "run/links.csv"}
    run(scenario, **given, engine="firmware", out=here / "replay")
    assert rows_of(here / "replay/health.csv") == [header, *rows]


def test_a_run_without_diagnosis_has_no_health_and_removes_an_old_file(here):
    assert run(tank(fault=[]), out=here).summary["verdict"] == "good"
    assert rows_of(here / "health.csv") == [["round", "sensor", "health"]]
    result = run(tank(observer={}), out=here)
    assert result.health is None and "health" not in result.summary
    assert not (here / "health.csv").exists()
    assert "set observer.diagnose = true" in result.summary["causes"][0]
    with pytest.raises(freshmote.InputError, match=r"observer\.diagnose"):
        result.to_frame("health")


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("zero-after-failure", "(top.1) was "),
        ("repeats-last-value", "(top.1) was stuck from round 2"),
        ("slow-drift", "(top.1) was outvoted from round 2"),
        ("stuck-alone", "(top.1) was stuck from round 2"),
        ("two-disagree", "top.1, middle.1 were suspect from round 20"),
        ("real-step", "All the sensors of tank saw it jump by round 20"),
        ("quiet-and-coarse", None),
    ],
)
def test_a_replays_verdict_blames_what_went_wrong_and_nothing_else(case, words):
    settings = tomllib.loads(shared_file(f"cases/health/{case}/scenario.toml").read_text())
    settings["observer"] = settings.get("observer", {}) | {"diagnose": True}
    log = shared_file(f"cases/health/{case}/readings.csv")
    summary = run(freshmote.Scenario(settings), readings=log, rounds=None).summary
    assert summary["verdict"] == ("mixed" if words else "good")
    assert [words in cause for cause in summary["causes"]] == [True] * bool(words)


def test_a_dated_log_gives_the_time_and_a_failed_sensor_does_not_excuse_a_wrong_model(here):
    rng = np.random.default_rng(0)
    readings = np.cumsum(rng.normal(0, 0.4, 400))[:, None] + rng.normal(0, 0.1, (400, 3))
    readings[300:, 0] = readings[299, 0]
    rows = [
        f"2026-03-02T{k // 60:02}:{k % 60:02}:00,{a},{b},{c}\n"
        for k, (a, b, c) in enumerate(readings)
    ]
    (here / "log.csv").write_text("time,top,middle,bottom\n" + "".join(rows))
    first, *others = run(tank(fault=[]), readings=here / "log.csv", rounds=400).summary["causes"]
    assert "(top.1) was " in first and "2026-03-02 05:0" in first
    assert any("raise plant.noise" in cause for cause in others)


def test_the_report_opens_on_the_failed_sensor_and_shows_what_it_read(here):
    result = run(tank(), out=here)
    with browser.opened(here / "report.html") as page:
        traces = page.evaluate("document.getElementById('health').data")
        *peers, own, strip = (trace for trace in traces if len(trace["x"]) > 1)
        assert [trace["name"] for trace in (*peers, own)] == ["top.1", "bottom.1", "middle.1"]
        assert own["y"][:300] == pytest.approx(result.readings[:, 1], abs=0.01)
        assert strip["text"] == result.health.T.tolist()
        page.select_option("#sensor", label="top.1")
        assert page.text_content("#health .ytitle") == "top.1"


def test_a_sweep_tells_which_sensor_was_left_out_and_when(here):
    (here / "s.toml").write_text(TANK)
    vary = ["fault.kind=bias,stuck,radio", "observer.gains=kalman,deadbeat"]
    points = grid.points_of(here / "s.toml", vary, 1)
    runs = [[work.run_point(choose(point.model), Job(200, 0, "fixed"))] for point in points]
    with OutputFolder(here / "out", files.NAMES) as folder:
        files.write(folder, points, runs, 200)
    header, *rows = rows_of(here / "out/sweep.csv")
    assert header[-3:] == ["share_ok", "left_out", "left_out_from"]
    assert [row[-2] for row in rows] == ["middle.1", "", "middle.1", "", "", ""]
    assert all(100 <= int(row[-1]) <= 130 and 0.8 < float(row[-3]) < 0.95 for row in rows[:3:2])
    shown = [row[-2] for row in files.table(points, runs)[1::2]]
    assert shown == ["1 of 1 run", "1 of 1 run", "0 of 1 run"]


def test_listen_records_and_shows_what_the_motes_found(here, capsys):
    scenario = tank(fault=[], observer={"diagnose": True})
    candidate = freshmote.design(scenario)._choice.chosen
    network, follower = Network(scenario), Follower(candidate, KEY)
    readings = np.random.default_rng(0).normal(0, 0.1, (70, 3))
    readings[30:, 2] = readings[29, 2]

    def way():
        start = snapshot.now()
        for k, row in enumerate(readings):
            for sender, frames in enumerate(network.open(row)):
                for receiver in {0, 1, 2} - {sender}:
                    network.deliver(receiver, frames[0])
                yield from follower.hear(frames[0], start + 60 * k)
            network.close()

    found = run(scenario, readings=readings, rounds=70, out=here).summary["health"]
    with (
        closing(recording.Recording(here, candidate)) as kept,
        StateTable(scenario._model) as table,
    ):
        session.follow(way(), candidate, [table], kept, None)
    heard = found["bottom.1"]["stuck"]["first_round"] + 1  # in the paper's round, news takes one
    (header, (k, *change)) = rows_of(here / "health.csv")
    assert (header, change) == (["round", "sensor", "health"], ["bottom.1", "stuck"])
    assert 0 <= int(k) - heard <= 1
    shown = capsys.readouterr().err
    assert shown.index("sensors: all ok") < shown.index("sensors: bottom.1 stuck")
    plain = freshmote.design(tank(observer={}))._choice.chosen
    one = (snapshot.Snapshot("top", 0, snapshot.now(), [0], [0] * 3, [0] * 3, 0) for _ in [0])
    with closing(recording.Recording(here, plain)) as kept:
        session.follow(one, plain, [], kept, None)
    assert not (here / "health.csv").exists() and (here / "recording-2/health.csv").exists()
