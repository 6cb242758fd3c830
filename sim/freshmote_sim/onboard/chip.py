"""Makes MicroPython's unix port look like a board: its own flash, `machine`, and a radio."""

import os
import socket
import sys
import time

import vfs
from buses import Wiring
from i2c_chips import Bme280, Sht
from one_pin_chips import Dht22, Ds18b20
from peripherals import ADC, Esp32, Pin
from radios import EspNow, Lwip, Wlan
from surroundings import Surroundings

_OWN_MODULES = "buses chip i2c_chips one_pin_chips peripherals radios registers surroundings"
_AROUND = Surroundings()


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


class WallClock:
    @property
    def now(self) -> float:
        return time.time_ns() / 1e9

    def spend(self, seconds: float) -> None:
        time.sleep_us(int(seconds * 1e6))


class LiveAdc(ADC):
    def __init__(self, source: object) -> None:
        self._pin = source.name if isinstance(source, Pin) else None

    def read_uv(self) -> int:
        if self._pin is None:
            return round(706_000 - 1721 * (_AROUND.processor() - 27))
        return round(1e6 * _AROUND.volts(self._pin))


class LiveEsp32(Esp32):
    def raw_temperature(self) -> int:
        return round(1.8 * _AROUND.processor() + 32)

    def mcu_temperature(self) -> int:
        return round(_AROUND.processor())


def _fit(bus: str, place: tuple) -> object:
    """An emulated board has every kind of chip wherever one could be."""
    clock, room = WallClock(), _AROUND.sense
    if bus == "onewire":
        return Ds18b20(clock, room)
    if bus == "dht":
        return Dht22(clock, room, warm_up=0)  # it has had power for as long as the board
    if place[2] in (0x76, 0x77):
        return Bme280(clock, room)
    return Sht(clock, room, ("sht3x", "sht4x")) if place[2] in (0x44, 0x45, 0x46) else None


_WIRING = Wiring(WallClock(), _fit)


class Machine:
    Pin = _WIRING.pin_class(Pin)
    ADC = LiveAdc
    SoftI2C = _WIRING.SoftI2C
    wlan: "Wlan | None" = None

    def WDT(self, timeout: int) -> "Machine":
        self._timeout, self._fed = timeout, 0
        self.feed()
        return self

    def feed(self) -> None:
        # The host keeps the time, since a real watchdog also fires on a program that hangs.
        if time.time_ns() - self._fed > 100_000_000:
            self._fed = time.time_ns()
            sys.stderr.write("watchdog %d\n" % self._timeout)

    def lightsleep(self, milliseconds: int) -> None:
        """The port and the radio hear nothing, and a radio that was left on comes back broken."""
        sys.stderr.write("asleep\n")
        time.sleep_ms(milliseconds)
        sys.stderr.write("awake\n")
        if self.wlan:
            self.wlan.is_deaf = True
            self.wlan.catch_up()
            self.wlan.is_deaf = self.wlan.is_active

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
    _AROUND.motion = board.get("motion")
    modules: dict = sys.modules
    for name in _OWN_MODULES.split():
        modules.pop(name, None)  # a user's driver may have the same name
    modules["os"], modules["machine"] = Os(board["machine"]), Machine()
    modules["onewire"] = modules["dht"] = _WIRING
    modules["socket"] = None  # an emulated board never reaches a real network
    if board["radios"]:
        air = LoopbackAir(board["port"], board["others"])
        address = ("%06d" % board["port"]).encode()
        wlan = modules["network"] = Wlan(air, address, "espnow" not in board["radios"])
        modules["socket"], modules["machine"].wlan = Lwip(wlan), wlan
        if "espnow" in board["radios"]:
            modules["espnow"], modules["esp32"] = EspNow(wlan), LiveEsp32()
    flash = vfs.VfsPosix(board["flash"])  # type: ignore[attr-defined]
    vfs.umount("/")
    vfs.mount(flash, "/")
    os.chdir("/")
    sys.path[:] = ["", "/lib"]
