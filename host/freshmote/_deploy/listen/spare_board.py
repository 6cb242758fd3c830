"""Listens through a spare ESP32, which passes on the frames that it hears."""

import binascii
import contextlib
import math

from ..._scenario.model import Model
from ..._scenario.text import quoted
from ..ports.probe import probe
from ..ports.repl import BoardError, Repl, firmware_text
from .follower import Follower
from .snapshot import Snapshots, now

PULSE = "freshmote spare board"
_PULSELESS_SECONDS = 5.0
_LONGEST_LINE = 400
_DEAF_SECONDS = 60  # of silence, or this many windows, after which the radio is started anew
_DEAF_WINDOWS = 3.3  # not whole, so that a restart does not meet the window each time


def _start(repl: Repl, model: Model) -> None:
    found = probe(repl)
    if found.launcher:
        raise BoardError(f"it is flashed as {quoted(found.launcher.node)}, and is no spare")
    if "espnow" not in found.board.radios:
        raise BoardError(
            f"this {found.board.name} is not flashed, and has no ESP-NOW to be a spare with; "
            "use an ESP32, or a mote's port"
        )
    patience = max(_DEAF_SECONDS, math.ceil(_DEAF_WINDOWS * model.radio.every * model.period))
    call = f"overhear({model.radio.channel}, {patience}, {PULSE!r})"
    repl.start(firmware_text("serial.spare") + call)


def through_spare(port: str, model: Model, follower: Follower) -> Snapshots:
    """It breaks in, so the port must be known to be a spare's. No file is written."""
    if model.radio.used_kind != "espnow":
        raise BoardError(
            "the board is not flashed, and a spare board hears only ESP-NOW; give a mote's port"
            + (", or leave out --port" if model.radio.used_kind == "udp" else "")
        )
    with Repl(port) as repl:
        _start(repl, model)
        rest, alive = b"", now()
        while now() - alive < _PULSELESS_SECONDS:
            *lines, rest = (rest[-_LONGEST_LINE:] + repl.read_some()).split(b"\n")
            for line in lines:
                if line.startswith((b"@", PULSE.encode())):
                    alive = now()
                if line.startswith(b"@"):
                    with contextlib.suppress(binascii.Error):
                        yield from follower.hear(binascii.a2b_base64(line[1:]), alive)
            yield from follower.tick(now())
            yield f"the spare board on {port} hears " + (
                f"only {follower.ignored}"
                if follower.ignored
                else f"no frame on channel {model.radio.channel}; move it, or check the motes"
            )
    raise BoardError("the spare board stopped; check its cable and its power")
