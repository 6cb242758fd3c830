"""The current timing with no host: a reading crosses the network within its own round."""

import numpy as np
import pytest

import freshmote
from freshmote_fw import formats
from support.field import Field

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")


def line(source, passes=1, period=1, nodes=5, sensor=None, **tables):
    """A random walk of 1 a round, read all but exactly. So last round's estimate is 1 off."""
    motes = [{"name": f"n{i}", "board": "esp32-c3"} for i in range(nodes)]
    motes[source] |= {"C": [1], "noise": 0.001, **(sensor or {})}
    settings = {
        "period": period,
        "plant": {"time": "discrete", "A": [[1]], "range": 100, "noise": 1},
        "node": motes,
        "links": {"shape": "line"},
        "observer": {"timing": "current", "passes": passes},
    }
    return freshmote.Scenario(settings | tables)


def in_the_field(scenario, rounds=30, **more):
    return freshmote.run(scenario, rounds=rounds, engine="field", **more)


@pytest.mark.parametrize(
    ("source", "passes", "ages"),
    [(0, 1, [0, 0, 0, 0, 0]), (4, 1, [3, 2, 1, 0, 0]), (4, 2, [0, 0, 0, 0, 0])],
)
def test_a_path_in_slot_order_delivers_within_the_round(source, passes, ages):
    scenario = line(source, passes)
    result = in_the_field(scenario)
    assert (result.ages[15:, :, 0] == ages).all()
    for node, age in enumerate(ages):
        then = result.truth[15 - age : 30 - age, 0]
        assert result.estimates[15:, node, 0] == pytest.approx(then, abs=0.05)
    planned = freshmote.design(scenario).to_dict()["delay_seconds"]
    assert planned <= result.summary["field"]["delay_s"] < planned + 0.01 < 0.06


def test_each_pass_has_the_losses_of_a_lock_step_run(here):
    scenario = line(2, 2, links={"shape": "line", "loss": 0.4})
    field = in_the_field(scenario, 60, out="field")
    lock_step = freshmote.run(scenario, rounds=60, engine="fixed", out="fixed")
    assert np.array_equal(field.ages[30:], lock_step.ages[30:])
    ours, theirs = ((here / name / "links.csv").read_text() for name in ("field", "fixed"))
    assert ours.splitlines()[-200:] == theirs.splitlines()[-200:]


@pytest.mark.parametrize(("period", "beacon_ms"), [(1, 102.4), (0.2, 307.2), (0.25, 102.4)])
def test_a_frame_that_an_access_point_holds_is_as_old_as_it_says(period, beacon_ms):
    scenario = line(0, period=period, radio={"ssid": "lab"}, field={"beacon_ms": beacon_ms})
    result = in_the_field(scenario, 80)
    ages = result.ages[:, :, 0]
    rounds, nodes = np.nonzero(np.isfinite(ages) & (np.arange(80)[:, None] > 30))
    then = result.readings[rounds - ages[rounds, nodes].astype(int), 0]
    assert result.estimates[rounds, nodes, 0] == pytest.approx(then, abs=0.01)
    assert (nodes == 4).sum() > 40 and ages[rounds, nodes].max() > 1


def test_an_app_is_given_the_row_of_the_results(here, capsys):
    (here / "app.py").write_text("def on_round(e):\n    print(e.round, e.value(0), e.age(0))\n")
    result = in_the_field(
        line(
            0,
            nodes=2,
            node=[{"name": "a", "C": [1], "noise": 0.001}, {"name": "b", "app": "app.py"}],
        )
    )
    seen = [said.split() for said in capsys.readouterr().err.splitlines()]
    seen = {int(k): float(x) for k, x, age in seen if age == "0"}
    assert [seen[k] for k in range(10, 30)] == pytest.approx(result.estimates[10:, 1, 0])


@pytest.mark.parametrize("sleeps", [False, True])
def test_a_slow_sensor_is_read_early_enough_for_its_slot(sleeps):
    field = Field(3, 10, board="esp32-c3", timing="current", power={"sleep": sleeps})
    for node in range(3):
        field.switch_on(node)
    slow = field.stations[1]
    slow._sample = lambda station, row: station.clock.spend(0.2) or 2.0
    field.run(100.5)
    for station in field.stations.values():
        assert [ages for _, ages in station.read_outs[-5:]] == [[0, 0, 0]] * 5
        assert station.read_outs[-1][0] - station.log[-1][0] < 0.03


@pytest.mark.parametrize("kind", ["ds18b20", "dht22", "sht4x"])
def test_starting_the_radio_keeps_no_chip_waiting(kind):
    pins = {"sda": 4, "scl": 5} if kind == "sht4x" else {"pin": 4}
    chip = {"noise": 0.1, "sensor": {"kind": kind, **pins}}
    plant = {"time": "discrete", "A": [[1]], "range": 50, "noise": 0.1, "x0": [20]}
    more = {"power": {"sleep": True}, "plant": plant, "links": {"loss": 0.5}}
    result = in_the_field(line(1, period=10, nodes=2, sensor=chip, **more), 60)
    assert np.isfinite(result.readings[8:]).all()
    assert result.summary["field"]["nodes"][1]["radio_share"] < 0.05


def test_listen_is_answered_only_after_the_last_slot():
    field = Field(8, 1, timing="current")
    for node in range(8):
        field.switch_on(node)
    field.run(10.001)
    station, answers = field.stations[0], []
    reporter = station.program._reporter
    reporter._console.write = lambda *text: answers.append(station.ages)
    reporter.is_asked = True
    field.run(0.5)
    assert answers == [[0] * 8]
    assert not station.program.rounds.health & formats.NO_READING


def test_a_period_too_short_for_relaying_is_named_with_one_that_does():
    words = " ".join(str(freshmote.design(line(0, period=0.012))).split())
    advised = float(words.split("worse than predicted; set period = ")[1].split()[0])
    assert (in_the_field(line(0, period=advised), 80).ages[60:] == 0).all()
