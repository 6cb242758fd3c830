"""Which of the firmware's modules a board carries."""

import shutil
from pathlib import Path

import pytest

from freshmote._deploy.flash import firmware_modules
from freshmote_bridge.toolchain import FIRMWARE
from support.desk import APP, bundle_of, write_scenario

BARE = {"radio": None, "sensors": None, "app": None}


def carried(kind):
    return {Path(path).stem for path in bundle_of("s.toml", 0, kind, "x64").files}


def test_a_board_carries_the_features_that_it_uses_and_no_others(here):
    optional = {"radio", "radio_espnow", "radio_udp", "sensors", "app", "estimate", "error_bars"}
    write_scenario(here)
    assert carried("pico") & optional == set()
    assert {"__init__", "launch", "standalone", "tether", "watchdog"} <= carried("pico")
    (here / "app.py").write_text(APP.format(mark=""))
    write_scenario(here, a='app = "app.py"\nsensor = {kind = "adc", pin = 34}')
    assert carried("esp32") & optional == optional - {"radio_udp"}
    assert not any(name.startswith("sensor_") for name in carried("esp32"))


@pytest.fixture
def grown_firmware(tmp_path, monkeypatch):
    folder = shutil.copytree(FIRMWARE, tmp_path / "firmware")
    (folder / "sensor_new.py").write_text("def start():\n    from . import new_bus\n")
    (folder / "new_bus.py").write_text("from .new_checksum import crc\n")
    (folder / "new_checksum.py").write_text("")
    monkeypatch.setattr(firmware_modules, "FIRMWARE", folder)
    firmware_modules._imports.cache_clear()
    yield
    firmware_modules._imports.cache_clear()


def test_a_new_module_is_carried_only_when_it_is_named_or_imported(grown_firmware):
    def in_use(modules):
        return firmware_modules.modules_in_use({**BARE, "sensors": {"modules": modules}}, {})

    assert in_use(["sensor_new"]) - in_use([]) == {"sensor_new", "new_bus", "new_checksum"}
