"""`listen` on emulated boards that run on their own, in real time."""

import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
import serial

import freshmote
from freshmote._deploy.listen import serial_port
from freshmote._deploy.ports.repl import Repl
from freshmote_sim.serial_boards import free_ports
from support.broker import Broker
from support.command import COMMAND, cli, rows_of
from support.desk import bundle_of, files_of, port_served_by
from support.network import KEY, Network
from support.waiting import PATIENCE_SECONDS, wait_for

SCENARIO = """
period = 0.2
[plant]
time = "discrete"
A = [[1, 0], [0, 1]]
states = ["hall", "attic"]
offset = [20, 10]
range = 10
noise = 1
[[node]]
name = "a"
C = [1, 0]
noise = 0.1
sensor = {kind = "function", file = "probe.py", scale = 21.5}
[[node]]
name = "b"
C = [0, 1]
noise = 0.1
sensor = {kind = "function", file = "probe.py", scale = 7.25}
[observer]
max_age = 8
"""
TRUTH = pytest.approx([21.5, 7.25], abs=0.01)


def write(here, more=""):
    (here / "s.toml").write_text(SCENARIO + more)
    (here / "probe.py").write_text("def read():\n    return 1\n")
    (here / "s.key").write_text(f"freshmote-key-1 {KEY.hex()}\n")
    (here / "s.key").chmod(0o600)


def start(desk, *nodes):
    """Boards that hold what `flash` leaves on them."""
    for node in nodes:
        for name, data in files_of(bundle_of("s.toml", "ab".index(node), "esp32", "x64")).items():
            (desk.folder / node / name).parent.mkdir(parents=True, exist_ok=True)
            (desk.folder / node / name).write_bytes(data)
    return [desk.plug_in(node, "esp32") for node in nodes]


def rows(path):
    return rows_of(path)[1:] if path.exists() else []


def values(row):
    return list(map(float, row[2:4]))


@contextmanager
def listening(here, *arguments):
    with (here / "log").open("w") as log:
        command = [*COMMAND, "listen", "s.toml", "--out", "out", *arguments]
        with subprocess.Popen(command, stdout=log, stderr=log) as process:
            try:
                yield process
            finally:
                process.kill()
                print((here / "log").read_text())


def test_a_running_network_reaches_the_files_and_a_broker_that_restarts(desk, here):
    write(here)
    a, b = start(desk, "a", "b")
    cable, estimates = here / "cable", here / "out/estimates.csv"
    cable.symlink_to(a.port)
    sent = bytearray()
    a.to_board = lambda data: sent.extend(data) or data
    time.sleep(2)
    with Broker() as broker, listening(here, "--port", cable, "--mqtt", broker.url) as process:

        def published():
            return broker.objects("freshmote/s/state")

        wait_for(lambda: len(published()) >= 3)
        assert int(rows(estimates)[0][0]) >= 8
        assert [published()[-1][state] for state in ("hall", "attic")] == TRUTH
        broker.restart()
        before = len(published())
        wait_for(lambda: len(published()) >= before + 3)

        b.close()  # a source dies: its state alone goes stale
        wait_for(lambda: int(rows(estimates)[-1][5]) > 9)
        wait_for(lambda: "stale" in (here / "log").read_text())
        availability = broker.retained()
        assert {v for t, v in availability.items() if t[0] == "f" and "attic" in t} == {"offline"}
        assert {v for t, v in availability.items() if t[0] == "f" and "hall" in t} == {"online"}

        a.close()  # and then the board that is listened to
        wait_for(lambda: "hearing nothing" in (here / "log").read_text())
        wait_for(lambda: all(v != "online" for t, v in broker.retained().items() if "hall" in t))
        earlier, before = len(rows(estimates)), len(published())
        cable.unlink()
        cable.symlink_to(desk.plug_in("a", "esp32").port)
        wait_for(lambda: len(published()) >= before + 2)
        process.send_signal(signal.SIGTERM)
        assert process.wait(PATIENCE_SECONDS) == 0
    table = rows(estimates)
    numbers = [int(row[0]) for row in table]
    assert rows_of(estimates)[0] == ["round", "node", "hall", "attic", "age.a", "age.b"]
    assert numbers[:earlier] == sorted(set(numbers[:earlier])) and numbers[earlier] < numbers[0]
    assert values(table[1]) == TRUTH and table[1][1] == "a" and table[-1][5] == ""
    assert "the count has restarted" in (here / "log").read_text()
    assert not set(sent) & {1, 2, 3, 4}
    times, bars = rows(here / "out/times.csv"), rows(here / "out/uncertainty.csv")
    assert [int(row[0]) for row in times] == [int(row[0]) for row in bars] == numbers
    first, last = (datetime.fromisoformat(times[at][1]) for at in (0, earlier - 1))
    rounds = numbers[earlier - 1] - numbers[0]
    assert (last - first).total_seconds() == pytest.approx(0.2 * rounds, abs=0.5)
    assert 0 < (datetime.now(UTC) - first).total_seconds() < 120
    # A random walk's variance grows by one a round.
    age = int(table[earlier - 1][5])
    assert values(bars[earlier - 1])[1] ** 2 == pytest.approx(age + 1, rel=0.2)


@pytest.mark.parametrize("more", ["", "[radio]\nevery = 3\n"], ids=["every round", "every third"])
def test_a_spare_board_hears_the_network_and_is_left_blank(desk, here, more):
    write(here, more)
    start(desk, "a", "b")
    with socket.socket(type=socket.SOCK_DGRAM) as air:
        air.bind(("127.0.0.1", desk._air[3]))
        spare = desk.plug_in("spare", "esp32-c3")
        outcome = cli("listen", "s.toml", "--port", spare.port, "--rounds", 12, "--out", "out")
        air.setblocking(False)
        senders = set()
        with pytest.raises(BlockingIOError):
            while True:
                senders.add(air.recvfrom(999)[1][1])
    assert (outcome.status, outcome.out) == (0, "Heard 12 rounds, and wrote them to out.\n")
    table = rows(here / "out/estimates.csv")
    assert values(table[-1]) == TRUTH and "fresh" in outcome.err
    assert senders == set(desk._air[:2]) and not list((here / "spare").iterdir())


def test_under_the_current_timing_a_spare_board_and_a_mote_give_the_same_rows(desk, here):
    write(here, 'timing = "current"\npasses = 2\n[radio]\nreadings = true\n')
    (here / "probe.py").write_text(
        "k = 0\ndef read():\n    global k\n    k += 1\n    return 1 + k % 7 / 50\n"
    )
    a, _ = start(desk, "a", "b")
    spare = desk.plug_in("spare", "esp32-c3")
    with listening(here, "--port", a.port):
        wait_for(lambda: rows(here / "out/estimates.csv"))
        assert (
            cli("listen", "s.toml", "--port", spare.port, "--rounds", 20, "--out", "air").status
            == 0
        )
    # On a busy machine some frames miss their slots.
    motes, spares = (
        {row[0]: values(row) for row in rows(here / out / "estimates.csv") if row[4:] == ["0", "0"]}
        for out in ("out", "air")
    )
    both = motes.keys() & spares.keys()
    assert len({tuple(motes[k]) for k in both}) >= 3
    assert all(motes[k] == spares[k] for k in both)
    motes, spares = (
        {row[0]: values(row) for row in rows(here / out / "readings.csv") if all(row)}
        for out in ("out", "air")
    )
    both = motes.keys() & spares.keys()
    assert len(both) >= 3 and all(motes[k] == spares[k] for k in both)
    read = [pytest.approx(21.5 * (1 + k / 50), abs=1e-4) for k in range(7)]
    assert all(hall in read for hall, _ in motes.values())


def test_another_design_another_key_and_a_stopped_mote_are_named(desk, here):
    write(here)
    (a,) = start(desk, "a")
    (here / "other.key").write_text(f"freshmote-key-1 {'ab' * 16}\n")
    (here / "other.key").chmod(0o600)
    (here / "t.toml").write_text(SCENARIO.replace("0.2", "0.3"))
    listen = ["listen", "--port", f"a={a.port}", "--rounds", 1]
    assert cli(*listen, "s.toml", "--key", "other.key").refused("another network key", status=1)
    assert cli(*listen, "t.toml", "--key", "s.key").refused("another design", "t.toml", status=1)
    assert cli(*listen, "t.toml").refused("t.key", "is missing")
    assert cli(*listen, "s.toml").status == 0
    with serial.Serial(a.port, timeout=PATIENCE_SECONDS) as line:
        line.write(b"\x03")
        assert line.read_until(b">>> ").endswith(b">>> ")
    assert cli(*listen, "s.toml").refused("program has stopped", status=1)


def test_a_silent_port_is_never_broken_into(here, monkeypatch):
    write(here)
    monkeypatch.setattr(serial_port, "FIRST_PATIENCE_SECONDS", 0.5)
    sent = bytearray()
    with port_served_by(lambda data: sent.extend(data) or b">>> ") as port:
        outcome = cli("listen", "s.toml", "--port", port, "--out", "out")
    assert outcome.refused("first release", "sleep = false", "main.py", status=1)
    assert sent and not sent.replace(serial_port.GREETING, b"")
    assert not list((here / "out").iterdir())


def test_the_greeting_is_a_whole_line_to_a_real_repl():
    """MicroPython asks for more after an open bracket or quote, even in a comment."""
    assert not set(serial_port.GREETING) & set(b"[]()'\"")
    assert serial_port.GREETING.endswith(b"}\r")


def test_a_board_in_light_sleep_hears_nothing_on_its_port(desk):
    with Repl(desk.plug_in("a", "esp32").port) as repl:
        repl.start(
            "import machine, select, sys\nprint('dozing')\nmachine.lightsleep(1500)\n"
            "p = select.poll()\np.register(sys.stdin, 1)\nprint(len(p.poll(50)))"
        )
        repl.finish(b"dozing")
        time.sleep(0.3)
        repl.serial.write(b"x\x03")
        assert repl.finish(b"").strip() == "0"


def test_a_udp_network_needs_no_port(here):
    port = free_ports(1)[0]
    write(here, f'[radio]\nssid = "lab"\naddress = "127.0.0.1"\nport = {port}\n')
    scenario = freshmote.Scenario.load("s.toml")
    ours, forgers = Network(scenario), Network(scenario, key=bytes(16))
    with listening(here, "--rounds", "5") as process, socket.socket(type=socket.SOCK_DGRAM) as air:
        began, k = time.monotonic(), 0
        while process.poll() is None and k < 300:
            sources = [(forgers, [-5.0, -5.0])]
            if "another key" in (here / "log").read_text():
                sources.append((ours, [1.5, -2.75]))
            for network, readings in sources:
                for mote in network.motes:
                    mote.round = 1000 + k
                for (frame,) in network.open(readings):
                    air.sendto(frame, ("127.0.0.1", port))
                network.close()
            k += 1
            time.sleep(max(0, began + 0.2 * k - time.monotonic()))
        assert process.wait(PATIENCE_SECONDS) == 0
    table = rows(here / "out/estimates.csv")
    assert len(table) == 5 and int(table[0][0]) > 1000 and values(table[-1]) == TRUTH


@pytest.mark.parametrize(
    ("more", "arguments", "words", "status"),
    [
        ("", [], ["--port", "spare"], 2),
        ("[power]\nsleep = true\n", [], ["sleep = false"], 2),
        ("", ["--port", "x", "y"], ["one port"], 2),
        ("", ["--port", "nowhere"], ["nowhere", "no such port"], 1),
        ("", ["--port", "nowhere", "--mqtt", "http://x"], ["--mqtt"], 2),
        ("", ["--port", "nowhere", "--out", "s.toml"], ["--out", "is a file"], 2),
    ],
)
def test_bad_arguments_are_refused(here, more, arguments, words, status):
    write(here, more)
    assert cli("listen", "s.toml", *arguments).refused(*words, status=status)
