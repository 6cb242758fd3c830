"""Finding a board, opening its port and asking what it is."""

import os
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports

from freshmote._deploy.ports import repl as repl_module
from freshmote._deploy.ports.finding import likely_ports, sight
from freshmote._deploy.ports.repl import BoardError, Repl
from freshmote_boards import profiles
from freshmote_sim.serial_boards import UnixBoard, free_ports
from support.command import cli
from support.desk import heard_on

DAY = 24 * 3600
FED = "import machine\ndog = machine.WDT(timeout=8000)\nwhile True:\n    dog.feed()\n"


@contextmanager
def board_like(here, kind, boot="", **changes):
    (here / "flash").mkdir()
    (here / "flash/boot.py").write_text(boot)
    profile = replace(profiles()[kind], **changes)
    with closing(UnixBoard(profile, here / "flash", free_ports(1)[0], [])) as board:
        # Breaking in any sooner could cut boot.py short.
        heard_on(board.port, lambda text: "42" in text, send=b"print(6 * 7)\r")
        yield board


def seconds_to_reset(board):
    time.sleep(0.05)  # the relay's thread notes it
    return board._bites_at - time.monotonic()


@pytest.mark.parametrize("kind", ["esp32", "esp32-s3", "esp32-c3", "pico", "pico2-w"])
def test_breaking_in_stops_a_running_watchdog_for_good(desk, here, kind):
    (here / "a").mkdir()
    (here / "a/main.py").write_text(FED)
    board = desk.plug_in("a", kind)
    assert any(seconds_to_reset(board) < 8 for _ in range(400))
    with Repl(board.port):
        assert seconds_to_reset(board) > 3650 * DAY


@pytest.mark.parametrize("chip", ["ESP32", "ESP32-C6"])
def test_a_board_that_was_only_listed_is_not_reset_later(here, chip):
    boot = "" if chip == "ESP32" else "import sys\nsys.modules['esp32'] = object()\n"
    with board_like(here, "esp32", boot, machine=f"Module with {chip}") as board:
        sighting = sight(board.port)
        assert sighting.found if chip == "ESP32" else "not a supported board" in sighting.problem
        assert seconds_to_reset(board) > 3650 * DAY


def test_an_esp32_whose_timer_will_not_stop_waits_as_long_as_it_can(here):
    deaf = "import machine\nmachine.mem32._stop_watchdog = lambda: None\n"
    with board_like(here, "esp32", deaf) as board, Repl(board.port):
        # ESP-IDF counts twice the timeout in half milliseconds, in 32 bits.
        assert 12 * DAY < seconds_to_reset(board) < 2**32 / 4000


def test_a_pico_whose_wifi_driver_is_another_has_no_radio(here):
    nina = "import sys\nclass Nina:\n STA_IF = 0\n class WLAN:\n  def __init__(s, i=0): pass\n"
    nina += "sys.modules['network'] = Nina\n"
    with board_like(here, "pico", nina, machine="Arduino Nano RP2040 Connect with RP2040") as board:
        assert sight(board.port).found.board.name == "pico"


def test_a_pico_2_w_has_its_radio(here):
    with board_like(here, "pico2-w") as board:
        assert sight(board.port).found.board.radios == ["udp"]


def test_an_esp32_build_with_no_wifi_is_refused(here):
    with board_like(here, "esp32", radios=[]) as board:
        assert "has no Wi-Fi; install ESP32_GENERIC" in sight(board.port).problem


@pytest.fixture
def windows_bridge(monkeypatch):
    """pyserial sets a port up anew for any setting, which on Windows damages bytes in flight.

    Returns the ports that were set up after a write.
    """
    damaged = []
    write, set_up = serial.Serial.write, serial.Serial._reconfigure_port

    def noting_write(port, data):
        port.has_written = True
        return write(port, data)

    def noting_set_up(port, *more, **keys):
        if getattr(port, "has_written", False):
            damaged.append(port.name)
        return set_up(port, *more, **keys)

    monkeypatch.setattr(serial.Serial, "write", noting_write)
    monkeypatch.setattr(serial.Serial, "_reconfigure_port", noting_set_up)
    return damaged


def test_flash_and_drive_never_set_up_a_port_that_is_in_use(desk, windows_bridge):
    desk.flashed(a="pico", b="pico")
    outcome = cli("drive", "s.toml", *desk.ports, "--simulate", "--rounds", 2)
    assert (outcome.status, windows_bridge) == (0, []), outcome.err


def test_a_board_that_answers_slowly_is_waited_for(desk):
    board = desk.plug_in("a")
    with Repl(board.port) as repl:
        board.to_host = lambda data: time.sleep(0.15) or data
        assert repl.value("print(6 * 7)") == 42


def test_an_answer_that_breaks_off_is_an_error_of_ours(desk, monkeypatch):
    board = desk.plug_in("a")
    with Repl(board.port) as repl:
        monkeypatch.setattr(repl_module, "_REPLY_SECONDS", 0.3)
        # It offers raw-paste mode, and then does not give its window's size.
        repl._transport.use_raw_paste = True
        board.to_host = lambda data: data.replace(b"R\0", b"R\1")
        with pytest.raises(BoardError, match="stopped answering"):
            repl.run("pass")


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        (PermissionError(13, "Access is denied.", None, 5), "the port is busy"),
        (FileNotFoundError(2, "The system cannot find the file.", None, 2), "no such port"),
    ],
)
def test_a_port_that_windows_will_not_open_gets_its_remedy(monkeypatch, cause, words):
    def refuse(port):
        raise serial.SerialException(f"could not open port {port.name!r}: {cause!r}")

    monkeypatch.setattr(serial.Serial, "open", refuse)
    with pytest.raises(BoardError, match=words):
        Repl("COM7")


def test_every_official_boards_port_is_asked_and_a_strangers_is_not(monkeypatch):
    boards = {  # MICROPY_HW_USB_VID and _PID
        "pico": (0x2E8A, 0x0005),
        "tinys3": (0x303A, 0x80D1),
        "feather": (0x239A, 0x80F2),
        "promicro": (0x1B4F, 0x0026),
        "nano": (0x2341, 0x056B),
        "tiny2040": (0x16D0, 0x08C7),
        "zumo": (0x1FFB, 0x2044),
        "shim": (0x1209, 0xF502),
    }
    others = {"gps": (0x1546, 0x01A7), "odrive": (0x1209, 0x0D32), "ttyS0": (None, None)}
    listing = [SimpleNamespace(device=n, vid=v, pid=p) for n, (v, p) in (boards | others).items()]
    monkeypatch.delenv("FRESHMOTE_PORTS", raising=False)
    monkeypatch.setattr(list_ports, "comports", lambda: listing)
    assert likely_ports() == sorted(boards)


@pytest.mark.parametrize("engine", ["micropython", "pico"])
def test_emulate_on_windows_advises_what_works_there(desk, monkeypatch, engine):
    monkeypatch.delattr(os, "openpty")
    monkeypatch.setitem(sys.modules, "tty", None)
    monkeypatch.setenv("FRESHMOTE_PICO_UF2", "absent.uf2")
    outcome = cli("emulate", "s.toml", "--engine", engine)
    assert outcome.refused("Windows", "WSL", "freshmote run", status=1)
    assert "pip" not in outcome.err


@pytest.mark.parametrize("command", ["emulate", "run"])
@pytest.mark.parametrize(
    ("system", "processor", "has_wheel"),
    [
        ("Windows", "AMD64", False),
        ("Linux", "aarch64", False),
        ("Darwin", "x86_64", False),
        ("Linux", "x86_64", True),
        ("Darwin", "arm64", True),
    ],
)
def test_the_micropython_extra_is_advised_only_where_it_installs_something(
    desk, monkeypatch, command, system, processor, has_wheel
):
    monkeypatch.setattr("shutil.which", lambda *name, **where: None)
    monkeypatch.setattr("platform.system", lambda: system)
    monkeypatch.setattr("platform.machine", lambda: processor)
    outcome = cli(command, "s.toml", "--engine", "micropython")
    assert outcome.refused("pip install" if has_wheel else "--engine pico", status=1)
    assert ("pip install" in outcome.err) == has_wheel
