"""`freshmote fit --scenario`: the user's file with a fitted model, and what that gains."""

import json
import re
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

import freshmote
from freshmote import InputError, Scenario
from freshmote._deploy import keys
from freshmote._deploy.mqtt import home_assistant
from freshmote._fit.toml_editor import Editor
from support.command import cli

MODEL_KEYS = {"c", "noise", "range", "change", "b", "valid"}
HOUSE = """\
# Our house.
period = 10   # slow, for the batteries

[[node]]   # by the stove
name = "kitchen"
board = "esp32"
sensor = { kind = "ds18b20", pin = 4 }   # the red lead
app = "code/lamp.py"

# The cellar floods in spring.
[[node]]
name = "cellar"
board = "esp32"
Range = [0, 40]
valid = [-5, 45]
power = { sleep = true, battery_mah = 2500 }

[node.sensor]
kind = "function"
file = "code/probe.py"

# Only a relay.
[[node]]
name = "stairs"

[[input]]
name = "heater"
node = "kitchen"
range = 3   # kW
unit = "kW"

[links]
shape = "line"
loss = 0.2   # thick walls

# The last word.
"""
COLUMNS = ["kitchen.1", "cellar.1", "heater"]


def heated(rounds=400, seed=0):
    """Two rooms that a heater warms, read with a noise of 0.05."""
    generator = np.random.default_rng(seed)
    heater = np.repeat(generator.integers(0, 2, rounds // 10), 10).astype(float)
    x = np.zeros((rounds, 2))
    for k in range(1, rounds):
        x[k] = [[0.9, 0], [0.1, 0.85]] @ x[k - 1] + [0.3 * heater[k - 1], 0]
        x[k] += generator.normal(0, 0.01, 2)
    return np.column_stack([x + np.array([19, 12]) + generator.normal(0, 0.05, x.shape), heater])


def write_recording(values, columns=COLUMNS, name="readings.csv"):
    """As `listen` writes it: from the middle of a network's life, and with readings lost."""
    generator, start = np.random.default_rng(5), datetime(2026, 1, 5, tzinfo=UTC)
    lines = [",".join(["round", "time", *columns])]
    for k, row in enumerate(values):
        time = (start + timedelta(seconds=10 * k)).isoformat(timespec="milliseconds")
        cells = ["" if generator.random() < 0.03 else f"{value:.4f}" for value in row]
        lines.append(",".join([str(7000 + k), time, *cells]))
    Path(name).write_text("\n".join([*lines, ""]))
    return name


def settings(name):
    return tomllib.loads(Path(name).read_text("utf-8"))


def without_model(tables):
    return [{k: v for k, v in table.items() if k.lower() not in MODEL_KEYS} for table in tables]


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    """The folder, and what the command printed."""
    folder = tmp_path_factory.mktemp("house")
    (folder / "code").mkdir()
    (folder / "code/lamp.py").write_text("def on_round(estimate):\n    pass\n")
    (folder / "code/probe.py").write_text("def read():\n    return 12\n")
    (folder / "house.toml").write_text(HOUSE)
    log = write_recording(heated(), name=folder / "readings.csv")
    words = ["--scenario", folder / "house.toml", "--out", folder / "new/fitted.toml"]
    outcome = cli("fit", log, *words, "--hidden", 0)
    assert outcome.status == 0, outcome.err
    return folder, " ".join(outcome.out.split())


def test_all_but_the_model_is_kept(house):
    folder, _ = house
    text = (folder / "new/fitted.toml").read_text("utf-8")
    assert (folder / "house.toml").read_text() == HOUSE
    lines = iter(text.replace("../code", "code").splitlines())
    assert [line for line in HOUSE.splitlines() if "Range" not in line and line not in lines] == []
    assert "\n\n# The cellar floods in spring.\n[[node]]\n" in text
    old, new = tomllib.loads(HOUSE), tomllib.loads(text.replace("../code", "code"))
    assert without_model(new["node"]) == without_model(old["node"])
    assert new["node"][1]["valid"] == [-5, 45]
    assert new["input"][0]["range"] == 3
    assert (new["radio"], new["observer"]["timing"]) == ({"readings": True}, "current")


def test_the_model_is_the_plants(house):
    new = settings(house[0] / "new/fitted.toml")
    assert new["plant"]["A"] == pytest.approx(np.array([[0.9, 0], [0.1, 0.85]]), abs=0.03)
    assert new["input"][0]["B"] == pytest.approx([0.3, 0], abs=0.03)
    assert [node["noise"] for node in new["node"][:2]] == pytest.approx([0.05, 0.05], rel=0.25)
    plant = new["plant"]
    rest = plant["offset"] + np.linalg.solve(np.eye(2) - plant["A"], plant["constant"])
    assert rest == pytest.approx([19, 12], abs=0.2)


def test_the_ranges_cover_the_old_ones_and_not_just_the_log(house):
    plant = settings(house[0] / "new/fitted.toml")["plant"]
    assert (np.subtract(plant["offset"], plant["range"]) <= [-55, 0]).all()
    assert (np.add(plant["offset"], plant["range"]) >= [125, 40]).all()


def test_paths_the_key_and_home_assistants_entities_carry_on(house):
    folder, _ = house
    old, new = (Scenario.load(folder / name)._model for name in ("house.toml", "new/fitted.toml"))
    assert new.nodes[0].app.samefile(folder / "code/lamp.py")
    assert new.nodes[1].sensors[0].file.samefile(folder / "code/probe.py")
    assert keys.key_path(new.network).resolve() == (folder / "house.key").resolve()
    before, after = (home_assistant.discovery(model.network.stem, model) for model in (old, new))
    assert before == after
    assert "freshmote/house/state" in json.dumps(after)


def test_it_says_what_the_model_gains(house):
    assert house[1].startswith("The model does better than house.toml.")
    (lower,) = re.findall(r"error is (\d+)% lower on the next reading", house[1])
    assert 20 < int(lower) < 80
    assert re.search(r"Next: freshmote flash \S*fitted.toml$", house[1])


def test_a_second_fit_of_the_same_plant_gains_nothing_and_piles_nothing_up(house, here):
    first = house[0] / "new/fitted.toml"
    log = write_recording(heated(seed=1))
    outcome = cli("fit", log, "--scenario", first, "--out", "again.toml", "--hidden", 0)
    assert outcome.out.startswith("The model gains nothing; keep fitted.toml.")
    assert "Next" not in outcome.out
    text = Path("again.toml").read_text("utf-8")
    assert [text.count(words) for words in ("Fitted by", "only while it", "last word")] == [1, 1, 1]
    again = Scenario.load("again.toml")._model
    assert again.network.samefile(house[0] / "house.toml")
    assert again.nodes[0].app.samefile(house[0] / "code/lamp.py")


def walks_scenario(extra=""):
    sensor = 'sensor = { kind = "ds18b20", pin = 4 }'
    nodes = "".join(f'[[node]]\nname = "{name}"\n{sensor}\n' for name in "ab")
    Path("s.toml").write_text(f"period = 10\n{nodes}{extra}")
    return "s.toml"


def walks(rounds=300, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.1, (rounds, 2))
    return write_recording(20 + steps.cumsum(axis=0), ["a.1", "b.1"])


@pytest.mark.parametrize("rounds", [60, 200])
def test_nothing_beats_the_last_reading_of_a_random_walk(here, rounds):
    scenario = walks_scenario("[radio]\nreadings = false\n")
    fitted = freshmote.fit(walks(rounds), scenario=Scenario.load(scenario), hidden=0)
    assert not fitted.summary["gain"]["is_better"]
    assert "keep s.toml" in str(fitted).splitlines()[0]
    assert tomllib.loads(fitted.text)["radio"] == {"readings": False}
    # With no model and perfect links, the error is that of repeating the last reading.
    log = np.genfromtxt("readings.csv", delimiter=",", skip_header=1)[:, 2]
    read = np.flatnonzero(np.isfinite(log))
    steps = np.diff(log[read])[read[1:] >= fitted.summary["first_held_out"]]
    old = fitted.summary["gain"]["next_reading"]["old"]["a.1"]
    assert old == pytest.approx(np.sqrt(np.mean(steps**2)), rel=1e-3)


def test_a_model_that_held_only_before_the_last_quarter_is_not_advised(here):
    values = heated()
    values[300:, 2] = 1 - values[300:, 2]
    Path("house.toml").write_text(HOUSE)
    fitted = freshmote.fit(write_recording(values), scenario="house.toml", hidden=0)
    assert fitted.summary["gain"]["next_reading"]["ratio"] > 1.2
    assert str(fitted).startswith("The model gains nothing; keep house.toml.")


def test_a_coarse_sensor_that_holds_still_does_not_hide_the_others_gain(here):
    values = heated(200)
    values[:, 1] = np.round(values[:, 1] * 2) / 2
    values[135:, 1] = values[135, 1]
    Path("house.toml").write_text(HOUSE)
    gain = freshmote.fit(write_recording(values), scenario="house.toml", hidden=0).summary["gain"]
    assert gain["next_reading"]["old"]["cellar.1"] < 1e-4
    assert gain["next_reading"]["ratio"] < 2


WRITTEN = """\
period = 10

[Plant]
time = "discrete"
A = "a.csv"
states = ["wall", "room", "vault"]
units = "°C"
range = 40
noise = 0.2

# What if it is draughty?
[truth]
noise = 0.5

# The motes.
[[node]]
name = "kitchen"
C = [[0, 1, 0], [0, 0, 1]]
rows = [1]
R = [[0.01]]
columns = "T"

[[node]]
name = "cellar"
C = [0, 0, 1.8]
intercept = 32
noise = 0.1
columns = "F"

[[input]]
name = "heater"
node = "kitchen"
B = [0, 0, 0]
range = 2

[[input]]
name = "fan"
node = "cellar"
B = [1, 0, 0]
range = 2

[[fault]]
kind = "stall"
node = "cellar"
round = 5

[observer]
split = "cascade"

[log]
time = "s"
"""


def test_a_written_model_is_replaced_and_its_measured_states_keep_their_names(here):
    Path("s.toml").write_text(WRITTEN, "utf-8")
    Path("a.csv").write_text("0.5,0,0\n0,1,0\n0,0,1\n")
    values = heated() * [1, 1.8, 1] + [0, 32, 0]
    table = np.column_stack([10 * np.arange(len(values)), values, np.ones(len(values))])
    np.savetxt("log.csv", table, "%.4f", ",", header="s,T,F,heater,fan", comments="")
    outcome = cli("fit", "log.csv", "--scenario", "s.toml", "--out", "t.toml", "--hidden", 1)
    assert outcome.out.startswith("The model does better than s.toml.")
    assert all(words in outcome.err for words in ("reads wall alone", "[truth]", "never varies"))
    new, text = settings("t.toml"), Path("t.toml").read_text("utf-8")
    assert new["Plant"]["states"] == ["room", "vault", "hidden 1"]
    assert new["Plant"]["offset"][1] == pytest.approx(13, abs=0.5)
    cellar = new["node"][1]
    assert (cellar["C"], cellar["intercept"]) == ([0, 1.8, 0], 32)
    assert cellar["noise"] == pytest.approx(1.8 * 0.05, rel=0.25)
    assert new["input"][1]["B"] == [0, 0, 0]
    assert {"truth", "radio"}.isdisjoint(new) and {"rows", "R"}.isdisjoint(new["node"][0])
    old = tomllib.loads(WRITTEN)
    assert all(new[key] == old[key] for key in ("fault", "observer", "log"))
    assert text.index("[Plant]") < text.index("# The motes.\n[[node]]")


@pytest.mark.parametrize(
    "source",
    [
        'a = 1\nnode = [{ name = "x", range = 1 }]  # kept\nradio = { every = 2 }',
        'a = 1\nradio.every = 2\nplant.A = 3\n[[node]]\nname = "x"  # kept\nrange = 1',
        'a = 1\nplant = { A = 3 }\n[radio]\nevery = 2\n[[node]]\nrange = 1\nname = "x"\n# kept',
        'a = 1\n[[NODE]]\n  name = "x"\n  range = 1\n  sensor.pin = 2\n  [NODE.power]  # kept\n',
        'a = 1\n[[node]]\nname = "x"\n[radio]\n# kept\n[[node]]\nname = "y"\n[plant]\n',
    ],
)
def test_any_way_of_writing_the_tables_can_be_edited(source):
    editor = Editor(source, "s.toml")
    editor.remove(("node", 0), "range")
    editor.set(("node", 0), "C", [1, 0], "why")
    editor.set(("radio",), "readings", True)
    editor.set((), "network", 'a "b".toml')
    editor.replace_table("plant", ["A = 5"])
    text = editor.text()
    new = {key.lower(): value for key, value in tomllib.loads(text).items()}
    assert (new["node"][0]["C"], new["plant"], new["network"]) == ([1, 0], {"A": 5}, 'a "b".toml')
    assert new["radio"]["readings"] and "range" not in new["node"][0]
    assert "# kept" in text


def test_what_cannot_be_done_is_refused_and_nothing_is_written(here):
    words = ["fit", walks(30), "--scenario", walks_scenario(), "--out"]
    before = Path("s.toml").read_text()
    assert cli(*words, "./s.toml").refused("--out", "the scenario itself")
    assert cli(*words, "t.toml", "--period", 5).refused("--period", "comes from the scenario")
    assert cli(*words, "t.toml", "--sensor", "a=1").refused("--sensor", "comes from the scenario")
    assert cli(*words, "t.toml", "--hold").refused("--hold", "comes from the scenario")
    assert cli(*words, "t.toml").refused("too short", "check period and log.time_format")
    assert cli(*words[:3], "no.toml", "--out", "t.toml").refused("no.toml", "no such file")
    assert cli(*words[:2], "--out", "t.toml").refused("--sensor", "--scenario")
    Path("slow.toml").write_text(before.replace("period = 10", "period = 60"))
    assert cli(*words[:3], "slow.toml", "--out", "t.toml").refused("rounds of 10 s", "period = 60")
    with pytest.raises(InputError, match="path of its file"):
        freshmote.fit("readings.csv", scenario=Scenario(tomllib.loads(before)))
    assert (Path("s.toml").read_text(), Path("t.toml").exists()) == (before, False)
