"""The board's side of `flash`'s checks and of `drive`'s questions, on stock MicroPython."""

import ast

import pytest

from freshmote._deploy.flash import board_modules
from freshmote._deploy.ports.launcher import Launcher
from freshmote_bridge import commands
from freshmote_sim.rp2040 import Pico
from support.desk import bundle_of, files_of, write_scenario


def test_built_in_frozen_and_stored_modules_are_told_apart(uf2):
    files = {"lib/stored.py": b"raise SystemExit", "lib/pack/part.py": b"raise SystemExit"}
    code = f"""{board_modules._HELPERS}
names = 'math', 'json', 'dht', 'stored', 'pack.part', 'pack.other', 'smbus'
print(([n for n in names if is_own(n)], [n for n in names if has(n)]))
"""
    built_in, present = ast.literal_eval(Pico(files).run(code).strip())
    assert built_in == ["math", "json"]
    assert present == ["math", "json", "dht", "stored", "pack.part"]


@pytest.mark.thorough
def test_waiting_for_frames_and_asking_after_a_sound_sensor_allocate_nothing(here, uf2):
    write_scenario(here, b='sensor = {kind = "adc", pin = 26}')
    files = files_of(bundle_of("s.toml", 1, "pico", "armv6m"))
    launcher = Launcher.read(files.pop("main.py"))
    begin = bytes([2, 0, 1, 0, *bytes(8)])  # read the sensor
    listen = bytes([8, 0, 0, 0, 0b01, 0])  # to node 0
    code = f"""
import sys, micropython
sys.path.insert(0, {launcher.firmware!r})
from freshmote_fw import launch
from freshmote_fw.serial import tether
parts = launch.Parts({launcher.image!r}, {launcher.config!r})
t = tether.Tether(parts.mote, parts.sensor(), None)
for command in {[begin, listen, commands.sensor_error(0), commands.AWAITED]!r}:
    t.request[:len(command)] = command
    size = 0
    micropython.heap_lock()
    size = t.handle(len(command))
    t.idle()
    micropython.heap_unlock()
    print(size)
print(t.reply[0])
"""
    assert Pico(files).run(code).split() == ["4", "2", "0", "2", "1"]
