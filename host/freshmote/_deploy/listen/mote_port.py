"""Listens through a running mote, which is asked for a snapshot of each round."""

import math
import struct
from collections.abc import Generator

from freshmote_bridge import commands
from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from ..._design.candidate import Candidate
from ..._errors import warn
from ..._scenario.text import quoted
from ..ports.questions import RETRY_SECONDS, Questions
from ..ports.repl import BoardError, Port
from .snapshot import Snapshot, Snapshots, now

NOT_ASLEEP = "use a spare board, or a mote with power = {sleep = false}"
_HEAD = struct.Struct("<HHIHIIHHH8s")
_TRIES = 6
_LOOKS_PER_ROUND = 5
_LONGEST_PAUSE_SECONDS = 1.0


class MotePort:
    """snapshots() ends when the mote stops answering."""

    def __init__(self, port: Port, candidate: Candidate, key: bytes) -> None:
        self._port, self._candidate, self._key = port, candidate, key
        self._tables = tables = candidate.build.images.tables
        halves = len(tables.sources) * (1 + tables.has_uncertainty) + tables.report_size
        self._body = struct.Struct(f"<{tables.states}i{halves}H")
        self._slots_end = candidate.window.ready  # until then, a mote puts its answer off
        self._questions = Questions(port, _TRIES + math.ceil(self._slots_end / RETRY_SECONDS))
        self._asked_at = 0.0
        self._checked = b""
        self._why_silent = f"the mote on {port.port} has begun no new round; check its power"

    def snapshots(self) -> Snapshots:
        pause = min(self._candidate.model.period / _LOOKS_PER_ROUND, _LONGEST_PAUSE_SECONDS)
        latest = None
        while data := (yield from self._ask(0)):
            asked = self._asked_at
            answered = min(now(), asked + self._slots_end)  # it may have lain unread since
            name = self._identify(data)
            *_, number, phase, uptime, health, _, _ = _HEAD.unpack_from(data)
            if number != latest:
                while len(data) < _HEAD.size + self._body.size:
                    if not (more := (yield from self._ask(len(data) // formats.SLICE_BYTES))):
                        return  # it has restarted, or is gone
                    data += more
                began = answered - phase * self._candidate.build.images.tick_us * 1e-6
                counts, ages, indices, reports = self._numbers(data)
                yield Snapshot(name, number, began, counts, ages, indices, uptime, health, reports)
                latest = number
            while now() < asked + pause:
                self._port.read_some()
                yield self._why_silent

    def _numbers(self, data: bytes) -> list[list[int]]:
        numbers = list(self._body.unpack_from(data, _HEAD.size))
        states, sources = self._tables.states, len(self._tables.sources)
        ages_end, reports_at = states + sources, len(numbers) - self._tables.report_size
        indices = numbers[ages_end:reports_at] or [0] * sources
        return [numbers[:states], numbers[states:ages_end], indices, numbers[reports_at:]]

    def _ask(self, part: int) -> Generator[str, None, bytes]:
        asking = self._questions.asking(commands.snapshot(part))
        try:
            while True:
                if next(asking):
                    self._asked_at = now()
                else:
                    yield self._why_silent
        except StopIteration as end:
            return end.value or b""

    def _identify(self, data: bytes) -> str:
        """The mote's name, if it is one of this scenario's, with this key."""
        model, images = self._candidate.model, self._candidate.build.images
        if len(data) < _HEAD.size or _HEAD.unpack_from(data)[0] != formats.SNAPSHOT_VERSION:
            raise BoardError("the mote has another firmware; run `freshmote flash` again")
        _, node, checksum, *_, weight_sets, tag = _HEAD.unpack_from(data)
        signed = data[:8] + tag
        if signed != self._checked:
            is_known = node < len(model.nodes) and weight_sets <= len(self._tables.fusion.weights)
            image = images.image(node, weight_sets) if is_known else b""
            if not image or struct.unpack_from(formats.IMAGE_PREFIX, image)[3] != checksum:
                raise BoardError(
                    f"the mote runs another design than {model.label}'s; use the scenario that it "
                    "was flashed from, or run `freshmote flash` again"
                )
            if not stock_firmware().arithmetic.cmac.Cmac(self._key, 8, 8).verify(bytearray(signed)):
                raise BoardError(
                    "the mote has another network key; name its key file with --key, "
                    "or run `freshmote flash` again"
                )
            self._checked = signed
            if model.nodes[node].power.sleep:
                name = quoted(model.nodes[node].name)
                warn(f"{name} sleeps, and its port cannot be relied on then; {NOT_ASLEEP}")
        return str(model.nodes[node].name)
