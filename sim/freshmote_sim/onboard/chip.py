"""Makes MicroPython's unix port look like a board: its own flash, `machine`, and a radio."""

import os
import socket
import sys
import time

import vfs
from peripherals import ADC, Esp32, Pin
from radios import EspNow, Lwip, Wlan


class LoopbackAir:
    def __init__(self, port: int, others: list[int]) -> None:
        self._others = [socket.getaddrinfo("127.0.0.1", other)[0][-1] for other in others]
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(socket.getaddrinfo("127.0.0.1", port)[0][-1])
        self._socket.setblocking(False)

    def send(self, packet: bytes) -> None:
        for other in self._others:
            self._socket.sendto(packet, other)

    def receive(self) -> bytes | None:
        try:
            return self._socket.recv(2048)
        except OSError:
            return None


class Machine:
    Pin = Pin
    ADC = ADC

    def WDT(self, timeout: int) -> "Machine":
        self._timeout, self._fed = timeout, 0
        self.feed()
        return self

    def feed(self) -> None:
        # The host keeps the time, since a real watchdog also fires on a program that hangs.
        if time.time_ns() - self._fed > 100_000_000:
            self._fed = time.time_ns()
            sys.stderr.write("watchdog %d\n" % self._timeout)

    def unique_id(self) -> bytes:
        return bytes(8)

    def reset(self) -> None:
        raise SystemExit


class Os:
    def __init__(self, machine: str) -> None:
        self.machine = machine

    def uname(self) -> "Os":
        return self

    def rename(self, old: str, new: str) -> None:
        # VfsPosix builds both absolute paths in one buffer, so one of them must be relative.
        to_root = "../" * os.getcwd().rstrip("/").count("/")
        os.rename(to_root + old[1:] if old.startswith("/") else old, new)

    def __getattr__(self, name: str) -> object:
        return getattr(os, name)


def become(board: dict) -> None:
    modules: dict = sys.modules
    modules["os"], modules["machine"] = Os(board["machine"]), Machine()
    modules["socket"] = None  # an emulated board never reaches a real network
    if board["radios"]:
        air = LoopbackAir(board["port"], board["others"])
        address = ("%06d" % board["port"]).encode()
        wlan = modules["network"] = Wlan(air, address, "espnow" not in board["radios"])
        modules["socket"] = Lwip(wlan)
        if "espnow" in board["radios"]:
            modules["espnow"], modules["esp32"] = EspNow(wlan), Esp32()
    flash = vfs.VfsPosix(board["flash"])  # type: ignore[attr-defined]
    vfs.umount("/")
    vfs.mount(flash, "/")
    os.chdir("/")
    sys.path[:] = ["", "/lib"]
