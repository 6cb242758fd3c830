"""`freshmote update`, on real MicroPython processes in real time."""

import re
import subprocess
import threading
import time
from contextlib import ExitStack, closing

import pytest

import freshmote
from freshmote._deploy.update.bundle import bundle_for
from freshmote_bridge.toolchain import find_tool
from freshmote_sim.onboard_files import ONBOARD
from freshmote_sim.serial_boards import free_ports
from support.command import COMMAND, cli, rows_of
from support.desk import bundle_of, files_of, write_scenario
from support.network import KEY

pytestmark = pytest.mark.filterwarnings("ignore::freshmote.FreshmoteWarning")
ADC = 'board = "{board}"\nsensor = {{kind = "adc", pin = {pin}}}'
# A board's files and resets, with the interpreter's own sockets.
ON_UDP = f"""
import sys
sys.path.append({str(ONBOARD)!r})
import chip, radios, socket
chip.become({{"machine": "", "radios": [], "flash": "."}})
sys.modules["socket"], sys.modules["network"] = socket, radios.Wlan(None, b"")
"""
MAIN = 'exec(open("main.py").read())'
IDLE_ROUNDS = """
import gc
main = open("main.py").read().replace("print(repr(launch.alone(", "program = ((launch.Program(")
exec(main)
updater, mote, counts = program.updater, program.parts.mote, [0, 0]
updater._is_awake = False
frame = mote.outgoing(0, 0)
frame[2] = 1  # from the other mote
def idle():
    counts[0] = gc.mem_alloc()
    for number in range(5):
        mote.round = number
        updater.hear(frame, len(frame), 1)
        updater.step(1000)
    counts[1] = gc.mem_alloc()
idle()
print(counts[1] - counts[0])
"""


def write(folder, board="esp32", pin=34, radio="updates = true"):
    node = ADC.format(board=board, pin=pin)
    write_scenario(folder, 0.25, node, node, f"[radio]\n{radio}")
    text = (folder / "s.toml").read_text()
    (folder / "t.toml").write_text(text.replace("noise = 0.05", "noise = 0.2"))


def test_a_change_that_needs_code_is_refused_and_flash_undoes_an_update(desk, here):
    write(here)
    desk.flashed(a="esp32", b="esp32")
    port = "--port", desk.boards["a"].port
    text = (here / "t.toml").read_text()
    head, _, tail = text.rpartition('{kind = "adc", pin = 34}')
    (here / "u.toml").write_text(f'{head}{{kind = "sht3x", sda = 21, scl = 22}}{tail}')
    assert cli("update", "u.toml", *port).refused('"b"', "freshmote flash", status=1)

    updated = cli("update", "t.toml", *port)
    assert updated.status == 0, updated.err
    assert re.search(r"switch in round \d+.*Updated 2 motes", updated.out, re.S)
    assert (here / "t.key").read_bytes() == (here / "s.key").read_bytes()
    assert cli("listen", "t.toml", *port, "--rounds", 2).status == 0
    assert cli("listen", "s.toml", *port, "--rounds", 2).refused("another design", status=1)

    assert cli("flash", "s.toml", "--port", f"a={port[1]}").status == 0
    assert [path.name for path in here.glob("a/freshmote/update.*")] == ["update.state"]
    assert cli("listen", "s.toml", *port, "--rounds", 12).status == 0


def flashed_on_udp(here):
    where = f'ssid = "lab"\naddress = "127.255.255.255"\nport = {free_ports(1)[0]}'
    write(here, "pico-w", 26, f"updates = true\n{where}")
    (here / "s.key").write_text(f"freshmote-key-1 {KEY.hex()}\n")
    folders = [here / "a", here / "b"]
    for node, folder in enumerate(folders):
        for name, data in files_of(bundle_of("s.toml", node, "pico-w", "x64")).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
    return folders


def test_between_updates_a_round_allocates_nothing(here):
    command = [find_tool("micropython"), "-c", ON_UDP + IDLE_ROUNDS]
    assert subprocess.check_output(command, cwd=flashed_on_udp(here)[0], input=b"") == b"0\n"


def test_a_udp_network_is_updated_with_no_port(here):
    with ExitStack() as stack:
        for folder in flashed_on_udp(here):
            stack.enter_context(closing(Restarting(folder)))
        updated = cli("update", "t.toml")
        assert "Updated 2 motes" in updated.out, updated.err
        assert cli("listen", "t.toml", "--rounds", 3).status == 0


class Restarting:
    """A mote's process, started again whenever it ends."""

    def __init__(self, folder):
        self._is_closing = False
        self._start = lambda: subprocess.Popen(
            [find_tool("micropython"), "-X", "heapsize=8M", "-c", ON_UDP + MAIN],
            cwd=folder,
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._thread = threading.Thread(target=self._keep_running)
        self._thread.start()

    def _keep_running(self):
        while not self._is_closing:
            with self._start() as process:
                while process.poll() is None and not self._is_closing:
                    time.sleep(0.05)
                process.kill()

    def close(self):
        self._is_closing = True
        self._thread.join()


def test_what_cannot_be_updated_is_refused_before_any_port_is_opened(here):
    write(here)
    assert cli("update", "s.toml", "--port", "none").refused("s.key", "is missing", "--key")
    (here / "s.key").write_text(f"freshmote-key-1 {KEY.hex()}\n")
    assert cli("update", "s.toml").refused("--port")
    write(here, radio="")
    assert cli("update", "s.toml", "--port", "none").refused("radio.updates", "set it")
    write_scenario(here, more="[radio]\nupdates = true")
    assert cli("update", "s.toml", "--port", "none").refused('node "a"', "board")


def test_a_board_carries_updates_only_if_asked_and_then_all_that_a_model_needs(here):
    def carried():
        return " ".join(bundle_of("s.toml", 0, "esp32", "xtensawin").files)

    write(here, radio="")
    assert not re.search("update|fusion|diagnosis", carried())
    write(here)
    assert all(name in carried() for name in ("updater", "fusion", "diagnosis", "narrow"))
    made = bundle_for(freshmote.design("s.toml")._choice.chosen)
    assert b'"key"' not in made


def test_from_no_model_to_a_fitted_one_with_no_cable_but_the_first(here, monkeypatch):
    """The tutorial's four commands, with sensors that are quick enough for short rounds."""
    monkeypatch.setenv("FRESHMOTE_PORTS", "")
    assert cli("init", "house").status == 0
    text = (here / "house.toml").read_text("utf-8").replace("period = 10.0", "period = 0.25")
    quick = 'kind = "sht4x", sda = 21, scl = 22, quantity = "temperature"'
    (here / "house.toml").write_text(text.replace('kind = "ds18b20", pin = 4', quick), "utf-8")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with ExitStack() as stack:
        boards = stack.enter_context(subprocess.Popen([*COMMAND, "emulate", "house.toml"], **pipes))
        stack.callback(boards.terminate)
        ports = [boards.stdout.readline().strip() for _ in range(3)]
        for command in (
            ("flash", "house.toml", "--port", *ports),
            ("listen", "house.toml", "--port", ports[0], "--out", "week1", "--rounds", 160),
            ("fit", "week1/readings.csv", "--scenario", "house.toml", "--out", "fitted.toml"),
            ("update", "fitted.toml", "--port", ports[0]),
            ("listen", "fitted.toml", "--port", ports[2], "--out", "week1", "--rounds", 20),
        ):
            outcome = cli(*command)
            assert outcome.status == 0, outcome.err
    assert "[plant]" in (here / "fitted.toml").read_text("utf-8")
    header, *rows = rows_of(here / "week1/readings.csv")
    numbers = [int(row[0]) for row in rows]
    assert numbers == sorted(set(numbers))
    latest = {
        name: float([row[at] for row in rows if row[at]][-1])
        for at, name in enumerate(header)
        if at > 1
    }
    names, *_, estimate = rows_of(here / "week1/estimates.csv")
    assert {name: float(estimate[names.index(name)]) for name in latest} == pytest.approx(
        latest, abs=1
    )
