"""`freshmote fit`, from the command line to the files that it writes."""

import importlib
import re
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import freshmote
from freshmote._fit import example_log
from support.browser import opened
from support.command import cli

fitting = importlib.import_module("freshmote._fit.fit")
WORKSHOP = ["fit", "workshop.csv", *example_log.FLAGS.split(), "--out", "workshop.toml"]
COMMENTED_KEYS = r"(?m)^# (?=(board|sensor|sleep|battery_mah) =|\[power])"
QUICK = ["--hidden", 0, "--out", "s.toml"]


def lags(rounds=80, columns=2, seed=0):
    """Each column follows x[k+1] = 0.6 x[k] + noise, about a level of its own."""
    steps = np.random.default_rng(seed).normal(size=(rounds, columns))
    for k in range(1, rounds):
        steps[k] += 0.6 * steps[k - 1]
    return (steps + 20 * np.arange(1, columns + 1)).round(2)


def write_log(values, header="seconds,A,B", name="log.csv"):
    rows = [",".join([str(10 * k), *map(str, row)]) for k, row in enumerate(values)]
    Path(name).write_text("\n".join([header, *rows, ""]), "utf-8")
    return name


def settings(name="s.toml"):
    return tomllib.loads(Path(name).read_text("utf-8"))


def test_the_example_log_gives_its_plant_and_a_good_verdict(here):
    assert cli("init", "workshop").out.split()[-len(WORKSHOP) :] == WORKSHOP
    outcome = cli(*WORKSHOP)
    assert "predicts every sensor better" in outcome.out and "error bars hold" in outcome.out
    written = settings("workshop.toml")
    plant, (heater,) = written["plant"], written["input"]
    assert (written["period"], heater["unit"]) == (300, "kW")
    assert (plant["states"][:2], plant["units"][:2]) == (["Bench", "Loft"], ["°C", "°C"])
    assert [node["noise"] for node in written["node"]] == pytest.approx([0.05, 0.05], rel=0.2)
    assert [node["missing"] for node in written["node"]] == pytest.approx([0.03, 0.03], abs=0.01)
    push = np.multiply(heater["B"], 1 - heater["offset"]) + plant["constant"]
    settled = plant["offset"] + np.linalg.solve(np.eye(len(push)) - plant["A"], push)
    truth = 8 + np.linalg.solve(np.eye(3) - example_log._A, example_log._B)
    assert settled[:2] == pytest.approx(truth[1:], abs=0.2)
    assert cli(*outcome.out.splitlines()[-1].split()[1:], "--strict").status == 0
    # With the commented lines filled in, it is for boards.
    text = re.sub(COMMENTED_KEYS, "", Path("workshop.toml").read_text("utf-8"))
    Path("boards.toml").write_text(text, "utf-8")
    assert settings("boards.toml")["power"]["sleep"]
    assert cli("run", "boards.toml", "--engine", "field", "--rounds", 3).status == 0


def test_the_suggested_sensors_read_in_the_logs_units(here):
    write_log(lags(columns=5), "seconds,A (°C),B (°F),C (%RH),D (hPa),E (cm)")
    assert cli("fit", "log.csv", "--sensor", "a=A", *(f"b={c}" for c in "BCDE"), *QUICK).status == 0
    text = re.sub(COMMENTED_KEYS, "", Path("s.toml").read_text("utf-8"))
    Path("boards.toml").write_text(text, "utf-8")
    a, b = settings("boards.toml")["node"]
    fahrenheit, humidity, pressure, level = b["sensor"]
    assert a["sensor"] == {"kind": "ds18b20", "pin": 4}
    assert 100 * fahrenheit["scale"] + fahrenheit["offset"] == 212
    assert (humidity["quantity"], pressure["quantity"]) == ("humidity", "pressure")
    assert level["kind"] == "adc" and "scale" in level
    assert cli("design", "boards.toml").status == 0


def test_users_text_stays_text_in_the_scenario_and_the_page(here):
    name, node = "<img src=x onerror=f()>\\'#$a", 'a"\n'[:2] + "]] #"
    write_log(lags(), f"seconds,{name} [<b>%],round trip")
    assert cli("fit", "log.csv", "--sensor", f"{node}=2", "b=3", *QUICK).status == 0
    written = settings()
    assert written["plant"]["states"] == [name, "round trip"]
    assert (written["plant"]["units"][0], written["node"][0]["name"]) == ("<b>%", node)
    with opened(here / "s.fit.html", width=400) as page:
        assert page.locator("img").count() == 0
        assert page.locator("#sensor option").first.text_content() == name
        page.select_option("#sensor", "1")
        drawn = page.evaluate("byId('predictions').data.find(t => t.name == 'reading').y")
        assert len(drawn) >= 15 and drawn == lags()[-len(drawn) :, 1].tolist()
        assert page.evaluate("document.documentElement.scrollWidth") <= 400


def test_only_an_untouched_fit_is_replaced(here):
    command = ["fit", write_log(lags()), "--sensor", "a=A", *QUICK]
    assert cli(*command).status == cli(*command, "--sensor", "b=B").status == 0
    fitted = Path("s.toml").read_bytes()
    assert len(settings()["node"]) == 2
    for mine in (fitted + b"[links]\n", fitted.replace(b"period = 10", b"period = 20"), b""):
        Path("s.toml").write_bytes(mine)
        assert cli(*command).refused("s.toml", "edited")
        assert Path("s.toml").read_bytes() == mine
    Path("s.toml").unlink()
    Path("s.fit.html").write_text("mine")
    assert cli(*command).refused("s.fit.html")
    assert cli(*command, "--out", "log.csv").refused("log.csv", "not written by")
    assert sorted(path.name for path in here.iterdir()) == ["log.csv", "s.fit.html"]


def test_a_scenario_saved_during_the_fit_is_kept(here):
    def save(done, total):
        Path("s.toml").write_text("mine")

    with pytest.raises(freshmote.InputError, match="edited"):
        freshmote.fit(write_log(lags()), {"a": "A"}, hidden=0, out="s.toml", progress=save)
    assert Path("s.toml").read_text() == "mine"


@pytest.mark.parametrize(
    ("values", "flags", "words"),
    [
        (lags(20), [], ["too short", "20 rounds"]),
        (lags() * [1, 0], [], ["b=B", "constant"]),
        (lags()[:, [0, 0]], [], ["a=A", "b=B", "identical"]),
        (lags()[:, [0, 0]] * [1, 2], [], ["identical but for scale"]),
        (np.where(np.arange(80)[:, None] < [80, 9], lags(), np.nan), [], ["b=B", "9 readings"]),
        (lags(), ["--period", 0.1, "--time-format", "s"], ["only 80 of", "--period"]),
        (lags(), ["--period", "nan"], ["--period"]),
        (lags(), ["--sensor", "B"], ["NODE=COLUMN"]),
        (lags(), ["--input", "a=Z"], ['"Z"', "--input"]),
        (lags(), ["--time-column", "Z"], ['"Z"', "--time-column"]),
        (lags(), ["--time-format", "sec"], ["--time-format"]),
        (lags(), ["--log-id", "c=1"], ["--log-id", '"c"']),
    ],
)
def test_what_cannot_be_fitted_is_refused(here, values, flags, words):
    outcome = cli("fit", write_log(values), "--sensor", "a=A", "b=B", *flags, *QUICK)
    assert outcome.refused(*words)
    assert not re.search(r"\b(log|node|input)\.(?!csv)\w", outcome.err)
    assert [path.name for path in here.iterdir()] == ["log.csv"]


def test_an_idle_input_is_left_out_and_a_random_walk_is_called_one(here):
    walk = np.random.default_rng(1).normal(size=(400, 2)).cumsum(axis=0).round(2) * [1, 0]
    outcome = cli("fit", write_log(walk), "--sensor", "a=A", "--input", "b=B", *QUICK)
    assert "never varies" in outcome.err and "random walk" in outcome.out.splitlines()[0]
    assert "input" not in settings() and settings()["plant"]["A"] == [[1]]


def test_gaps_and_wild_readings_reach_the_scenario(here):
    values = lags(300)
    values[[50, 170], 0] = 850
    values[np.arange(300) % 3 > 0, 1] = np.nan
    fitted = freshmote.fit(write_log(values), {"a": "A", "b": "B"}, hidden=0)
    first, second = tomllib.loads(fitted.text)["node"]
    assert first["valid"][0] < values[:, 0].min() and 30 < first["valid"][1] < 850
    assert second["every"] == 3 and "missing" not in second and "valid" not in second
    assert "2 wild readings" in str(fitted)


def test_a_model_that_motes_cannot_run_gives_way_to_a_smaller(here, monkeypatch):
    identify = fitting.identify

    def unseen_and_unstable(*arguments):
        model = identify(*arguments)
        return replace(model, a=np.diag([0.5, 1.5])) if model.hidden else model

    monkeypatch.setattr(fitting, "identify", unseen_and_unstable)
    fitted = freshmote.fit(write_log(lags(300)), {"a": "A"}, hidden=1)
    assert fitted.scenario.states == ["A"] and "a smaller one" in fitted.summary["remarks"][-1]


def test_error_bars_that_fail_are_reported(here):
    values = lags(300)
    values[225:] = (values[225:] - [20, 40]) * 3 + [20, 40]
    fitted = freshmote.fit(write_log(values), {"a": "A"}, hidden=0)
    assert "too narrow" in str(fitted) and "bars hold" not in str(fitted)


VALUES = lags(60, 3)
ROWS = list(enumerate(VALUES.tolist()))
SHAPES = {
    "two sensors of one node, and an input alone": (
        {"log": ["t,P,Q,U", *(f"{5 * k},{p},{q},{u}" for k, (p, q, u) in ROWS)]},
        "--sensor a=P a=Q --input b=U",
    ),
    "no header, and units in cells": (
        {"log": [f"{1930000000000 + 5000 * k} {p}C {q}C {u}W" for k, (p, q, u) in ROWS]},
        "--sensor a=2 b=3 --input a=4",
    ),
    "no times": (
        {"log": ["P;Q;U", *(f"{p};{q};{u}".replace(".", ",") for _, (p, q, u) in ROWS)]},
        "--sensor a=P b=Q --input b=U --period 5",
    ),
    "a row per mote, with a counter": (
        {"log": ["n,mote,T", *(f"{k + 7},{m + 1},{row[m]}" for k, row in ROWS for m in range(3))]},
        "--sensor 1=T b=T --input 3=T --log-id b=2 --period 5",
    ),
    "a row per quantity": (
        {
            "log": [
                "entity_id,state,last_changed",
                *(
                    f"sensor.{'pqu'[m]},{row[m]},2031-01-01T00:{k // 12:02}:{k % 12 * 5:02}Z"
                    for m in range(3)
                    for k, row in ROWS
                ),
            ]
        },
        "--sensor a=sensor.p b=sensor.q --input b=sensor.u",
    ),
    "remarks above the header": (
        {
            "log": [
                "#datatype,dateTime:RFC3339,double,string,string",
                ",_time,_value,_field,box",
                *(
                    f",2031-01-01T00:{k // 12:02}:{k % 12 * 5:02}Z,{row[m]},{'pqu'[m]},den"
                    for m in range(3)
                    for k, row in ROWS
                ),
            ]
        },
        "--sensor den=p den=q --input den=u",
    ),
    "a file per mote": (
        {
            "log/p.txt": [f"{1930000000 + 5 * k}\t{p}" for k, (p, _, _) in ROWS],
            "log/rest.csv": [
                "time,Q,U",
                *(f"{1930000001 + 5 * k},{q},{u}" for k, (_, q, u) in ROWS),
            ],
        },
        "--sensor a=p b=rest.csv:Q --input b=rest:U",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_scenario_replays_its_log_with_no_flag(here, shape):
    files, flags = SHAPES[shape]
    for name, lines in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("\n".join([*lines, ""]))
    outcome = cli("fit", "log", *flags.split(), *QUICK)
    assert outcome.status == 0, outcome.err
    assert settings()["period"] == 5
    assert freshmote.run("s.toml", readings="log").readings.tolist() == VALUES.tolist()


def test_states_keep_the_order_given(here):
    log = write_log(VALUES, "seconds,P,Q,R")
    fitted = freshmote.fit(log, [("a", "R"), ("b", "Q"), ("a", "P")], hidden=0)
    assert fitted.scenario.states == ["R", "Q", "P"]
    estimates = freshmote.run(fitted.scenario, readings=log).estimates
    assert estimates[10:].mean(axis=(0, 1)) == pytest.approx([60, 40, 20], abs=1)
