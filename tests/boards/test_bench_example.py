"""The first example shows something on every board, whatever its thermometer reads."""

import sys
from types import SimpleNamespace

import pytest

from support.shared import EXAMPLES


class Bench:
    """bench_led.py on a board. Only a build that names its LED takes Pin("LED")."""

    def __init__(self, monkeypatch, machine, names_led=False):
        self.lit, self._round = {}, 0
        bench = self

        class Pin:
            OUT = 1

            def __init__(self, name, mode):
                if name == "LED" and not names_led:
                    raise ValueError("invalid pin")
                self.name = name

            def value(self, level):
                bench.lit[self.name] = bool(level)

        def bitstream(pin, encoding, timing, colour):
            assert (encoding, len(timing), len(colour)) == (0, 4, 3)
            self.lit[f"WS2812 on {pin.name}"] = any(colour)

        board = SimpleNamespace(machine=machine)
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "machine", SimpleNamespace(Pin=Pin, bitstream=bitstream))
            patch.setitem(sys.modules, "os", SimpleNamespace(uname=lambda: board))
            self._app = {}
            exec((EXAMPLES / "bench_led.py").read_text("utf-8"), self._app)

    def shows(self, temperatures, age=1):
        """What the one LED in use does over the last four rounds."""
        levels = ""
        for degrees in temperatures:
            self._round += 1
            estimate = SimpleNamespace(round=self._round, age=lambda source: age)
            estimate.value = {"left_chip": degrees}.get
            self._app["on_round"](estimate)
            (level,) = self.lit.values()
            levels += "01"[level]
        return {"0000": "dark", "1111": "steady", "0101": "blinks", "1010": "blinks"}[levels[-4:]]


@pytest.mark.parametrize(
    ("machine", "names_led", "led"),
    [
        ("Raspberry Pi Pico W with RP2040", True, "LED"),
        ("Seeed XIAO ESP32S3 with ESP32-S3", True, "LED"),
        ("Generic ESP32 module with ESP32", False, 2),
        ("ESP32C3 module with ESP32C3", False, "WS2812 on 8"),
        ("Generic ESP32S3 module with ESP32-S3", False, "WS2812 on 48"),
    ],
)
def test_each_board_blinks_its_own_led(monkeypatch, machine, names_led, led):
    bench = Bench(monkeypatch, machine, names_led)
    assert (bench.shows([27] * 6), list(bench.lit)) == ("blinks", [led])


@pytest.mark.parametrize("usual", [18, 53.3, 70])
@pytest.mark.parametrize("change", [3, -3])  # a finger cools a chip that runs hot
def test_the_led_tells_silence_from_news_from_a_change(monkeypatch, usual, change):
    bench = Bench(monkeypatch, "Generic ESP32 module with ESP32")
    assert bench.shows([30] * 40, age=None) == "dark"
    settling = [usual + (30 - usual) * 0.82**k for k in range(40)]  # at the filter's gain
    assert bench.shows(settling) == "blinks"
    assert bench.shows([usual + change] * 5) == "steady"
    assert bench.shows([usual] * 10) == "blinks"
    assert bench.shows([usual] * 4, age=50) == "dark"
