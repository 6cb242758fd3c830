"""Which of the firmware's modules a board carries."""

from pathlib import Path

import pytest

from freshmote._deploy.flash import firmware_modules
from freshmote_bridge.toolchain import firmware_sources
from support.desk import APP, bundle_of, write_scenario

BARE = {"radio": None, "sensors": None, "app": None}


def carried(kind):
    return {Path(path).stem for path in bundle_of("s.toml", 0, kind, "x64").files}


def test_a_board_carries_the_features_that_it_uses_and_no_others(here):
    optional = {"supervisor", "espnow", "udp", "sampling", "app", "estimate", "error_bars"}
    write_scenario(here)
    assert carried("pico") & optional == set()
    assert {"__init__", "launch", "standalone", "tether", "watchdog"} <= carried("pico")
    (here / "app.py").write_text(APP.format(mark=""))
    write_scenario(here, a='app = "app.py"\nsensor = {kind = "adc", pin = 34}')
    assert carried("esp32") & optional == optional - {"udp"}
    assert not {"schedule", "i2c", "sht"} & carried("esp32")


@pytest.fixture
def grown_firmware(tmp_path, monkeypatch):
    added = {
        "sensors.new": "def start():\n    from ..radio import new_bus\n",
        "radio.new_bus": "from .new_checksum import crc\n",
        "radio.new_checksum": "",
    }
    for name, text in added.items():
        (tmp_path / name).write_text(text)
        monkeypatch.setitem(firmware_sources(), name, tmp_path / name)
    firmware_modules._imports.cache_clear()
    yield
    firmware_modules._imports.cache_clear()


def test_a_new_module_is_carried_only_when_it_is_named_or_imported(grown_firmware):
    def in_use(modules):
        return firmware_modules.modules_in_use({**BARE, "sensors": {"modules": modules}}, {})

    assert in_use(["sampling", "new"]) - in_use(["sampling"]) == {
        "sensors.new",
        "radio.new_bus",
        "radio.new_checksum",
    }
