"""Real MicroPython processes, in real time, with no host."""

import re
import subprocess
import time
from contextlib import ExitStack

import pytest

import freshmote
from freshmote_bridge.toolchain import FIRMWARE, find_tool
from freshmote_sim.onboard_files import ONBOARD
from freshmote_sim.serial_boards import free_ports
from support.desk import bundle_of, files_of, heard_on

SCENARIO = """
period = 0.2
[plant]
time = "discrete"
A = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
range = 10
noise = 1
{nodes}
[radio]
{radio}
"""
NODE = """
[[node]]
name = "n{node}"
C = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
rows = [{row}]
noise = 0.1
sensor = {{kind = "function", file = "probe.py", scale = {row}}}
app = "app.py"
"""
APP = """
import time
def on_round(e):
    print("round", e.round, time.time_ns() / 1e9, *(round(e.value(i), 2) for i in range(3)))
"""
# The interpreter's own sockets, under stand-ins for the chip alone.
BOOT = f"""
import sys
sys.path.append({str(ONBOARD)!r})
import chip, radios
sys.modules["machine"], sys.modules["network"] = chip.Machine(), radios.Wlan(None, b"")
exec(open("main.py").read().replace("'/freshmote/", "'freshmote/"))
"""
SETTLED = re.compile(r"round (\d+) ([\d.]+) 1.0 2.0 3.0")


def write_network(folder, radio):
    nodes = "".join(NODE.format(node=node, row=node + 1) for node in range(3))
    (folder / "s.toml").write_text(SCENARIO.format(nodes=nodes, radio=radio))
    (folder / "probe.py").write_text("def read():\n    return 1\n")
    (folder / "app.py").write_text(APP)


def assert_one_clock(logs):
    """Round 0 began at the same moment, by every mote's best account of it."""
    starts = [min(float(t) - 0.2 * int(k) for k, t in SETTLED.findall(log)) for log in logs]
    assert max(starts) - min(starts) < 0.1


def has_settled(text):
    return len(SETTLED.findall(text)) >= 8


def unpacked(folder, node):
    for name, data in files_of(bundle_of("s.toml", node, "pico-w", "x64")).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        is_config = name.endswith(".json")  # it names files, and this folder is not the root
        (folder / name).write_bytes(data.replace(b'"/fr', b'"fr') if is_config else data)
    return folder


def test_three_late_starters_converge_over_udp_on_loopback(here):
    write_network(here, f'ssid = "lab"\naddress = "127.255.255.255"\nport = {free_ports(1)[0]}')
    with ExitStack() as stack:
        motes = []
        for folder in [unpacked(here / f"n{node}", node) for node in range(3)]:
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            mote = subprocess.Popen([find_tool("micropython"), "-c", BOOT], cwd=folder, **pipes)
            motes.append(stack.enter_context(mote))
            stack.callback(mote.kill)
            time.sleep(0.73)
        logs = [""] * 3
        for at, mote in enumerate(motes):
            while not has_settled(logs[at]):
                logs[at] += (line := mote.stdout.readline())
                assert line and logs[at].count("\n") < 150, logs[at]
    assert_one_clock(logs)


@pytest.mark.parametrize(
    ("kinds", "radio"),
    [(["esp32", "esp32-c3", "esp32-s3"], ""), (["pico-w", "esp32", "pico-w"], 'ssid = "lab"')],
    ids=["espnow", "mixed udp"],
)
def test_three_flashed_boards_converge_over_emulated_radios(desk, here, monkeypatch, kinds, radio):
    monkeypatch.setenv("FRESHMOTE_WIFI_PASSWORD", "")
    write_network(here, radio)
    desk.flashed(**{f"n{node}": kind for node, kind in enumerate(kinds)})
    for board in desk.boards.values():
        board.close()
    for node, kind in enumerate(kinds):
        desk.plug_in(f"n{node}", kind)
        time.sleep(0.73)
    assert_one_clock([heard_on(board.port, has_settled) for board in desk.boards.values()])


# A radio that allocates nothing itself, between two motes in one interpreter.
METERED = """
import micropython, sys
from freshmote_fw.arithmetic import buffers
from freshmote_fw.timing import clock, epoch, standalone
from freshmote_fw import launch
from freshmote_fw.radio import supervisor
from freshmote_fw.serial.console import Console

class Wire:
    least_delay_us = most_delay_us = 0
    holds_frames = False
    def __init__(self):
        self.buffer, self.size = bytearray(250), 0
    def restart(self):
        pass
    def ready(self):
        return True
    def send(self, frame):
        self.peer.size = buffers.copy(self.peer.buffer, 0, frame, 0, len(frame))
    def receive(self):
        size, self.size = self.size, 0
        return size

def main(places):
    wires, motes, console = (Wire(), Wire()), [], Console()
    wires[0].peer, wires[1].peer = wires[1], wires[0]
    for wire, (image, config, user, slots) in zip(wires, places):
        sys.path.append(user)
        parts = launch.Parts(image, config)
        watched = supervisor.SupervisedRadio(wire, parts.mote.image)
        ticks = clock.BoardTicks(1)
        given = parts.mote, ticks, watched, parts.sensor(), None, slots
        with open("freshmote.epoch", "w") as file:
            file.write("7")
        motes.append(standalone.Standalone(*given, epoch.Epoch(parts.mote, slots)))
    before = micropython.mem_total()
    while motes[0].mote.round < 20:
        console.drain()
        ticks.sleep(min(motes[0].poll(), motes[1].poll(), 100))
    print(micropython.mem_total() - before, motes[1].mote.observer.freshness.ages[0] < 20)
"""


def test_rounds_with_no_host_allocate_nothing_and_print_nothing(here):
    """A mote that printed would stall on a USB port that nobody reads."""
    write_network(here, 'kind = "none"')
    (here / "s.toml").write_text((here / "s.toml").read_text().replace("0.2", "0.05"))
    launchers = [bundle_of("s.toml", node, "pico", "x64").launcher for node in range(2)]
    for node in range(2):
        unpacked(here, node)
    window = freshmote.design(freshmote.Scenario.load("s.toml"))._choice.chosen.window
    places = [
        (one.image[1:], one.config[1:], one.user[1:], window.settings(node))
        for node, one in enumerate(launchers)
    ]
    with subprocess.Popen(
        [find_tool("micropython"), "-c", f"{METERED}\nmain({places!r})"],
        env={"MICROPYPATH": str(FIRMWARE.parent)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as process:
        assert process.stdout.read() == b"0 True\n"
