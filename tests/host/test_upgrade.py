"""Boards and apps from the releases whose firmware lay in one flat folder."""

from pathlib import Path

import pytest

from freshmote._deploy.ports.launcher import Launcher
from freshmote_bridge.cpython_port import Firmware
from support.desk import write_scenario

STORED = Path(__file__).parents[1] / "stored"
FLAT_1 = """__init__ app buffers clock cmac estimate formats frame image index kernel kernel_thumb
    launch mote observer packets pieces radio radio_espnow radio_udp selftest sensors serial_link
    stages standalone tether watchdog"""
FLAT_2 = f"""{FLAT_1} error_bars gain_schedule narrow paced_ticks readings reporter root_clock
    search sensor_bme280 sensor_dht22 sensor_ds18b20 sensor_i2c sensor_schedule sensor_sht sleep
    spare timekeeper whole_round window"""
APP = """
from freshmote_fw.estimate import Estimate
assert Estimate.CLOCK_IN_DOUBT == 256
def on_round(estimate):
    assert isinstance(estimate, Estimate)
"""


def tree(folder):
    return {path.relative_to(folder) for path in (folder / "freshmote").rglob("*")}


@pytest.mark.parametrize(("release", "modules"), [("1", FLAT_1), ("2", FLAT_2)], ids="12")
def test_an_upgraded_board_holds_just_what_a_blank_one_gets(desk, here, release, modules):
    """The old modules have their names and places, but not their compiled code."""
    old = Launcher.read((STORED / release / "main.txt").read_bytes())
    flat = [f"{old.firmware}/freshmote_fw/{name}.mpy" for name in modules.split()]
    for path in (*flat, old.image, old.config, "/main.py"):
        (here / f"b{path}").parent.mkdir(parents=True, exist_ok=True)
        (here / f"b{path}").write_bytes(old.text() if path == "/main.py" else path.encode())
    (here / "app.py").write_text(APP)
    write_scenario(here, b='app = "app.py"')
    (here / "s.key").write_bytes((STORED / "2/key.txt").read_bytes())
    (here / "s.key").chmod(0o600)
    for flash in ("b", "blank"):
        desk.plug_in("b", flash=flash)
        flashed = desk.flash()
        assert flashed.status == 0, flashed.err
    assert tree(here / "b") == tree(here / "blank")
    assert any(path.match("rule/observer.mpy") for path in tree(here / "b"))


def test_an_emulated_boards_app_imports_that_boards_estimate():
    firmware = Firmware()
    firmware.add_user_module("app", APP + "def is_class(it): return it is Estimate", "app.py")
    app = firmware.app.App(
        None, dict.fromkeys(["states", "sources", "units", "offsets", "app"], "app")
    )
    assert app._on_round.__globals__["is_class"](firmware.estimate.Estimate)
