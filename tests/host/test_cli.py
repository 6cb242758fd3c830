"""init, design and run, as a user meets them."""

import json
import re
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest

import freshmote
from support.command import cli, rows_of
from support.shared import EXAMPLES, ROOT, shared_file


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.toml")))
def test_each_example_runs_as_init_suggests_with_no_warning(here, name):
    suggestion = cli("init", name).out.splitlines()[-1].split()[1:]
    outcome = cli(*suggestion)
    said = [
        line for line in outcome.err.splitlines() if not re.search(r": [\d,]+ of [\d,]+$", line)
    ]
    assert (outcome.status, said) == (0, [])  # on a slow machine it shows its progress
    assert outcome.out.startswith("Every mote tracked the state.")


def test_a_run_too_short_for_news_to_spread_does_not_claim_success(here):
    cli("init", "telosb")
    assert "has not reached every mote" in cli("run", "telosb.toml", "--rounds", 3).out


def test_init_never_overwrites_a_changed_file(here):
    assert cli("init").status == cli("init").status == 0
    (here / "rooms.toml").write_text("mine")
    assert cli("init").refused("rooms.toml", "exists")
    assert (here / "rooms.toml").read_text() == "mine"
    assert cli("init", "four_tnak").refused('did you mean "four_tank"')


def test_the_result_files_have_their_columns_and_exact_numbers(here):
    cli("init", "four_tank")
    summary = cli(
        "run", "four_tank.toml", "--rounds", 50, "--seed", 2, "--out", "out", "--json"
    ).json
    result = freshmote.run(freshmote.Scenario.load("four_tank.toml"), rounds=50, seed=2)
    tanks = ["tank1", "tank2", "tank3", "tank4"]
    estimates, truth, readings, links = (
        rows_of(here / "out" / f"{name}.csv")
        for name in ("estimates", "truth", "readings", "links")
    )
    assert estimates[0] == ["round", "node", *tanks, "age.west", "age.east"]
    # In round 0 a mote has its own reading, of half a volt a centimetre, and no news from afar.
    assert estimates[1][:2] + estimates[1][3:] == ["0", "west", "12.7", "1.8", "1.4", "0", ""]
    assert float(estimates[1][2]) == pytest.approx(2 * float(readings[1][1]), abs=1e-3)
    assert (truth[0], readings[0]) == (["round", *tanks], ["round", "west.1", "east.1"])
    assert links[0] == ["round", "sender", "receiver", "pass"]
    values = np.array([row[2:6] for row in estimates[1:]], float).reshape(50, 3, 4)
    assert np.array_equal(values, result.estimates)
    states = np.array(truth[1:], float)[:, 1:]
    assert np.array_equal(states, result.truth)
    errors = (values - states[:, None])[10:] / [5, 5, 1.8, 1.4]
    assert summary["rms_error"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-9)
    assert summary["max_age"] == max(int(age or 0) for row in estimates[1:] for age in row[6:])
    assert summary == json.loads((here / "out/summary.json").read_text())
    heard = {
        int(k) for k, sender, receiver, _ in links[1:] if (sender, receiver) == ("west", "middle")
    }
    assert heard == {int(row[0]) for row in estimates[1:] if row[1] == "middle" and row[6] == "0"}


def test_leaving_the_range_is_a_warning_with_the_round_and_state(here):
    cli("init", "paper")
    outcome = cli("run", "paper.toml", "--rounds", 1100, "--json", "--out", "out")
    assert "round 21, in state x" in outcome.err
    assert outcome.json["rms_error"] is None
    assert outcome.json["saturated"] > 0


def test_design_json_depends_only_on_what_the_scenario_means(here, fresh_designs):
    cli("init")
    (here / "other").mkdir()
    text = (here / "rooms.toml").read_text("utf-8")
    (here / "other/x.toml").write_text("# moved\n" + text.replace("30.0", "30"), "utf-8")
    assert (
        cli("design", "rooms.toml", "--json").json == cli("design", "other/x.toml", "--json").json
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "absent.toml"], ["absent.toml", "no such file"]),
        (["run", "."], ["not a file"]),
        (["run", "rooms.toml", "--rounds", "0"], ["--rounds"]),
        (["run", "rooms.toml", "--engine", "quick"], ["--engine", "firmware"]),
        (["run", "rooms.toml", "--engine", "fixed", "--rule", "tree"], ["--engine float"]),
        (["run", "rooms.toml", "--out", "rooms.toml"], ["--out", "is a file"]),
        ([], ["COMMAND"]),
    ],
)
def test_a_wrong_command_line_gets_one_message(here, arguments, words):
    cli("init")
    assert cli(*arguments).refused(*words)


def test_the_pico_engine_says_where_to_get_its_image(here, monkeypatch):
    monkeypatch.delenv("FRESHMOTE_PICO_UF2", raising=False)
    cli("init", "paper")
    assert cli("run", "paper.toml", "--engine", "pico").refused("FRESHMOTE_PICO_UF2", status=1)


def test_every_mote_tracks_the_four_tanks_over_measured_links():
    scenario = freshmote.Scenario.load(shared_file("scenarios/four_tank.toml"))
    result = freshmote.run(scenario, rounds=600, engine="firmware")
    errors = (result.estimates - result.truth[:, None])[120:]
    assert np.sqrt(np.mean(errors**2, axis=0)).max() < 0.12  # cm, for each mote and tank


def test_the_wheel_works_outside_the_checkout(here):
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", here, ROOT], check=True)
    (wheel,) = here.glob("*.whl")
    tops = {name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist()}
    assert {"freshmote", "freshmote_boards", "freshmote_fw", "freshmote_sim"} < tops
    venv.create("env")
    subprocess.run([*pip, "--python", "env/bin/python", "install", "--no-deps", wheel], check=True)
    # The dependencies are borrowed; a path in a .pth file brings no editable install with it.
    (packages,) = Path("env/lib").glob("*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    for arguments in (["init"], ["run", "rooms.toml", "--rounds", "20", "--out", "out"]):
        subprocess.run(["env/bin/freshmote", *arguments], check=True)
    assert len(rows_of(here / "out/estimates.csv")) == 1 + 20 * 4
