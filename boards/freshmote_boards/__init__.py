"""One profile per board, in profiles/NAME.toml. Private: use the `freshmote` package."""

import re
import tomllib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

# A build may name the package too (ESP32-PICO-D4, ESP32-C3FH4), and releases differ in the hyphen.
# The first ESP32's part numbers (D0WD, S0WD, U4WDH) look like a series, and are not one.
_CHIP = re.compile(r"RP2\d{3}|ESP32([-_ ]?(?!\w\dWD)[A-Z]\d+)?")


@dataclass(frozen=True)
class Board:
    name: str
    chip: str  # its series, whatever the package
    machine: str  # os.uname().machine on the stock build
    march: str  # for mpy-cross, on the stock build
    megahertz: int
    heap_bytes: int  # of Python heap, with the radio on; an estimate but for the Pico
    radios: list[str]
    adc_pins: list[int]
    adc_pins_without_radio: list[int]  # ADC2, which Wi-Fi takes over
    adc: str  # "read_u16", or the factory-calibrated "read_uv"
    thermometer: str  # "core_temp", "raw_temperature" or "mcu_temperature"
    download: str  # the stock build's name on micropython.org/download
    cpu_ma: float  # awake, with the radio off
    sleep_ma: float  # in light sleep
    sleep_drift_ppm: float
    listen_ma: float = 0.0
    send_ma: float = 0.0
    radio_start_ms: float = 0.0  # of ESP-NOW, at listen_ma
    heap_holds_code: bool = True  # an ESP32 keeps machine code elsewhere
    esptool_chip: str | None = None  # for esptool's --chip; None on a Pico
    image_offset: int = 0  # where esptool writes MicroPython's .bin
    uf2_family: int | None = None  # of the stock build's .uf2; None on an ESP32
    datagram_queue: int = 4  # that a UDP socket holds; a Pico W has 1 before MicroPython 1.26
    drift_ppm: float = 30.0  # the crystal's tolerance


@cache
def profiles() -> dict[str, Board]:
    paths = sorted((Path(__file__).parent / "profiles").glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: Board(path.stem, **tomllib.loads(path.read_text("utf-8"))) for path in paths}


def _series(chip: str) -> str | None:
    found = _CHIP.match(chip.upper())
    return re.sub("[-_ ]", "", found[0]) if found else None


def identify(machine: str, has_wlan: bool) -> Board | None:
    """The profile of a board that calls itself `machine`, whoever made it."""
    series = _series(machine.rpartition(" with ")[2])
    same_chip = [board for board in profiles().values() if _series(board.chip) == series]
    return min(same_chip, key=lambda board: bool(board.radios) != has_wlan, default=None)
