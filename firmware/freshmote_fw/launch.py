"""Puts a mote together from its flashed files and the board's hardware, and runs it."""

import gc
import json
from binascii import unhexlify

from . import formats
from .arithmetic.selftest import choose_kernel
from .mote import Mote
from .storage.image import read_image

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from .contracts import Sensor
    from .radio.supervisor import SupervisedRadio

_WATCHDOG_MS = 8000  # an RP2040 allows no more than 8388
_RADIO_POLL_MS = 1  # a Pico W's socket may queue a single datagram
_IDLE_POLL_MS = 100
_DOZE_MS = 11  # a wait for input ends at the scheduler's next tick, which an ESP32 has every 10 ms
_DOZES_PER_ROUND = 64  # in a shorter round, a frame that waited so long would tell the time badly
_ANSWER_US = 4000  # `listen` is answered only if nothing is due so soon,
_ANSWER_SHARE = 8  # or within this part of a short round
_BRISK_POLLS = 200  # after an answer, since the next request is on its way


def _read_config(path: str) -> dict:
    with open(path) as file:
        config: dict = json.load(file)
    if config["version"] > formats.CONFIG_VERSION:
        raise ValueError("configuration: made by a newer freshmote; flash the board again")
    return config


class Parts:
    """Modules are imported as they are needed, so that a board holds only what it uses."""

    def __init__(self, image_path: str, config_path: str, flashed: dict | None = None) -> None:
        """An update's configuration has no secrets, and takes those of the `flashed` one."""
        image = read_image(image_path)  # first, while the heap is in one piece
        self.config = _read_config(config_path)
        if flashed:
            self.config["key"], self.config["code"] = flashed["key"], flashed["code"]
            self.config["radio"]["password"] = flashed["radio"].get("password")
        self.kernel_name, self._kernel = choose_kernel()
        self.mote = Mote(image, unhexlify(self.config["key"]), self._kernel)

    def sensor(self) -> "Sensor | None":
        if not self.config["sensors"]:
            return None
        from .sensors.sampling import Sensors

        return Sensors(self.config["sensors"], self._kernel)

    def radio(self) -> "SupervisedRadio | None":
        settings, image = self.config["radio"], self.mote.image
        if not settings:
            return None
        from .radio.supervisor import SupervisedRadio

        if settings["kind"] == "udp":
            from .radio.udp import Driver
        else:
            from .radio.espnow import Driver  # type: ignore[assignment]
        return SupervisedRadio(Driver(settings, image), image, settings["slots"]["every"])

    def app(self) -> "Callable[[int], None] | None":
        if not self.config["app"]:
            return None
        from .app import App

        return App(self.mote, self.config).call


def check(image_path: str, config_path: str) -> "tuple[str, list[bytes]]":
    """All that start-up does, short of the radio, and one reading of each sensor.

    Returns the name of the kernel that passed, and each sensor's exception, or else nothing.
    """
    from .serial.tether import error_text

    parts = Parts(image_path, config_path)
    sensor = parts.sensor()
    parts.app()
    if sensor:
        sensor.try_all()
    print()  # the user's code may have left a line open
    return parts.kernel_name, [error_text(error) for error in sensor.errors] if sensor else []


class Program:
    """A mote with no host. After a hang or a crash, the watchdog restarts the board."""

    def __init__(self, image_path: str, config_path: str) -> None:
        import machine

        # First, since anything below can fail at power-on and work at the next.
        self._dog = machine.WDT(timeout=_WATCHDOG_MS)
        from .serial.console import Console
        from .serial.reporter import Reporter
        from .timing.clock import BoardTicks
        from .timing.standalone import Standalone

        flashed, store = _read_config(config_path), None
        if "code" in flashed:
            from .update.store import Store

            store = Store([image_path, config_path])
            image_path, config_path = store.start_up()[:2]
        self.parts = parts = Parts(image_path, config_path, flashed if store else None)
        self._dog.feed()
        tick_us = parts.mote.image.tick_us
        self._ticks, self._console = BoardTicks(tick_us), Console()
        self._reporter = Reporter(parts.mote, unhexlify(parts.config["key"]), self._console)
        self._feed = self._reporter.feed  # binding it in every step would allocate
        self._leisure = min(_ANSWER_US // tick_us, parts.mote.image.period_ticks // _ANSWER_SHARE)
        self._brisk_polls, self._brisk = 0, _RADIO_POLL_MS * 1000 // tick_us
        self.radio, sensor, app = parts.radio(), parts.sensor(), parts.app()
        self._longest = (_RADIO_POLL_MS if self.radio else _IDLE_POLL_MS) * 1000 // tick_us
        self._doze = _DOZE_MS * 1000 // tick_us
        is_long = parts.mote.image.period_ticks > _DOZES_PER_ROUND * self._doze
        slots = parts.config["radio"]["slots"] if self.radio else {}
        window = slots.get("has_window")
        self.may_doze = bool(is_long and self.radio and self.radio.holds_frames and not window)
        self.sleep = None
        if parts.config.get("sleep"):
            from .timing.sleep import Sleep

            self.sleep = Sleep(tick_us, self.radio)
        if window:
            from .timing.window import Windowed
        epoch = None
        if "is_heard_back" in slots:  # late, so that a start-up that keeps failing spares the flash
            from .timing.epoch import Epoch

            epoch = Epoch(parts.mote, slots)
        gc.collect()
        self._dog.feed()
        if window and self.radio:
            self.rounds: Standalone = Windowed(
                parts.mote, self._ticks, self.radio, sensor, app, slots, epoch
            )
        else:
            self.rounds = Standalone(parts.mote, self._ticks, self.radio, sensor, app, slots, epoch)
        self.updater = None
        if store and self.radio:  # last, since it takes the start-up as passed
            from .update.cable import Cable
            from .update.updater import Updater

            self.updater = Updater(self.rounds, self.radio, store, parts.config)
            self.rounds.overhear = self.updater.hear
            self._feed = Cable(self.updater, self._console, self._feed).feed

    def step(self) -> int:
        """Returns the ticks for which further steps would only wait for frames."""
        self._dog.feed()
        self._console.drain(self._feed)
        wait = self.rounds.poll()
        if self._reporter.is_asked and wait > self._leisure and self.rounds.has_read_out:
            self._reporter.answer(self.rounds.clock.phase(), self.rounds.health)
            self._brisk_polls = _BRISK_POLLS
            return 0
        return wait if self.updater is None else self.updater.step(wait)

    def idle(self, ticks: int) -> None:
        if self.sleep is not None and self.sleep.rest(ticks):
            return
        # Not before the read-out: a frame that is to be passed on cannot wait.
        if self.may_doze and ticks > self._doze and self.rounds.has_read_out:
            character = self._console.read(1)  # an ESP32 spins through a sleep under its tick
            if character >= 0:
                self._feed(character)
        elif self._brisk_polls:
            self._brisk_polls -= 1
            self._ticks.sleep(min(ticks, self._brisk))
        else:
            self._ticks.sleep(min(ticks, self._longest))


def alone(image_path: str, config_path: str) -> None:
    """Run until Ctrl-C."""
    from .timing import watchdog

    try:
        program = Program(image_path, config_path)
        while True:
            program.idle(program.step())
    except KeyboardInterrupt:
        watchdog.call_off()
        raise


def tethered(image_path: str, config_path: str) -> None:
    """Obey `freshmote drive` until Ctrl-C."""
    from .serial.console import Console
    from .serial.link import SerialLink
    from .serial.tether import Tether

    parts = Parts(image_path, config_path)
    link = SerialLink(Tether(parts.mote, parts.sensor(), parts.radio()), Console())
    gc.collect()
    print("tethered")
    while True:
        link.poll()
