"""Raw readings travel with the copies, and `listen` keeps a log of them."""

import shutil
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

import freshmote
from freshmote._deploy.listen import session, snapshot
from freshmote._deploy.listen.follower import Follower
from freshmote._deploy.listen.recording import Recording
from freshmote._deploy.listen.snapshot import Snapshot
from freshmote._errors import FreshmoteWarning, InputError
from freshmote._logs.log import Log
from freshmote._run import Job, execute
from support.command import cli, rows_of
from support.network import KEY, Network, compiled
from support.shared import on_boards

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")

PERIOD = 60
CURRENT = {"timing": "current", "passes": 2}
HEADER = ["round", "time", "a.1", "a.2", "b.1", "c.1", "heat"]


def scenario(observer=CURRENT, radio=None, **more):
    nodes = [
        {"name": "a", "C": [[1, 0, 0], [0, 1, 0]], "noise": 0.1, "valid": [[-9, 9], [-9, 9]]},
        {"name": "b", "C": [0, 1, 0], "noise": 0.1},
        {"name": "c", "C": [0, 0, 1], "noise": 0.1},
    ]
    plant = {"time": "discrete", "A": (0.9 * np.eye(3)).tolist(), "range": 10, "noise": 0.3}
    return freshmote.Scenario(
        {
            "period": PERIOD,
            "plant": plant,
            "node": nodes,
            "input": [{"name": "heat", "node": "b", "B": [0.1, 0, 0], "range": 1}],
            "observer": {"max_age": 8, **observer},
            "links": {"kind": "random", "shape": "line", "loss": 0.3},
            "radio": {"readings": True, **(radio or {})},
            **more,
        }
    )


def chosen(made):
    return freshmote.design(made)._choice.chosen


def readings(rounds):
    """In the columns of HEADER, with gaps, invalid ones and a sensor that sticks."""
    rng = np.random.default_rng(0)
    table = rng.uniform(-1, 1, (rounds, 5)).round(3)
    table[rng.random(table.shape) < 0.1] = np.nan
    table[::7, 0], table[rounds // 2 :, 3] = 12.5, 0.25
    return table


def played(made, table, engine="fixed"):
    """What each mote held in each round: reports, uptimes, and whether it was on."""
    batches, choice = [], freshmote.design(made)._choice
    log = Log(table[:, np.argsort(made._model.public_rows)], made._model.period)
    summary = execute(choice, Job(len(table), 0, engine, log=log), None, batches.append)
    assert summary.get("allocated_bytes", 0) == 0
    parts = [(one.outputs.reports, one.outputs.uptimes, one.world.on) for one in batches]
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def snapshots(made, table, node=0, first=0, began=None):
    """As that mote's port gives them, in a network whose count stands at `first`."""
    candidate, (reports, uptimes, on) = chosen(made), played(made, table)
    began = snapshot.now() if began is None else began
    counts, zeros = [0] * len(candidate.model.states), [0] * len(candidate.layout.sources)
    name = candidate.model.node_names[node]
    return [
        Snapshot(name, first + k, began + k * PERIOD, counts, zeros, zeros, uptime, 0, held)
        for k, (held, uptime) in enumerate(
            zip(reports[:, node].tolist(), uptimes[:, node].tolist(), strict=True)
        )
        if on[k, node]
    ]


def record(folder, made, heard):
    with closing(Recording(folder, candidate := chosen(made))) as files:
        session.follow((one for one in heard), candidate, [], files, None)


def logged(folder, rounds, first=0):
    """The readings by round, and NaN where there is none. Rounds and times must go forward."""
    rows = rows_of(folder / "readings.csv")[1:]
    numbers = np.array([int(row[0]) for row in rows])
    seconds = np.array([datetime.fromisoformat(row[1]).timestamp() for row in rows])
    assert (np.diff(numbers) > 0).all()
    assert seconds - seconds[0] == pytest.approx((numbers - numbers[0]) * PERIOD, abs=PERIOD / 2)
    table = np.full((rounds, len(rows[0]) - 2), np.nan)
    table[numbers - first] = [[float(cell or "nan") for cell in row[2:]] for row in rows]
    return table


def share_recorded(found, table):
    known = ~np.isnan(found)
    assert np.array_equal(found[known], table[known])
    return known.sum() / (~np.isnan(table)).sum()


REBOOTS = [
    {"kind": "reboot", "node": "c", "round": 9, "rounds": 1},
    {"kind": "reboot", "node": "b", "round": 20, "rounds": 12},
]


@pytest.mark.parametrize("observer", [{}, {**CURRENT, "diagnose": True}])
def test_the_integer_engines_hold_the_same_reports_and_allocate_nothing(observer):
    made, table = scenario(observer, fault=REBOOTS), readings(40)
    table[3, 2], table[4, 2] = 1e9, -1e9
    real, _, on = played(made, table, "micropython")
    assert np.array_equal(played(made, table)[0][on], real[on])
    with compiled():
        assert np.array_equal(played(made, table)[0][on], real[on])


@pytest.mark.parametrize(
    ("observer", "every", "least"),
    [({}, 1, 0.75), ({**CURRENT, "diagnose": True}, 1, 0.85), ({}, 3, 0.55), (CURRENT, 3, 0.8)],
)
def test_each_reading_is_logged_as_it_was_read_and_in_its_own_round(here, observer, every, least):
    made, table = scenario(observer, {"every": every}, fault=REBOOTS), readings(120)
    table[50, 0] = 1e9  # too large for a mote's word
    record(here, made, snapshots(made, table))
    found = logged(here, 120)
    assert rows_of(here / "readings.csv")[0] == HEADER
    assert share_recorded(found, table) > least
    assert (found[:119:7, 0] == 12.5).all() and np.isnan(found[20:32, [2, 4]]).all()
    assert (found[100:, 3] == 0.25).any()


@pytest.mark.parametrize("observer", [{}, CURRENT])
def test_a_listener_on_the_air_logs_them_too(here, observer):
    made, table = scenario(observer), readings(30)
    network, follower = Network(made), Follower(chosen(made), KEY)
    heard, began = [], snapshot.now()
    for k, row in enumerate(table[:, np.argsort(made._model.public_rows)]):
        network.open(row * network.tables.reading_units / network.tables.sensor_units)
        for sender, receiver in [(2, 1), (1, 0), (0, 1)]:
            (frame,) = network.speak(sender)
            network.deliver(receiver, frame)
        if k % 5 != 4:  # it hears only the last, and not always
            heard += follower.hear(frame, began + k * PERIOD)
        network.close()
        heard += follower.tick(began + (k + 0.5) * PERIOD)
    record(here, made, heard)
    assert share_recorded(logged(here, 30)[2:24], table[2:24]) == 1


def test_on_the_links_of_rooms8_under_5_percent_is_empty_at_any_mote(here):
    observer = {**CURRENT, "diagnose": True}
    made = on_boards("rooms8", "esp32-c3", observer=observer, radio={"readings": True})
    assert freshmote.design(made).to_dict()["frames"] == 1
    table = np.random.default_rng(1).normal(0, 0.1, (120, 8)).round(3)
    for node in (0, 7):
        record(here / str(node), made, snapshots(made, table, node))
        assert share_recorded(logged(here / str(node), 120), table) > 0.95


def test_a_restart_of_the_network_leaves_a_gap_and_no_disorder(here):
    made, table, began = scenario(), readings(60), snapshot.now()
    before = snapshots(made, table[:30], first=5000, began=began)
    record(here, made, before + snapshots(made, table[35:], began=began + 35.2 * PERIOD))
    found = logged(here, 60, first=5000)
    assert share_recorded(found, table) > 0.8 and np.isnan(found[30:35]).all()
    for name in ("times.csv", "estimates.csv", "uncertainty.csv"):
        numbers = [int(row[0]) - 5000 for row in rows_of(here / name)[1:]]
        assert numbers == sorted(set(numbers)) and numbers[-1] == 59


def test_the_rounds_that_a_restarted_mote_counts_alone_do_not_shift_the_log(here):
    made, table, began = scenario(), readings(40), snapshot.now()
    heard = snapshots(made, table, first=700, began=began)
    unheard = scenario(links={"kind": "random", "shape": "line", "loss": 0.999})
    alone = snapshots(unheard, table[:2] + 1, began=began + 20.6 * PERIOD)
    assert len(alone[0].reports) == len(heard[0].reports)
    record(here, made, heard[:20] + alone + heard[22:])
    assert share_recorded(logged(here, 40, first=700), table) > 0.9


@pytest.mark.parametrize("cut", [0, 1, 45])
def test_a_log_that_was_cut_off_is_mended_and_continued(here, cut):
    made, table = scenario({"diagnose": True}, fault=REBOOTS), readings(80)
    heard = snapshots(made, table)
    record(here / "whole", made, heard)

    def until_the_power_fails():
        yield from heard[:24]
        files._sync()
        shutil.copytree(here / "first", here / "cut")

    with closing(Recording(here / "first", chosen(made))) as files:
        session.follow(until_the_power_fails(), chosen(made), [], files, None)
    for path in (here / "cut").glob("*.csv"):
        data = path.read_bytes()
        path.write_bytes(data[: max(0, len(data) - cut)] + bytes(cut))
    record(here / "cut", made, heard[23:])
    found, whole = logged(here / "cut", 80), logged(here / "whole", 80)
    share_recorded(found, table)
    assert (np.isnan(found[:, 0]) != np.isnan(whole[:, 0])).sum() <= 1 + (cut > 0)
    assert np.array_equal(found[25:], whole[25:], equal_nan=True)
    for path in (here / "cut").glob("*.csv"):
        assert len(set(map(len, rows_of(path)))) == 1
    ours, theirs = (rows_of(here / name / "health.csv") for name in ("cut", "whole"))
    assert len(theirs) > 1 and [row[1:] for row in ours] == [row[1:] for row in theirs]
    assert not (here / "cut/recording-1").exists()


def test_a_new_model_continues_the_readings_and_other_sensors_are_refused(here):
    made, table, began = scenario({"diagnose": True}), readings(40), snapshot.now()
    record(here, made, snapshots(made, table[:20], first=90, began=began))
    with pytest.warns(FreshmoteWarning, match="recording-1"):
        record(here, scenario(), snapshots(scenario(), table[22:], began=began + 22 * PERIOD))
    assert share_recorded(logged(here, 40, first=90), table) > 0.7
    assert (here / "recording-1/health.csv").exists()
    before = (here / "readings.csv").read_bytes()
    for other, words in [({"input": []}, "has the columns.*heat"), ({"period": 5}, "period of 60")]:
        with pytest.raises(InputError, match=words):
            Recording(here, chosen(scenario(**other)))
    assert (here / "readings.csv").read_bytes() == before


def test_two_listeners_cannot_share_a_log(here):
    made = scenario()

    def way():
        yield from snapshots(made, readings(3))
        with pytest.raises(InputError, match="another `listen`"):
            Recording(here, chosen(made))

    record(here, made, way())


def test_run_and_fit_take_the_log_as_it_is(here):
    made = scenario()
    table = np.zeros((200, 5))
    for k, noise in enumerate(np.random.default_rng(2).normal(0, 0.3, (199, 5))):
        table[k + 1] = (0.9 * table[k] + noise).round(3)
    record(here / "log", made, snapshots(made, table, first=40_000_000))
    found = logged(here / "log", 200, first=40_000_000)
    replay = freshmote.run(made, readings=here / "log/readings.csv", engine="fixed")
    assert np.array_equal(replay.readings, found, equal_nan=True)
    outcome = cli("fit", "log/readings.csv", "--sensor", "c=c.1", "--out", "fitted.toml")
    assert outcome.status == 0, outcome.err
    assert freshmote.Scenario.load("fitted.toml")._model.period == PERIOD


def test_rows_do_not_wait_long_for_a_mote_that_is_dead(here):
    made = scenario(fault=[{"kind": "reboot", "node": "c", "round": 9, "rounds": 99}])

    def way():
        for one in snapshots(made, readings(30)):
            yield one
            written = len(rows_of(here / "readings.csv")) - 1
            assert written >= one.round - (9 if one.round < 19 else 2)

    record(here, made, way())
