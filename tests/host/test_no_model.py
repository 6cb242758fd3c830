"""A scenario with no [plant]: each estimate is the latest reading that has reached the mote."""

import copy
import subprocess
import tomllib

import numpy as np
import pytest

import freshmote
from freshmote import InputError, Scenario
from support.command import COMMAND, cli, rows_of
from support.shared import EXAMPLES

HOUSE = tomllib.loads((EXAMPLES / "house.toml").read_text("utf-8"))
STATES = ["kitchen.1", "bedroom.1", "cellar.1", "cellar.2"]
OWNERS = [0, 1, 2, 2]
ADC = {"kind": "adc", "pin": 34}


def house(nodes=None, **tables):
    settings = copy.deepcopy(HOUSE) | tables
    for node in settings["node"]:
        node |= (nodes or {}).get(node["name"], {})
    return Scenario(settings)


def one(sensor, **keys):
    return Scenario({"period": 10, "node": [{"name": "a", "sensor": sensor, **keys}]})


def latest(result):
    """(rounds, nodes, states): the last reading taken by the round that each copy's age gives."""
    expected = np.full(result.estimates.shape, np.nan)
    for k, node, state in np.ndindex(expected.shape):
        if np.isfinite(age := result.ages[k, node, OWNERS[state]]):
            taken = result.readings[: k - int(age) + 1, state]
            expected[k, node, state] = [np.nan, *taken[np.isfinite(taken)]][-1]
    return expected


@pytest.mark.parametrize("engine", ["firmware", "micropython", "float"])
@pytest.mark.parametrize(
    "keys", [{}, {"kitchen": {"every": 3}, "cellar": {"missing": [0.3, 0.5], "noise": 2}}]
)
def test_an_estimate_is_the_latest_reading_of_its_age(engine, keys):
    scenario = house(keys, links={"shape": "line", "loss": 0.4})
    result = freshmote.run(scenario, rounds=80, engine=engine)
    expected = latest(result)
    is_known = np.isfinite(expected)
    assert scenario.states == STATES
    assert is_known.mean() > 0.9
    assert result.ages[np.isfinite(result.ages)].max() > 2
    assert abs(result.estimates - expected)[is_known].max() < 1e-5


@pytest.mark.parametrize("diagnose", [False, True])
def test_a_replay_follows_jumps_and_gaps_that_the_scenario_does_not_state(diagnose):
    generator = np.random.default_rng(1)
    readings = generator.uniform(5, 70, (60, 4))
    readings[generator.random(readings.shape) < 0.2] = np.nan
    result = freshmote.run(house(observer={"diagnose": diagnose}), readings=readings)
    assert np.nanmax(abs(result.estimates - latest(result))) < 1e-4
    assert result.summary["verdict"] == "mixed"
    assert "node.change" in " ".join(result.summary["causes"])
    assert "plant." not in " ".join(result.summary["causes"])


def test_the_field_engine_reads_the_chips(here):
    cli("init", "house")
    outcome = cli("run", "house.toml", "--engine", "field", "--rounds", 25, "--out", "out")
    assert outcome.out.startswith("Every mote tracked the state.")
    assert "no model" in outcome.out
    assert "information limit" not in outcome.out
    replay = cli("run", "house.toml", "--readings", "out/readings.csv", "--strict")
    assert replay.status == 0, replay.out


def test_error_bars_start_at_the_noise_and_hold_as_copies_age():
    keys = {name: {"noise": 0.1, "change": 0.05} for name in ("kitchen", "bedroom", "cellar")}
    scenario = house(keys, links={"shape": "line", "loss": 0.8})
    result = freshmote.run(scenario, rounds=4000, engine="float")
    ages = result.ages[:, :, OWNERS]
    is_heard = np.isfinite(ages)
    wanted = np.sqrt(0.1**2 + 0.05**2 * ages[is_heard])
    assert abs(result.uncertainty[is_heard] / wanted - 1).max() < 0.01
    z = (result.estimates - result.truth[:, None]) / result.uncertainty
    for chosen in (ages == 0, is_heard & (ages > 6)):
        assert 0.92 < np.mean(abs(z[chosen]) < 2) < 0.98


def test_error_bars_hold_for_a_sensor_that_misses_readings_beside_one_that_does_not():
    scenario = house({"cellar": {"every": [1, 8]}, "kitchen": {"missing": 0.5}})
    result = freshmote.run(scenario, rounds=4000, engine="float")
    z = (result.estimates - result.truth[:, None]) / result.uncertainty
    assert (np.mean(abs(z[50:]) < 2, axis=(0, 1)) > 0.92).all()
    assert (z[50:].std(axis=(0, 1)) > 0.6).all()


def test_simulated_quantities_wander_like_a_house():
    truth = freshmote.run(house(period=600), rounds=3000, engine="float").truth  # three weeks
    assert 10 < truth[:, :3].min() < 18 < 24 < truth[:, :3].max() < 32
    assert 10 < truth[:, 3].min() < 35 < 55 < truth[:, 3].max() < 80


def test_a_noisy_sensor_of_a_slow_quantity_is_no_fault():
    result = freshmote.run(one({"kind": "temperature"}, change=0.001), rounds=300, engine="float")
    assert result.summary["verdict"] == "good"


def test_diagnosis_names_a_stuck_sensor_and_no_other():
    fault = {"kind": "stuck", "node": "cellar", "row": 2, "round": 100}
    result = freshmote.run(house(observer={"diagnose": True}, fault=[fault]), rounds=250)
    assert (result.health[:100] == "ok").all()
    assert result.health[-1].tolist() == ["ok", "ok", "ok", "stuck"]


@pytest.mark.parametrize(
    ("sensor", "keys", "wanted"),
    [
        ({"kind": "ds18b20", "pin": 4}, {}, (-55, 125, "°C")),
        ({"kind": "ds18b20", "pin": 4, "offset": -0.5}, {}, (-55.5, 124.5, "°C")),
        ({"kind": "ds18b20", "pin": 4, "scale": 1.8, "offset": 32}, {}, (-67, 257, "°F")),
        ({"kind": "ds18b20", "pin": 4, "scale": -10}, {}, (-1250, 550, "")),
        ({"kind": "dht22", "pin": 4, "quantity": "humidity"}, {}, (0, 100, "%RH")),
        ({"kind": "bmp280", "sda": 1, "scl": 2, "quantity": "pressure"}, {}, (300, 1100, "hPa")),
        ({"kind": "ds18b20", "pin": 4}, {"range": [60, 90]}, (60, 90, "°C")),
        (ADC, {"range": [0, 3.3]}, (0, 3.3, "V")),
        ({**ADC, "scale": 3}, {"range": [0, 10], "unit": "bar"}, (0, 10, "bar")),
    ],
)
def test_a_quantity_has_its_chips_range_and_unit_or_the_nodes(sensor, keys, wanted):
    scenario = one(sensor, **keys)
    (state,) = freshmote.design(scenario).to_dict()["states"]
    low, high = state["offset"] - state["range"], state["offset"] + state["range"]
    assert (pytest.approx(low), pytest.approx(high), state["unit"]) == wanted
    truth = freshmote.run(scenario, rounds=2000, engine="float").truth
    assert low < truth.min() < truth.max() < high


def test_an_input_and_a_relay_need_no_model():
    nodes = [*HOUSE["node"], {"name": "loft"}]
    heater = {"name": "heater", "node": "kitchen", "range": 2}
    result = freshmote.run(house(node=nodes, input=[heater]), rounds=30)
    assert abs(result.estimates[:, 3] - result.readings).max() < 1e-5


@pytest.mark.parametrize(
    ("nodes", "tables", "words"),
    [
        ({"kitchen": {"sensor": ADC}}, {}, 'node "kitchen": range: is missing.*range = '),
        ({"kitchen": {"sensor": {"kind": "function", "file": "f.py"}}}, {}, "range: is missing"),
        ({"kitchen": {"range": 5}}, {}, r"range: needs \[low, high\]"),
        ({"kitchen": {"range": [5, 5]}}, {}, "range: .*the lower first"),
        ({"kitchen": {"range": [0, np.inf]}}, {}, "range: .*finite"),
        ({"cellar": {"range": [[0, 1]] * 3}}, {}, "one such pair per sensor"),
        ({"kitchen": {"change": 0}}, {}, "change: must be"),
        ({"cellar": {"unit": ["a", "b", "c"]}}, {}, "unit: has 3 labels"),
        ({"kitchen": {"C": [1]}}, {}, r"C: needs a \[plant\]"),
        ({"kitchen": {"intercept": 1}}, {}, r"intercept: needs a \[plant\]"),
        ({"kitchen": {"sensor": [], "range": [0, 1]}}, {}, "range: has no meaning .* no sensor"),
        ({}, {"truth": {"noise": 1}}, r"truth: needs a \[plant\]"),
        ({}, {"observer": {"gate": 4}}, r"observer.gate: needs a \[plant\]"),
        ({}, {"observer": {"timing": "predicted"}}, r"observer.timing: needs a \[plant\]"),
        ({}, {"input": [{"name": "u", "node": "cellar", "range": 1, "B": 1}]}, "B: needs a"),
        ({}, {"node": [{"name": "a"}]}, "plant: is missing, and no node has a sensor"),
        ({}, {"network": "."}, "network: .*name a scenario file"),
    ],
)
def test_a_wrong_key_is_named(nodes, tables, words):
    with pytest.raises(InputError, match=words):
        house(nodes, **tables)


def test_a_nodes_range_is_refused_beside_a_plant():
    plant = {"time": "discrete", "A": 1, "range": 5}
    with pytest.raises(InputError, match=r"range: .*use plant\.range"):
        Scenario({"period": 1, "plant": plant, "node": [{"name": "a", "C": 1, "range": [0, 1]}]})


def test_advice_names_keys_that_the_file_can_have():
    with pytest.warns(freshmote.FreshmoteWarning, match=r"check node\.range"):
        freshmote.run(one(ADC, range=[0, 1]), readings=np.full(30, 1.2))


def test_design_says_what_it_does_without_a_model(here):
    cli("init", "house")
    text = " ".join(cli("design", "house.toml").out.split())
    assert "There is no model" in text
    assert "It fits the named boards" in text
    assert "kitchen.1 (°C) -55 to 125" in text
    assert "observer.split" not in text


def test_a_sweep_varies_the_sensors_noise(here):
    cli("init", "house")
    with (here / "house.toml").open("a") as file:
        file.write('\n[[node]]\nname = "relay"\n')
    words = ["--seeds", 1, "--rounds", 200, "--engine", "float", "--workers", 1, "--out", "out"]
    assert cli("sweep", "house.toml", "--vary", "node.noise=0.1,1", *words).status == 0
    header, *rows = rows_of(here / "out/sweep.csv")
    small, large = (float(row[header.index("rms_error")]) for row in rows)
    assert large / small == pytest.approx(10, rel=0.05)


def test_emulated_boards_read_quantities_that_move_and_stay_in_range(here):
    tank = '[{ kind = "adc", pin = 34, scale = 10 }, { kind = "sht4x", sda = 21, scl = 22 }]'
    keys = f'name = "a"\nboard = "esp32"\nsensor = {tank}\nrange = [[2, 8], [0, 40]]'
    (here / "s.toml").write_text(f"period = 0.1\n[[node]]\n{keys}\n")
    command = [*COMMAND, "emulate", "s.toml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            port = emulator.stdout.readline().strip()
            assert cli("flash", "s.toml", "--port", port).status == 0
            assert cli("drive", "s.toml", "--port", port, "--rounds", 15, "--out", "o").status == 0
        finally:
            emulator.terminate()
    readings = np.genfromtxt(here / "o/readings.csv", delimiter=",", skip_header=1)[:, 1:]
    low, high = np.nanmin(readings, axis=0), np.nanmax(readings, axis=0)
    assert (low > [2, 18]).all() and (high < [8, 25]).all() and (high - low > 0.005).all()
