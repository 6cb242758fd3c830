"""One board in the field: the flashed files from `launch` down, over stand-in hardware."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from types import SimpleNamespace
from typing import Any

from freshmote_boards import Board
from freshmote_bridge.cpython_port import Firmware
from freshmote_fw import formats

from .air import Air, Transmission
from .chips import ChipRow, wired
from .events import Events
from .hardware import BoardClock, Hardware, Reset, WatchdogReset, board_builtins, described
from .meter import Meter
from .storage import PowerCut, Storage

IMAGE, CONFIG = "image.bin", "config.json"
SIMULATED_SENSORS = "freshmote_simulated"  # a module, with a function row0, row1, ... per reading
REASONS = {
    formats.MISSED_ROUND: "missed rounds",
    formats.LATE_READING: "late readings",
    formats.UNSENT_FRAME: "unsent frames",
    formats.LATE_FRAME: "late frames",
    formats.BROKEN_COPY: "broken copies",
    formats.CLOCK_JUMP: "clock jumps",
}
_LOOK_S = 0.5e-3  # an idle mote looks for frames about once a millisecond
_TICK_S = 10e-3  # and a dozing one at each tick of its scheduler
_READ_S = 100e-6  # a simulated sensor takes about as long as an ADC
_MOST_ERRORS = 5
_BOOT_S = 1.0  # a guess at what a restart takes


@dataclass(frozen=True)
class Flashed:
    """A node's board, and all that is on it."""

    board: Board
    files: Mapping[str, bytes]  # IMAGE, CONFIG and whatever they name
    readings: int
    update_s: float  # predicted times
    send_s: float  # per frame
    hear_s: float
    user_modules: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # source, file name
    beacon_s: float | None = None  # None: its frames pass no access point
    chip_rows: Sequence[ChipRow] = ()
    floor_ma: float = 0.0
    battery_mah: float | None = None


class Station:
    """`sample` gives a row's reading now, or None. `on_round` is called once a round opens.

    `sense` gives a row's reading for the coming round, as a chip converted it at some earlier time.
    """

    def __init__(
        self,
        node: int,
        flashed: Flashed,
        events: Events,
        air: Air,
        sample: Callable[["Station", int], float | None],
        on_round: Callable[["Station"], None],
        sense: Callable[["Station", int, float], float | None] = lambda *what: None,
    ) -> None:
        self.node, self.flashed = node, flashed
        self.program: Any = None  # None while it is off
        self.is_powered = False
        self.stalled_until = 0.0
        self.restarts = 0  # by the watchdog
        self.errors: list[str] = []
        self.gave_up: Counter[str] = Counter()
        self.on_frame: Callable[[Station, Transmission, bool], None] = lambda *heard: None
        self.on_read_out: Callable[[Station, float], None] = lambda *when: None
        self.clock = BoardClock(0.0, 0.0, 0.0)
        self.sleep_ppm: Callable[[float], float] = lambda now: 0.0
        self.meter = Meter(flashed.board, flashed.floor_ma)
        self.storage = Storage(flashed.files)
        self.storage.spend = lambda seconds: self.clock.spend(seconds)
        self._events, self._air, self._sample, self._on_round = events, air, sample, on_round
        self._sense = sense
        self._ppm = 0.0
        self._wake_at = float("inf")
        self._life = 0  # so that what an earlier life planned is dropped
        self._arriving: list[bytes] = []

    def switch_on(self, ppm: float = 0.0, reading: float = 0.0) -> None:
        """Its crystal is `ppm` fast, and its counters start at `reading` seconds."""
        self.switch_off()
        self.is_powered, self._ppm = True, ppm
        self.clock = BoardClock(self._events.now, ppm, reading)
        self.clock.sleep_ppm = self.sleep_ppm
        self.meter.enter("awake", self._events.now)
        self._guarded(self._boot)

    def switch_off(self) -> None:
        self.program, self.is_powered = None, False
        self.meter.enter("off", self._events.now)
        self._life += 1
        self._wake_at, self.stalled_until = float("inf"), 0.0

    def set_clock_error(self, ppm: float) -> None:
        """On top of its crystal's own."""
        self.clock.catch_up(self._events.now)
        self.clock.rate = (1 + self._ppm * 1e-6) * (1 + ppm * 1e-6)
        self._wake(self._events.now)

    def stall(self, seconds: float) -> None:
        if self.program is None:
            return
        self.stalled_until = self._events.now + seconds
        if seconds > self.hardware.watchdog.timeout:
            self._events.at(self._events.now + self.hardware.watchdog.timeout, *self._reset())

    def _reset(self, by_watchdog: bool = True) -> tuple[Callable[[int], None], int]:
        def restart(life: int) -> None:
            if life == self._life:
                self.restarts += by_watchdog
                self.switch_on(self._ppm)

        return restart, self._life

    def _report(self, text: str) -> None:
        if text not in self.errors and len(self.errors) < _MOST_ERRORS:
            self.errors.append(text)

    def _guarded(self, act: Callable[[], None]) -> None:
        """A program that dies stays at its prompt until the watchdog fires."""
        life = self._life
        try:
            act()
        except (Reset, PowerCut):
            self.program = None
            self._events.at(self.clock.now + _BOOT_S, *self._reset(by_watchdog=False))
        except (Exception, WatchdogReset) as error:
            if life == self._life:
                is_hang = isinstance(error, WatchdogReset)
                self._report("it hung, and the watchdog fired" if is_hang else described(error))
                self.program = None
                dog = self.hardware.watchdog
                self._events.at(dog.fed + dog.timeout, *self._reset())

    def _boot(self) -> None:
        flashed, life = self.flashed, self._life
        address = b"%06d" % self.node
        self.hardware = Hardware(flashed.board, self.clock, self, address, self._report, self.meter)
        self.hardware.wiring.chips = wired(flashed.chip_rows, self.clock, self._convert)
        rows = {f"row{row}": partial(self._read, row) for row in range(flashed.readings)}
        modules = self.hardware.modules | {SIMULATED_SENSORS: SimpleNamespace(**rows)}
        modules["os"] = self.storage.module()
        self.firmware = Firmware(modules, board_builtins=board_builtins(self.storage))
        for name, (source, file_name) in flashed.user_modules.items():
            self.firmware.add_user_module(name, source, file_name)
        self._queued: dict[bytes, Transmission] = {}
        self._counted = [0] * formats.REASONS
        program = self.firmware.launch.Program(IMAGE, CONFIG)
        if life == self._life:
            self.program, self.hardware.is_booting = program, False
            self._take_time(program.parts.mote)
            self._watch_read_outs(program.rounds)
            self._opened()
            self._wake(self.clock.now)

    def _read(self, row: int) -> float | None:
        value = self._sample(self, row)
        self.clock.spend(_READ_S)
        return value

    def _convert(self, row: ChipRow, when: float) -> float | None:
        is_due = (self.program.parts.mote.round + 1) % row.every == 0
        return self._sense(self, row.number, when) if is_due else math.nan

    def _take_time(self, mote: Any) -> None:
        """CPython takes no simulated time, so the mote's work is charged as it is asked for."""
        flashed, frame = self.flashed, self.firmware.radio.frame
        close_round, open_round = mote.close_round, mote.open_round
        outgoing, receive = mote.outgoing, mote.receive

        def timed_close() -> None:
            self.clock.spend(flashed.update_s)
            close_round()

        def noted_open() -> None:
            self._has_opened = True
            open_round()

        def timed_outgoing(part: int, phase: int) -> Any:
            self.clock.spend(flashed.send_s)
            return outgoing(part, phase)

        def timed_receive(buffer: bytearray, length: int, phase: int) -> int:
            outcome: int = receive(buffer, length, phase)
            self.clock.spend(flashed.hear_s)
            if sent := self._queued.pop(bytes(buffer[:length]), None):
                is_in_time = outcome in (formats.USED, formats.STALE, formats.AHEAD)
                is_in_time = is_in_time and frame.lead(buffer, mote.era, mote.round) == 0
                sent.fates[self.node] = "heard" if is_in_time else "late"
                self.on_frame(self, sent, is_in_time)
            return outcome

        mote.close_round, mote.open_round = timed_close, noted_open
        mote.outgoing, mote.receive = timed_outgoing, timed_receive

    def _watch_read_outs(self, rounds: Any) -> None:
        read_out = rounds.read_out

        def noted_read_out() -> None:
            if self._has_opened:
                self._opened()
            when = self.clock.now
            read_out()
            self.on_read_out(self, when)

        rounds.read_out = noted_read_out

    def _opened(self) -> None:
        self._has_opened = False
        counts = list(self.program.rounds.gave_up)
        for reason, name in REASONS.items():
            if more := (counts[reason] - self._counted[reason]) % (1 << 16):
                self.gave_up[name] += more
        self._counted = counts
        self._on_round(self)

    @property
    def is_isolated(self) -> bool:
        """Has it lost the others, or yet to find them?"""
        return bool(self.program.radio and self.program.rounds.timekeeper.is_isolated)

    @property
    def seconds_into_round(self) -> float:
        ticks: int = self.program.rounds.clock.phase()
        return ticks * self._tick_s

    @property
    def _tick_s(self) -> float:
        return float(self.program.parts.mote.image.tick_us * 1e-6 / self.clock.rate)

    def _wake(self, when: float) -> None:
        when = max(when, self.clock.now, self.stalled_until)
        if when < self._wake_at:
            self._wake_at = when
            self._events.at(when, self._on_wake, when, self._life)

    def _on_wake(self, when: float, life: int) -> None:
        if life != self._life or when != self._wake_at or self.program is None:
            return
        self._wake_at = float("inf")
        if when < self.stalled_until:
            self._wake(self.stalled_until)
            return
        self.clock.catch_up(when)
        self.hardware.watchdog.fed = when  # by the idle steps, which are skipped
        self._guarded(self._step)

    def _step(self) -> None:
        program, dog = self.program, self.hardware.watchdog
        ticks = program.step()
        dog.feed()
        if self.program is program and self._has_opened:
            self._opened()
        if self.program is not program:
            return
        if program.sleep and program.sleep.rest(ticks):
            dog.feed()
            self._wake(self.clock.now)
        else:
            has_more = self.hardware.espnow.has_queued() or self.hardware.lwip.has_queued()
            self._wake(self.clock.now + (_LOOK_S if has_more else (ticks + 0.5) * self._tick_s))

    def deliver(self, sent: Transmission) -> str:
        """Returns the frame's fate so far."""
        if self.program is None:
            return "deaf"
        hardware = self.hardware
        if not hardware.wlan.is_active or sent.start < hardware.listens_from:
            return "deaf"
        dropped = hardware.espnow.dropped + hardware.lwip.dropped
        self._arriving.append(sent.packet)
        hardware.wlan.catch_up()
        if hardware.espnow.dropped + hardware.lwip.dropped > dropped:
            self.gave_up["overflowed frames"] += 1
            return "overflowed"
        if not (hardware.espnow.has_queued() or hardware.lwip.has_queued()):
            return "deaf"
        if sent.frame[0] >= formats.FRAME_MARK:  # a datagram may be padded
            self._queued[sent.frame[: self.program.parts.mote.image.frame_bytes]] = sent
        dozes = self.program.may_doze and self.program.rounds.has_read_out
        self._wake(self._events.now + (-self._events.now % _TICK_S if dozes else 0) + _LOOK_S)
        return "late"

    # The stand-in radios' air.

    def send(self, packet: bytes) -> None:
        if self.program is not None:
            image, count = self.program.parts.mote.image, self.program.rounds.frames_sent
            in_pass = min(count // image.frames, image.passes - 1)  # a reply may follow them all
            sent = Transmission(self.node, packet, self.hardware.wlan.frame_of(packet), in_pass)
            self.meter.send(formats.air_us(len(sent.frame)) * 1e-6)
            if self.flashed.beacon_s is None:
                self._air.broadcast(sent, self.clock.now)
            else:
                self._air.relay(sent, self.clock.now, self.flashed.beacon_s)

    def receive(self) -> bytes | None:
        return self._arriving.pop() if self._arriving else None
