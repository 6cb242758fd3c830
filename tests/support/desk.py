"""Emulated boards on serial ports, and the ways that a cable or a board goes wrong."""

import os
import select
import threading
import time
import tty
from contextlib import ExitStack, closing, contextmanager

import serial

import freshmote
from freshmote._deploy.flash.bundle import bundle
from freshmote._design.configuration import Secrets
from freshmote_boards import profiles
from freshmote_sim.serial_boards import UnixBoard, free_ports
from support.access_point import AccessPoint
from support.command import cli
from support.network import KEY
from support.waiting import PATIENCE_SECONDS

APP = "def on_round(estimate):\n    print({mark!r})\n"
SCENARIO = """
period = {period}
[plant]
time = "discrete"
A = [[0.99, 0.05, 0], [-0.05, 0.99, 0], [0, 0, 1]]
range = 10
x0 = [3, -2, 1]
noise = 0.05
[[node]]
name = "a"
C = [1, 0, 0]
noise = 0.1
{a}
[[node]]
name = "b"
C = [0, 0, 1]
noise = 0.1
{b}
[links]
loss = 0.3
{more}
"""


def write_scenario(folder, period=0.1, a="", b="", more=""):
    (folder / "s.toml").write_text(SCENARIO.format(period=period, a=a, b=b, more=more), "utf-8")


class Desk(ExitStack):
    """Boards for the nodes of s.toml, in the current folder."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.boards, self._air = folder, {}, free_ports(4)
        self._access_point = None

    def access_point(self, beacon_s):
        """Boards plugged in from now on send through it."""
        self._access_point = self.enter_context(closing(AccessPoint(self._air, beacon_s)))
        return self._access_point

    def plug_in(self, node, kind="pico", flash=None):
        mine = self._air[list({**self.boards, node: None}).index(node)]
        others = [port for port in self._air if port != mine]
        others = [self._access_point.port] if self._access_point else others
        board = UnixBoard(profiles()[kind], self.folder / (flash or node), mine, others)
        self.boards[node] = self.enter_context(closing(board))
        return board

    @property
    def ports(self):
        return ["--port", *(f"{node}={board.port}" for node, board in self.boards.items())]

    def flash(self, *more):
        return cli("flash", "s.toml", *self.ports, *more)

    def flashed(self, **kinds):
        for node, kind in kinds.items():
            self.plug_in(node, kind)
        outcome = self.flash()
        assert outcome.status == 0, outcome.err
        return outcome


def heard_on(port, is_enough, send=b""):
    """What a board prints, up to the first line after which it `is_enough`."""
    deadline, text = time.monotonic() + PATIENCE_SECONDS, ""
    with serial.Serial(port, timeout=0.2) as line:
        line.write(send)
        while not (text.endswith("\n") and is_enough(text)):
            assert time.monotonic() < deadline, text
            text += line.readline().decode(errors="replace")
    return text


@contextmanager
def port_served_by(respond):
    """A serial port whose far end calls respond(bytes from the host) over and over."""
    master, slave = os.openpty()
    tty.setraw(slave)
    done = threading.Event()

    def serve():
        while not done.is_set():
            waiting = select.select([master], [], [], 0.0005)[0]
            os.write(master, respond(os.read(master, 4096) if waiting else b""))

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        done.set()
        thread.join(5)
        os.close(master)
        os.close(slave)


def bundle_of(path, node, kind, march, key=KEY):
    candidate = freshmote.design(freshmote.Scenario.load(path))._choice.chosen
    return bundle(candidate, node, profiles()[kind], march, Secrets(key, ""))


def files_of(made):
    """What `flash` leaves on a board, by relative path."""
    files = {path[1:]: data for path, data in made.files.items()}
    return {**files, "main.py": made.launcher.text()}
