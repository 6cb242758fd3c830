"""What one board's MicroPython gives the firmware, in simulated time."""

import math
import random
import sys
import traceback
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from freshmote_boards import Board

from ..onboard.buses import Wiring
from ..onboard.peripherals import ADC, Esp32, Pin
from ..onboard.radios import EspNow, Lwip, Wlan
from .meter import Meter
from .storage import Storage

_TICKS = 1 << 30
_WAKING_S = 1e-3  # a guess at what falling asleep and waking take
_EARLY_SHARE = 0.7  # a Pico's sleep ends at any interrupt


class BoardClock:
    """A board's own time. It runs ahead of the events' while the board is busy."""

    def __init__(self, now: float, ppm: float, reading: float) -> None:
        self.now = now  # true seconds
        self.rate = 1 + ppm * 1e-6
        self.reading = reading  # seconds, as the board counts them
        self.sleep_ppm: Callable[[float], float] = lambda now: 0.0  # beyond the crystal's error

    def spend(self, seconds: float) -> None:
        self.now += seconds
        self.reading += seconds * self.rate

    def sleep(self, counted: float) -> None:
        """For that many seconds of the sleep clock, by which the ticks are then moved on."""
        self.now += counted / self.rate / (1 + self.sleep_ppm(self.now) * 1e-6)
        self.reading += counted

    def catch_up(self, now: float) -> None:
        self.spend(max(0.0, now - self.now))

    def module(self) -> Any:
        def ticks(per_second: float) -> int:
            return int(self.reading * per_second) % _TICKS

        def sleep(unit: float, count: float) -> None:
            self.spend(max(0.0, count * unit / self.rate))

        return SimpleNamespace(
            ticks_us=partial(ticks, 1e6),
            ticks_ms=partial(ticks, 1e3),
            ticks_add=lambda start, delta: (start + delta) % _TICKS,
            ticks_diff=lambda end, start: (end - start + _TICKS // 2) % _TICKS - _TICKS // 2,
            sleep=partial(sleep, 1),
            sleep_ms=partial(sleep, 1e-3),
            sleep_us=partial(sleep, 1e-6),
            time=lambda: int(self.reading),
        )


def sleep_clock(most_ppm: float, swing_ppm: float, rng: random.Random) -> Callable[[float], float]:
    """An RC oscillator's error at any time. It follows the day's temperature."""
    mean, warmest = rng.uniform(-most_ppm, most_ppm), rng.uniform(0, math.tau)
    return lambda now: mean + swing_ppm / 2 * math.cos(math.tau * now / 86400 - warmest)


class WatchdogReset(BaseException):
    """No handler of the program's can catch it."""


class Reset(BaseException):
    """The program has asked for it."""


class Watchdog:
    def __init__(self, clock: BoardClock) -> None:
        self._clock = clock
        self.timeout = float("inf")  # seconds
        self.fed = clock.now

    def __call__(self, timeout: int) -> "Watchdog":
        self.timeout, self.fed = timeout / 1000, self._clock.now
        return self

    def feed(self) -> None:
        if self._clock.now - self.fed > self.timeout:
            raise WatchdogReset
        self.fed = self._clock.now


class Hardware:
    """`air` is what the stand-in radios talk through. `report` gets each exception's text."""

    def __init__(
        self,
        board: Board,
        clock: BoardClock,
        air: Any,
        address: bytes,
        report: Callable[[str], None],
        meter: Meter,
    ) -> None:
        self._board, self._clock, self._meter = board, clock, meter
        self.is_booting = True  # which takes no simulated time
        self.listens_from = clock.now
        self.watchdog = Watchdog(clock)
        self.wlan = Wlan(air, address, is_cyw43="espnow" not in board.radios)
        self.wlan.on_switch = self._switch_radio
        self.espnow, self.lwip = EspNow(self.wlan), Lwip(self.wlan, board.datagram_queue)
        is_esp32 = "espnow" in board.radios
        quiet_port = SimpleNamespace(register=lambda *what: None, ipoll=lambda wait: ())
        self.wiring = wiring = Wiring(clock)
        self.machine = SimpleNamespace(
            Pin=wiring.pin_class(Pin),
            ADC=ADC,
            SoftI2C=wiring.SoftI2C,
            WDT=self.watchdog,
            lightsleep=self._light_sleep,
            reset=self._reset,
        )
        self.modules: dict[str, Any] = {
            "time": clock.module(),
            "machine": self.machine,
            "gc": SimpleNamespace(collect=lambda: None),
            "select": SimpleNamespace(poll=lambda: quiet_port, POLLIN=1),
            "sys": SimpleNamespace(
                platform="esp32" if is_esp32 else "rp2",
                stdin=SimpleNamespace(buffer=None),
                print_exception=lambda error: report(described(error)),
            ),
            "onewire": wiring,
            "dht": wiring,
            "network": self.wlan,
            "socket": self.lwip,
        }
        if is_esp32:
            self.modules |= {"espnow": self.espnow, "esp32": Esp32()}

    def _switch_radio(self, on: bool) -> None:
        self._meter.enter("listening" if on else "awake", self._clock.now)
        if on and not self.is_booting:
            self._clock.spend(self._board.radio_start_ms / 1000)
        self.listens_from = self._clock.now

    def _reset(self) -> None:
        raise Reset

    def _light_sleep(self, milliseconds: int) -> None:
        """The watchdog counts on, and a radio that was left on comes back broken."""
        self._clock.spend(_WAKING_S)
        self.wlan.is_deaf = self.wlan.is_active
        self._meter.enter("asleep", self._clock.now)
        wakes_early = "espnow" not in self._board.radios
        self._clock.sleep(milliseconds / 1000 * (_EARLY_SHARE if wakes_early else 1))
        self._meter.enter("listening" if self.wlan.is_active else "awake", self._clock.now)


def described(error: BaseException) -> str:
    """With the line of the user's own file that it came through, if any."""
    places = [f for f in traceback.extract_tb(error.__traceback__) if "/" not in f.filename]
    where = f"{places[-1].filename}, line {places[-1].lineno}: " if places else ""
    return f"{where}{type(error).__name__}: {error}"


def board_builtins(storage: Storage) -> dict[str, Any]:
    """Printing must not spoil the host's own output."""
    return {"open": storage.open, "print": partial(print, file=sys.stderr)}
