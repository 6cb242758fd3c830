"""What the user's code on a mote reads: values, error bars and the sensors' health."""

import json
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import freshmote
from freshmote._deploy.ports.launcher import Launcher
from freshmote._design.configuration import Secrets, configuration
from freshmote_boards import profiles
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_bridge.toolchain import FIRMWARE, find_tool
from freshmote_sim.rp2040 import Pico
from support.desk import bundle_of, files_of
from support.heated_bar import bar
from support.network import KEY, Network, estimate_of

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
APP = {"app": "app.py"}


@pytest.fixture(autouse=True)
def app_file(here):
    (here / "app.py").write_text("def on_round(estimate):\n    pass\n")


def tank(motes="abc", plant=None, **tables):
    plant = {"time": "discrete", "A": [[1]], "range": 50, "noise": 0.1, **(plant or {})}
    nodes = [{"name": name, "C": [1], "noise": 0.3, **APP} for name in motes]
    return freshmote.Scenario({"period": 1, "plant": plant, "node": nodes, **tables})


def network_with_estimates(scenario):
    network, candidate = Network(scenario), freshmote.design(scenario)._choice.chosen
    estimates = []
    for node, mote in enumerate(network.motes):
        names = {candidate.model.nodes[node].app: "app"}
        given = profiles()["pico2"], Secrets(KEY, ""), names, lambda _: "bars", []
        config, files = configuration(candidate, node, *given)
        estimates.append(estimate_of(mote, json.loads(json.dumps(config)), files))
    return network, estimates


def replayed(scenario, readings, arrivals):
    """In each round, every mote's Estimate, as its app is given it."""
    network, estimates = network_with_estimates(scenario)
    for row, arrived in zip(readings, arrivals, strict=True):
        network.open(row)
        for sender, receivers in enumerate(arrived):
            for frame in network.speak(sender):
                for receiver in np.flatnonzero(receivers):
                    network.deliver(int(receiver), frame)
        network.estimates()
        yield estimates
        network.close()


def faulty_tank(motes, kind, **fault):
    faults = [{"kind": kind, "node": "a", "round": 30, "rounds": 60, **fault}]
    observer = {"diagnose": True, "timing": "current"}
    return tank(motes, observer=observer, fault=faults, truth={"noise": 0.3})


CASES = {
    "start weights": lambda: bar(4, [0, 2], APP, {"timing": "current"})[0],
    "stated gaps": lambda: bar(2, [0, 1], APP | {"every": 3}, {"split": "cascade"})[0],
    "a steady start": lambda: bar(4, [0, 2], APP, {"start": "steady"})[0],
    "the paper's gains": lambda: bar(3, [0, 2], APP, {"split": "cascade", "gains": "deadbeat"})[0],
    "one outvoted": lambda: faulty_tank("abc", "bias", size=5),
    "two that disagree": lambda: faulty_tank("ab", "bias", size=5),
    "stuck alone": lambda: faulty_tank("a", "stuck"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_mote_gives_the_hosts_error_bars(case):
    scenario, rng = CASES[case](), np.random.default_rng(0)
    readings = freshmote.run(scenario, rounds=100, engine="fixed").readings.copy()
    readings[rng.random(readings.shape) < 0.2] = np.nan
    nodes = readings.shape[1]
    arrivals = (rng.random((100, nodes, nodes)) < 0.6) & ~np.eye(nodes, dtype=bool)
    arrivals[60:75] = False
    links = arrivals if nodes > 1 else None
    host = freshmote.run(scenario, readings=readings, links=links, engine="fixed")
    for k, estimates in enumerate(replayed(scenario, host.readings, arrivals)):
        states = range(len(estimates[0].states))
        values = [[one.value(i) for i in states] for one in estimates]
        assert np.array_equal(values, host.estimates[k])
        found = np.array([[one.deviation(i) for i in states] for one in estimates])
        assert found == pytest.approx(host.uncertainty[k], rel=0.02)
        whole = np.array([[one.int_deviation(i, 3) for i in states] for one in estimates])
        assert ((found * 999 <= whole) & (whole <= found * 1001 + 1)).all()


def test_an_app_sees_the_deviation_of_a_kalman_filter():
    network, (own, other) = network_with_estimates(tank("ab", observer={"split": "cascade"}))
    variance = 50.0**2
    for _ in range(30):
        network.step([], np.array([2.0, np.nan]))
        network.estimates()
        variance = variance * 0.09 / (variance + 0.09) + 0.01
        assert own.deviation("x1") == pytest.approx(variance**0.5, rel=0.15)
    assert other.deviation(0) == 50
    assert (other.int_deviation(0, 1), other.int_deviation(0, -2)) == (500, 1)


@pytest.mark.parametrize(("span", "offset"), [(50, 0), (10, 101325), (1e-5, -3e-4), (4e11, 0)])
def test_whole_values_are_the_counts_in_decimals(span, offset):
    plant = {"range": span, "offset": offset, "noise": span / 100}
    nodes = [{"name": "a", "C": [1], "noise": span / 100, **APP}]
    scenario = freshmote.Scenario(
        {"period": 1, "plant": {"time": "discrete", "A": [[1]], **plant}, "node": nodes}
    )
    network, (estimate,) = network_with_estimates(scenario)
    mote, unit = network.motes[0], Fraction(network.tables.state_units[0])
    with pytest.raises(ValueError, match=r"at most .* for x1") as refusal:
        estimate.int_value("x1", 30)
    most = int(str(refusal.value).split()[-3])
    assert 10.0**-most < 1e-6 * (span + abs(offset))
    for counts in [
        -(2**31),
        -1,
        0,
        2**31 - 1,
        *np.random.default_rng(0).integers(-(2**31), 2**31, 50),
    ]:
        mote.observer.work[mote.image.x_at // 4] = counts
        for decimals in range(most - 11, most + 1):
            exact = (int(counts) * unit + Fraction(offset)) * Fraction(10) ** decimals
            found = estimate.int_value(0, decimals)
            assert abs(found - exact) <= 0.5 + 2 * 10.0 ** (decimals - most) and abs(found) < 2**29


def test_an_app_knows_each_sensors_health():
    scenario = faulty_tank("abc", "bias", size=5)
    readings = freshmote.run(scenario, rounds=80, engine="fixed").readings
    arrivals = np.tile(~np.eye(3, dtype=bool), (80, 1, 1))
    arrivals[55:, 1] = False
    seen = [
        [last.sensor_health(name) for name in last.sensors]
        for *_, last in replayed(scenario, readings, arrivals)
    ]
    assert seen[25] == ["ok"] * 3
    assert seen[50] == ["outvoted", "ok", "ok"]
    assert seen[-1][1] == "silent"


def test_what_an_app_cannot_have_is_explained():
    network, (estimate,) = network_with_estimates(tank("a"))
    with pytest.raises(ValueError, match="diagnose = true"):
        estimate.sensor_health(0)
    with pytest.raises(ValueError, match="'tank' is not one of x1"):
        estimate.deviation("tank")
    with pytest.raises(ValueError, match="whole number"):
        estimate.int_deviation(0, 0.01)
    released = {"states": ["x"], "sources": ["a"], "units": [1], "offsets": [0]}
    with pytest.raises(ValueError, match="flash"):
        stock_firmware().estimate.Estimate(network.motes[0], released).deviation("x")


def test_an_app_sets_an_input_that_holds():
    known = [{"name": "u", "node": "a", "B": [1], "range": 10}]
    network, (estimate,) = network_with_estimates(tank("a", {"A": [[0.5]]}, input=known))
    estimate.set_input("u", 3.0)
    mote = network.motes[0]
    for _ in range(40):
        mote.open_round()
        mote.close_round()
    assert network.estimates()[0] == pytest.approx([6, 3], abs=0.01)
    for name, value in [("v", 1.0), ("u", float("nan"))]:
        with pytest.raises(ValueError, match=repr(name)):
            estimate.set_input(name, value)


SCENARIO = """
period = 1
plant = {time = "discrete", A = [[0.9, 0.1], [0.1, 0.9]], range = 50, offset = 20, noise = 0.1}
observer = {diagnose = true, split = "fused", timing = "current"}
node = [
    {name = "a", C = [1, 0], noise = 0.3, app = "app.py"},
    {name = "b", C = [0, 1], noise = 0.3},
]
"""
READER = """
import array, json, sys, time, micropython
sys.path.insert(0, {firmware!r})
from freshmote_fw import estimate, mote
from freshmote_fw.arithmetic import kernel
from freshmote_fw.storage.image import read_image
one = mote.Mote(read_image({image!r}), bytes(16), kernel.apply)
seen = estimate.Estimate(one, json.load(open({config!r})))
found, healths = array.array("i", [0] * 2 * {rounds}), [None] * {rounds}
total = getattr(micropython, "mem_total", int)  # the Pico does not count, but has its heap locked
allocated = 0
for k in range({rounds}):
    one.observer.has_readings = k % 4 != 1
    one.observer.work[one.image.readings_at // 4] = 50_000_000
    one.open_round()
    one.observer.read_out()
    before = total()
    micropython.heap_lock() if sys.platform == "rp2" else None
    found[2 * k] = seen.int_value("x2", 3)
    found[2 * k + 1] = seen.int_deviation("x2", 3)
    healths[k] = seen.sensor_health("a.1")
    micropython.heap_unlock() if sys.platform == "rp2" else None
    allocated += total() - before
    one.close_round()
print(json.dumps([allocated, list(found), healths]))
"""


def on_the_pico(files, paths, rounds):
    return Pico(files).run(READER.format(rounds=rounds, **paths))


def on_the_unix_port(files, paths, rounds):
    config = json.loads(files[paths["config"][1:]])
    Path("bars").write_bytes(files[config["error_bars"][1:]])
    Path("config").write_text(json.dumps(config | {"error_bars": "bars"}))
    Path("image").write_bytes(files[paths["image"][1:]])
    code = READER.format(
        rounds=rounds, firmware=str(FIRMWARE.parent), image="image", config="config"
    )
    return subprocess.run(
        [find_tool("micropython"), "-c", code], stdout=subprocess.PIPE, check=True
    ).stdout


@pytest.mark.parametrize("run", [on_the_unix_port, on_the_pico])
@pytest.mark.thorough("pico")
def test_reading_allocates_nothing(here, run, request):
    if run is on_the_pico:
        request.getfixturevalue("uf2")
    (here / "s.toml").write_text(SCENARIO)
    files, rounds = files_of(bundle_of("s.toml", 0, "pico", "armv6m")), 7
    launcher = Launcher.read(files.pop("main.py"))
    paths = {"firmware": launcher.firmware, "image": launcher.image, "config": launcher.config}
    allocated, found, healths = json.loads(run(files, paths, rounds))
    assert allocated == 0

    scenario = freshmote.Scenario.load("s.toml")
    readings = np.full((rounds, 2), 20 + 5e7 * Network(scenario).tables.reading_units[0])
    readings[1::4] = np.nan
    links = np.zeros((rounds, 2, 2), bool)
    links[-1, 0, 1] = True
    host = freshmote.run(scenario, readings=readings, links=links, engine="fixed")
    assert found[::2] == pytest.approx(1000 * host.estimates[:, 0, 1], abs=0.51)
    assert found[1::2] == pytest.approx(1000 * host.uncertainty[:, 0, 1], rel=0.01)
    assert (healths[0], healths[-1]) == ("ok", "ok")
