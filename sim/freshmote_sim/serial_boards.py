"""Blank emulated boards on pseudo-terminals, for `flash`, `drive` and mpremote."""

import contextlib
import json
import os
import re
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from freshmote_boards import Board
from freshmote_bridge.errors import ToolError
from freshmote_bridge.toolchain import find_tool, optional_module

from .onboard_files import ONBOARD
from .rp2040 import pico_uf2

_POWER_ON = ["friendly", "boot"]
_ANSWER_SECONDS = 1.0  # for the interpreter to take a Ctrl-C; a program may also ignore it


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for one in sockets:
            one.bind(("127.0.0.1", 0))
        return [one.getsockname()[1] for one in sockets]


class UnixBoard:
    """MicroPython's unix port posing as `board`, with `flash` as its file system.

    Its radio is a UDP port on loopback, heard on the `others`. Its sensors' readings stand still,
    unless `motion` is given, as onboard/surroundings.py takes it.
    """

    def __init__(
        self,
        board: Board,
        flash: Path,
        port: int,
        others: Sequence[int],
        motion: Mapping[str, object] | None = None,
    ) -> None:
        tty = optional_module("tty", "micropython")  # Windows has none
        flash.mkdir(exist_ok=True)
        settings = {"machine": board.machine, "radios": board.radios, "flash": str(flash)}
        settings_json = json.dumps(
            {**settings, "port": port, "others": list(others), "motion": motion}
        )
        self._command = [find_tool("micropython"), "-X", "heapsize=8M"]
        self._command += [str(ONBOARD / "repl.py"), settings_json]
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.port = os.ttyname(self._slave)
        self._closing = False
        self._bites_at = float("inf")
        self._start(_POWER_ON)
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def to_board(self, data: bytes) -> bytes:
        """The cable, for a test to damage."""
        return data

    def to_host(self, data: bytes) -> bytes:
        return data

    def power_cycle(self) -> None:
        self._process.kill()

    def close(self) -> None:
        if not self._closing:
            self._closing = True
            self._thread.join()
            self._stop()
            os.close(self._master)
            os.close(self._slave)

    def _start(self, mode: list[str]) -> None:
        self._process = subprocess.Popen(
            [*self._command, *mode],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout and self._process.stderr
        self._stdin, self._stdout = self._process.stdin, self._process.stdout
        self._status = self._process.stderr
        os.set_blocking(self._stdin.fileno(), False)
        self._next_mode: list[str] | None = None
        self._is_asleep = False
        self._deaf_until = float("inf")

    def _stop(self) -> None:
        with self._process:
            self._process.kill()

    def _relay(self) -> None:
        unsent = b""
        while not self._closing:
            inputs = [self._master, self._stdout.fileno(), self._status.fileno()]
            ready = select.select(inputs, [], [], 0.002 if unsent else 0.1)[0]
            if self._master in ready:
                arrived = self.to_board(os.read(self._master, 4096))
                unsent += b"" if self._is_asleep else arrived
            if self._status.fileno() in ready:
                self._note(self._status.readline().split())
            if self._stdout.fileno() in ready and not self._pass_output():
                self._restart()
            if time.monotonic() > self._bites_at:
                self._bites_at = float("inf")
                self.power_cycle()
            if time.monotonic() > self._deaf_until:
                unsent = self._pass_input(unsent)

    def _note(self, words: list[bytes]) -> None:
        if words == [b"listening"]:
            self._deaf_until = 0.0
        elif words in ([b"asleep"], [b"awake"]):
            self._is_asleep = words == [b"asleep"]
        elif words[:1] == [b"watchdog"]:
            self._bites_at = time.monotonic() + int(words[1]) / 1000
        elif words[:1] == [b"restart"]:
            self._next_mode = [word.decode() for word in words[1:]]
            self._deaf_until = float("inf")

    def _pass_output(self) -> bool:
        data = self._stdout.read(4096)
        with contextlib.suppress(BlockingIOError):  # as on a board, what nobody reads is lost
            os.write(self._master, self.to_host(data))
        return bool(data)

    def _pass_input(self, unsent: bytes) -> bytes:
        if unsent.startswith(b"\x03"):
            self._deaf_until = time.monotonic() + _ANSWER_SECONDS
            self._process.send_signal(signal.SIGINT)
            return unsent[1:]
        with contextlib.suppress(BrokenPipeError):
            return unsent[self._stdin.write(unsent.partition(b"\x03")[0]) or 0 :]
        return unsent

    def _restart(self) -> None:
        for line in self._status.readlines():
            self._note(line.split())
        if self._next_mode is None:  # not a soft reset, which the watchdog would outlive
            self._bites_at = float("inf")
            time.sleep(0.05)
        self._stop()
        self._start(self._next_mode or _POWER_ON)


class PicoBoard:
    """rp2040py's own command."""

    def __init__(self, log: Path) -> None:
        optional_module("rp2040py", "pico")
        command = ["-m", "rp2040py", "micropython", "--board", "pico", "--pty", "--image"]
        with log.open("wb") as file:
            self._process = subprocess.Popen(
                [sys.executable, "-u", *command, str(pico_uf2())],
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        deadline = time.monotonic() + 60
        try:
            while not (found := re.search(r"listening on (/dev/[\w/]+)\W", log.read_text())):
                if self._process.poll() is not None or time.monotonic() > deadline:
                    raise ToolError(f"rp2040py did not start; check {pico_uf2()}")
                time.sleep(0.05)
        except BaseException:
            self.close()
            raise
        self.port = found[1]

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
