"""What `design` says of power, against the field engine's meter."""

import json

import numpy as np
import pytest

import freshmote
from freshmote import InputError, Scenario
from freshmote._cli.summary import _in_words


def motes(count=3, board="esp32-c3", period=60, every=1, loss=0, power=None, radio=None, **more):
    a = 0.9 * np.eye(count) + 0.04 * (np.eye(count, k=1) + np.eye(count, k=-1))
    nodes = [
        {"name": f"n{i}", "board": board, "C": [row], "noise": 0.1}
        for i, row in enumerate(np.eye(count))
    ]
    return Scenario(
        {
            "period": period,
            "plant": {"time": "discrete", "A": a, "range": 20, "noise": 0.2},
            "node": nodes,
            "links": {"shape": "line", "loss": loss} if count > 1 else {},
            "radio": {"every": every, **(radio or {})},
            "power": {"sleep": True, "battery_mah": 2500} if power is None else power,
            **more,
        }
    )


def power_of(scenario):
    return freshmote.design(scenario).to_dict()["power"]


@pytest.mark.parametrize(
    ("rounds", "settings"),
    [
        (200, {"count": 5, "board": "esp32-s3", "period": 15, "every": 2}),
        (400, {"count": 4, "period": 5, "loss": 0.4}),
        (300, {"count": 1, "board": "pico", "period": 1}),
        (3000, {"count": 1, "period": 5}),  # past its keen search
        (150, {"count": 2, "period": 2, "every": 3, "power": {"battery_mah": 900}}),
    ],
)
@pytest.mark.thorough("settings1")
def test_battery_life_is_within_a_fifth_of_the_fields(rounds, settings):
    scenario = motes(**settings)
    summary = freshmote.run(scenario, rounds=rounds, engine="field", keep=False).summary
    measured = [node["battery_days"] for node in summary["field"]["nodes"]]
    predicted = [node["battery_days"] for node in power_of(scenario)["nodes"]]
    assert predicted == pytest.approx(measured, rel=0.2)
    assert "battery life" in _in_words(summary)


def test_the_trade_foretells_a_run_with_that_setting():
    rows = {row["every"]: row for row in power_of(motes(every=3, loss=0.2))["trade"]}
    assert list(rows) == [1, 2, 3, 5, 10]
    assert (np.diff([row["least_days"] for row in rows.values()]) > 0).all()
    for every in (1, 10):
        run = freshmote.run(motes(every=every, loss=0.2), rounds=6000, engine="fixed", keep=False)
        assert rows[every]["error"] == pytest.approx(run.summary["rms_error"], rel=0.1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"radio": {"ssid": "home"}}, "cannot sleep on UDP"),
        ({"radio": {"ssid": "home"}, "board": "pico-w"}, "pico-w has no ESP-NOW"),
        ({"board": "esp32"}, "1.35 mA even asleep"),
        ({"power": {"sleep": True, "floor_ma": 15}}, "power.floor_ma = 15"),
        ({"power": {"battery_mah": 100}}, "set power.sleep = true"),
        ({}, "USB port stops answering"),
    ],
)
def test_what_stands_in_the_way_is_said(settings, words):
    made = freshmote.design(motes(count=2, **settings))
    assert words in " ".join(str(made).split())
    json.dumps(made.to_dict(), allow_nan=False)


def test_the_period_that_is_advised_lets_a_mote_sleep():
    power = power_of(motes(period=0.1))
    assert not any(node["sleeps"] for node in power["nodes"])
    advised = float(power["notes"][0].split("set period = ")[1].split()[0])
    assert all(node["sleeps"] for node in power_of(motes(period=advised))["nodes"])


def test_too_rare_a_radio_is_refused_but_runs_in_lock_step(tmp_path):
    scenario = motes(count=2, every=60)
    with pytest.raises(InputError, match=r"radio\.every: is 60.*use at most"):
        freshmote.design(scenario)
    assert freshmote.run(scenario, rounds=200, out=tmp_path).summary["max_age"] == 60
    assert "cannot run on its own" in (tmp_path / "report.html").read_text("utf-8")


def test_a_scenario_on_mains_power_pays_nothing():
    mains, sleeping = (freshmote.design(motes(2, power=p)).to_dict() for p in ({}, None))
    assert "power" not in mains
    assert mains["nodes"][0]["ram_bytes"] + 3000 < sleeping["nodes"][0]["ram_bytes"]
