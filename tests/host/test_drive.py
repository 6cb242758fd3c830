"""`drive` and `emulate`, with MicroPython's unix port posing as each board."""

import json
import random
import signal
import subprocess
import time

import numpy as np
import pytest

from freshmote._cli.live import LiveTable
from freshmote._deploy.drive import tethered
from freshmote_fw import formats
from support.command import COMMAND, cli, rows_of
from support.desk import write_scenario
from support.waiting import wait_for

FILES = ("estimates.csv", "truth.csv", "readings.csv", "links.csv")
FAULTS = "".join(
    f'[[fault]]\nkind = "{kind}"\nnode = "{node}"\nround = {start}\nrounds = 3\n'
    for kind, node, start in (("reboot", "a", 8), ("sensor", "b", 14), ("radio", "b", 20))
)
TWO_PASSES = '[observer]\ntiming = "current"\npasses = 2\n'


def drive(desk, *more):
    return cli("drive", "s.toml", *desk.ports, "--out", "driven", *more)


def same_files(here, names=FILES):
    return all(rows_of(here / "driven" / name) == rows_of(here / "ran" / name) for name in names)


def replay(*more):
    files = ("--readings", "driven/readings.csv", "--links", "driven/links.csv")
    return cli("run", "s.toml", *files, "--out", "ran", *more)


def each_round(monkeypatch, act):
    show = LiveTable.show

    def shown(self, results, done):
        show(self, results, done)
        act(results.world.first)

    monkeypatch.setattr(LiveTable, "show", shown)


@pytest.mark.parametrize(
    ("a", "b", "radio"),
    [("pico", "pico2", ""), ("esp32", "esp32-c3", ""), ("esp32-s3", "pico-w", 'ssid = "lab"')],
    ids=["through the host", "espnow", "udp"],
)
@pytest.mark.usefixtures("patient_air")
def test_a_simulated_drive_writes_what_a_run_does(desk, here, monkeypatch, a, b, radio):
    monkeypatch.setenv("FRESHMOTE_WIFI_PASSWORD", "s3cret")
    write_scenario(here, more=f"{FAULTS}[radio]\n{radio}")
    desk.flashed(a=a, b=b)
    carried = []
    desk.boards["a"].to_board = lambda data: carried.append(len(data)) or data
    outcome = drive(desk, "--simulate", "--rounds", 30, "--seed", 5, "--json")
    ran = cli("run", "s.toml", "--rounds", 30, "--seed", 5, "--out", "ran", "--json")
    assert same_files(here)
    assert outcome.json["rms_error"] == ran.json["rms_error"]
    assert any(50 < size < 100 for size in carried[-60:]) == (a == "pico")  # a relayed frame
    assert all(word in outcome.err for word in ("round 29", "ages", "heard", "rejected", "ok"))
    secrets = (b"s3cret", (here / "s.key").read_bytes().split()[1])
    assert not any(s in path.read_bytes() for path in here.glob("driven/*") for s in secrets)


@pytest.mark.parametrize("last", ["esp32-c3", "pico"], ids=["espnow", "espnow and the host"])
@pytest.mark.usefixtures("patient_air")
def test_a_drive_of_two_passes_writes_what_a_run_does(desk, here, last):
    write_scenario(here, b='[[node]]\nname = "c"', more=FAULTS + TWO_PASSES)
    desk.flashed(a="esp32", b="esp32", c=last)
    driven = drive(desk, "--simulate", "--rounds", 24, "--seed", 5, "--json").json
    cli("run", "s.toml", "--rounds", 24, "--seed", 5, "--out", "ran")
    assert same_files(here)
    _, *rows = rows_of(here / "driven/links.csv")
    assert driven["deliveries"] == {"due": len(rows), "lost": 0}
    assert {row[3] for row in rows} == {"1", "2"}


def test_a_drive_finds_a_stuck_sensor_as_a_run_does(desk, here):
    stuck = '[[fault]]\nkind = "stuck"\nnode = "a"\nround = 8\n'
    write_scenario(here, more=f"{stuck}[observer]\ndiagnose = true\n")
    desk.flashed(a="pico", b="pico")
    outcome = drive(desk, "--simulate", "--rounds", 30)
    cli("run", "s.toml", "--rounds", 30, "--out", "ran")
    assert same_files(here, (*FILES, "health.csv"))
    assert rows_of(here / "driven/health.csv")[-1][1:] == ["a.1", "stuck"]
    assert "a.1 stuck" in outcome.err


def test_a_frame_that_misses_its_slot_is_lost_and_the_drive_still_replays(desk, here, monkeypatch):
    """The access point holds frames for longer than the host waits, so many come in later slots."""
    monkeypatch.setenv("FRESHMOTE_WIFI_PASSWORD", "")
    monkeypatch.setitem(tethered._AIR_SECONDS, "udp", 0.02)
    write_scenario(here, more=f'{TWO_PASSES}[radio]\nssid = "lab"')
    desk.access_point(beacon_s=0.1024)
    desk.flashed(a="esp32", b="pico-w")
    deliveries = drive(desk, "--simulate", "--rounds", 20, "--json").json["deliveries"]
    assert 0 < deliveries["lost"] < deliveries["due"]
    assert len(rows_of(here / "driven/links.csv")) - 1 == deliveries["due"] - deliveries["lost"]
    assert replay().status == 0
    assert same_files(here, ["estimates.csv"])


def test_a_long_wait_between_rounds_is_explained(desk, here):
    write_scenario(here, period=120)
    desk.flashed(a="pico", b="pico")
    assert "A round takes 120 s" in drive(desk, "--rounds", 1).err
    assert "A round takes" not in drive(desk, "--rounds", 1, "--simulate").err


def test_a_run_moves_a_recording_aside_and_says_where(desk, here):
    desk.flashed(a="pico", b="pico")
    drive(desk, "--simulate", "--rounds", 5)
    recorded = {path.name: path.read_bytes() for path in here.glob("driven/*.*")}
    outcome = cli("run", "s.toml", "--rounds", 9, "--out", "driven")
    assert "recording-1" in outcome.err
    assert {p.name: p.read_bytes() for p in here.glob("driven/recording-1/*.*")} == recorded
    assert len(rows_of(here / "driven/truth.csv")) == 1 + 9


def test_lost_bytes_and_banners_on_the_line_change_nothing(desk, here, monkeypatch):
    desk.flashed(a="pico", b="pico")
    rng, harmed = random.Random(0), []

    def lossy(data):
        if rng.random() < 0.08:
            harmed.append(at := rng.randrange(len(data) + 1))
            return data[:at] + rng.choice([b"", b"\r\nets Jul 29 2019\r\n"]) + data[at + 3 :]
        return data

    def weather(k):
        cable = lossy if k < 24 else bytes
        desk.boards["a"].to_host = desk.boards["b"].to_board = cable

    each_round(monkeypatch, weather)
    assert drive(desk, "--simulate", "--rounds", 25).status == 0
    cli("run", "s.toml", "--rounds", 25, "--out", "ran")
    assert len(harmed) > 3
    assert same_files(here)


@pytest.mark.parametrize(
    ("observer", "expected_ages"), [("", "0012340"), (TWO_PASSES, "0123401")], ids=["paper", "two"]
)
def test_real_sensors_are_scaled_and_a_failed_reading_is_a_gap(desk, here, observer, expected_ages):
    (here / "probe.py").write_text(
        "values = iter([2.5, None, 'broken', float('nan'), 1e9, -4])\n"
        "def read():\n    return next(values)\n"
    )
    write_scenario(
        here,
        a='sensor = {kind = "adc", pin = 34, scale = 4, offset = -5}',
        b='sensor = {kind = "function", file = "probe.py", scale = 2, offset = 1}',
        more=observer,
    )
    desk.flashed(a="esp32", b="pico")
    driven = drive(desk, "--rounds", 7, "--json").json
    _, *rows = rows_of(here / "driven/readings.csv")
    assert [float(row[1]) for row in rows] == pytest.approx([4 * 1.65 - 5] * 7, abs=1e-6)
    assert [row[2] and round(float(row[2]), 5) for row in rows] == [6, "", "", "", "", -7, ""]
    ages = [row[-1] for row in rows_of(here / "driven/estimates.csv") if row[1] == "b"]
    assert ages == list(expected_ages)
    score = replay("--json").json["rms_prediction_error"]
    assert score == pytest.approx(driven["rms_prediction_error"])
    assert same_files(here, ["estimates.csv"])


@pytest.mark.parametrize("mishap", ["unplugged", "reset"])
def test_a_lost_board_is_dead_until_it_returns(desk, here, monkeypatch, mishap):
    monkeypatch.setattr(tethered, "_LEAST_PATIENCE", 2)
    desk.flashed(a="pico", b="pico")
    close_round, slots = tethered.TetheredBoards.close_round, {}
    monkeypatch.setattr(
        tethered.TetheredBoards,
        "close_round",
        lambda boards: slots.update(boards.slots) or close_round(boards),
    )

    def act(k):
        if k == 10 and mishap == "reset":
            desk.boards["b"].power_cycle()
        elif k == 10:
            desk.boards["b"].close()
        elif k == 15 and mishap == "unplugged":  # and it comes back under another name
            desk.plug_in("spare")
            monkeypatch.setenv("FRESHMOTE_PORTS", desk.plug_in("b").port)
        elif k == 20:
            wait_for(lambda: slots[1].link or slots[1].returned)

    each_round(monkeypatch, act)
    outcome = drive(desk, "--simulate", "--rounds", 40, "--json")
    (outage,) = outcome.json["faults"]
    assert (outage["node"], outage["round"]) == ("b", 11)
    assert "b is dead from round 11" in outcome.err
    present = [int(row[0]) for row in rows_of(here / "driven/estimates.csv") if row[1] == "b"]
    assert present == [*range(11), *range(11 + outage["rounds"], 40)]
    assert present[-1] == 39
    assert replay().status == 0
    assert same_files(here, ["estimates.csv"])


def test_boards_that_do_not_hold_the_scenario_are_refused(desk, here):
    desk.flashed(a="pico")
    assert drive(desk).refused('no board found for "b"')
    desk.plug_in("b")
    assert drive(desk).refused('node "b"', "not flashed", status=1)
    desk.flash()
    swapped = [f"a={desk.boards['b'].port}", f"b={desk.boards['a'].port}"]
    assert cli("drive", "s.toml", "--port", *swapped).refused("was flashed as", status=1)
    write_scenario(here, period=0.3)
    assert drive(desk).refused("another design", status=1)
    assert not list(here.glob("driven/*"))


def test_emulated_boards_take_a_flash_and_ctrl_c_leaves_complete_files(desk, here):
    with subprocess.Popen([*COMMAND, "emulate", "s.toml"], stdout=subprocess.PIPE) as emulator:
        try:
            ports = ["--port", *(emulator.stdout.readline().decode().strip() for _ in "ab")]
            assert cli("flash", "s.toml", *ports).status == 0
            command = [*COMMAND, "drive", "s.toml", *ports, "--simulate", "--out", "driven"]
            with subprocess.Popen(command, stderr=subprocess.PIPE) as driver:
                next(line for line in driver.stderr if line.startswith(b"round"))
                time.sleep(0.5)
                driver.send_signal(signal.SIGINT)
                driver.communicate()
        finally:
            emulator.send_signal(signal.SIGINT)
    assert (driver.returncode, emulator.returncode) == (0, 0)
    summary = json.loads((here / "driven/summary.json").read_text())
    ran = cli("run", "s.toml", "--rounds", summary["rounds"], "--out", "ran", "--json").json
    assert same_files(here)
    assert summary["rms_error"] == ran["rms_error"]
    assert (here / "driven/report.html").read_text().endswith("</html>\n")


def test_a_drive_that_loses_some_of_a_slots_frames_is_replayed_exactly(desk, here, monkeypatch):
    a = np.kron(np.eye(2), 0.95 * np.roll(np.eye(30), 1, axis=0))  # a frame for each source
    nodes = "".join(
        f'[[node]]\nname = "{name}"\nC = {np.eye(60)[at].tolist()}\nnoise = 0.1\n'
        for name, at in (("a", 0), ("b", 30))
    )
    (here / "s.toml").write_text(
        f'period = 2\n[plant]\ntime = "discrete"\nA = {a.tolist()}\nrange = 10\nnoise = 0.1\n'
        f'{nodes}{TWO_PASSES}split = "cascade"\nstart = "steady"\n'
    )
    desk.flashed(a="pico2", b="pico2")
    rng, exchange = random.Random(0), tethered.TetheredBoards.exchange

    def cut_short(one):
        return one if one[0] < formats.FRAME_MARK or rng.random() > 0.3 else one[:8]

    def lossy(self, requests):
        return exchange(self, {node: [*map(cut_short, sent)] for node, sent in requests.items()})

    monkeypatch.setattr(tethered.TetheredBoards, "exchange", lossy)
    assert drive(desk, "--simulate", "--rounds", 20).status == 0
    assert replay().status == 0
    assert same_files(here, ["estimates.csv"])
    assert 25 < len(rows_of(here / "driven/links.csv")) < 55  # 0.7 * 0.7 of 80


def test_a_fault_of_the_field_is_refused(desk, here):
    write_scenario(here, more='[[fault]]\nkind = "stall"\nnode = "a"\nround = 3')
    desk.flashed(a="pico", b="pico")
    assert drive(desk, "--simulate", "--rounds", 5).refused("fault 1", "--engine field")
    write_scenario(here, more='[[fault]]\nkind = "stuck"\nnode = "a"\nround = 3')
    assert drive(desk, "--rounds", 5).refused("fault 1", "own sensor", "--simulate")
