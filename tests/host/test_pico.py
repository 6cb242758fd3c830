"""`flash` and `drive` on stock MicroPython for the Pico, emulated instruction by instruction."""

from contextlib import closing

import pytest
import serial

from freshmote._deploy.ports.launcher import Launcher
from freshmote._deploy.ports.repl import Repl
from freshmote_sim.rp2040 import Pico
from freshmote_sim.serial_boards import PicoBoard
from support.command import cli, rows_of
from support.desk import APP, bundle_of, files_of, heard_on, write_scenario
from support.network import KEY
from support.pico_port import port_of

ADC = 'sensor = {kind = "adc", pin = 26, scale = 2, offset = -1}'


def flashed_pico(node=0, key=KEY):
    return Pico(files_of(bundle_of("s.toml", node, "pico", "armv6m", key)))


def test_the_pico_that_emulate_starts_answers_on_its_port(here, uf2):
    with closing(PicoBoard(here / "log")) as board:
        heard_on(board.port, lambda text: "42" in text, send=b"print(6 * 7)\r")


def test_a_pico_is_flashed_and_driven_to_the_bits_of_a_run(desk, here, uf2):
    """A whole upload takes the emulator over a minute, so most of the firmware is there already."""
    made = bundle_of("s.toml", 0, "pico", "armv6m")
    modules = {path[1:]: data for path, data in made.files.items() if path.endswith(".mpy")}
    held = {path: data for path, data in modules.items() if "/arithmetic/" not in path}
    assert len(held) < len(modules)
    a = desk.enter_context(port_of(Pico(held)))
    ports = ("--port", f"a={a}", f"b={desk.plug_in('b').port}")
    flashed = cli("flash", "s.toml", *ports)
    assert flashed.out.count("self-test passed (thumb kernel)") == 1, flashed.err
    common = ("--rounds", 12, "--seed", 3)
    driven = cli("drive", "s.toml", *ports, "--simulate", *common, "--out", "driven")
    assert driven.status == 0, driven.err
    cli("run", "s.toml", *common, "--out", "ran")
    assert len(rows_of(here / "ran/links.csv")) < 1 + 2 * 12  # some were lost
    for name in ("estimates.csv", "links.csv"):
        assert rows_of(here / "driven" / name) == rows_of(here / "ran" / name)


@pytest.mark.thorough
def test_a_voltage_on_a_picos_pin_reaches_another_motes_estimate(desk, here, uf2):
    write_scenario(here, period=5 / 64, b=ADC)
    desk.flashed(a="pico")
    pico = flashed_pico(1, key=bytes.fromhex((here / "s.key").read_text().split()[1]))
    pico.device.mcu.adc.channel_values[0] = 3072
    with port_of(pico) as b:
        driven = cli("drive", "s.toml", *desk.ports, f"b={b}", "--rounds", 12, "--out", ".")
    assert driven.status == 0, driven.err
    *_, at_a, _ = rows_of(here / "estimates.csv")
    assert at_a[1] == "a"
    assert float(at_a[4]) == pytest.approx(2 * 3.3 * 3072 / 4095 - 1, abs=0.05)


def test_an_upload_cut_short_leaves_a_pico_that_boots(desk, here, uf2, monkeypatch):
    (here / "app.py").write_text(APP.format(mark="old"))
    write_scenario(here, a='app = "app.py"')
    pico = flashed_pico()
    (here / "app.py").write_text(APP.format(mark="new"))
    start = Repl.start

    def cut(self, code):
        if (at := code.find("f.write(B(")) >= 0:
            self.serial.write(code[: at + 12].encode())
            self._is_in = False  # so nothing more is sent
            with self.guarded():
                raise serial.SerialException("the cable was pulled")
        start(self, code)

    monkeypatch.setattr(Repl, "start", cut)
    with port_of(pico) as port:
        assert cli("flash", "s.toml", "--port", f"a={port}").refused("vanished", status=1)
    pico.write(b"\x03\x02")
    pico.read_until(b">>> ")
    pico.write(b"\x04")
    pico.read_until(b"soft reboot\r\n")
    assert pico.read_until(b"\n") == b"old\r\n"


def test_rounds_with_no_host_allocate_nothing_on_the_pico(here, uf2):
    write_scenario(here, period=0.02, b=ADC)
    files = files_of(bundle_of("s.toml", 1, "pico", "armv6m"))
    launcher = Launcher.read(files.pop("main.py"))
    code = f"""
import sys, micropython
sys.path.insert(0, {launcher.firmware!r})
from freshmote_fw.timing import clock, standalone
from freshmote_fw import launch
parts = launch.Parts({launcher.image!r}, {launcher.config!r})
rounds = standalone.Standalone(parts.mote, clock.BoardTicks(1), None, parts.sensor(), None)
micropython.heap_lock()
while parts.mote.round < 10:
    rounds.poll()
micropython.heap_unlock()
print(parts.mote.observer.has_readings)
"""
    assert Pico(files).run(code).strip() == "True"
