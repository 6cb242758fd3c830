"""The firmware's own Mote on the host, as one more node that has no sensor and never sends."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from freshmote_bridge.cpython_port import stock_firmware
from freshmote_fw import formats

from ..._design.candidate import Candidate
from ..._design.target.image import Images
from .snapshot import ROUNDS_PER_ERA, Snapshot

_REMEMBERED_TAGS = 1 << 16
_PACE_ERROR = 0.01  # of the network's clock against the host's
_TRANSIT_SECONDS = 0.25  # by which a frame may reach this program later than it does a mote
_ISOLATED_WINDOWS = 2  # with no synchronised frame, before it may adopt other round numbers
_FEWEST_SILENT_WINDOWS = 4  # before it gives up
_OTHER_DESIGN = "frames of another design; use the scenario that the motes were flashed from"
_OTHER_KEY = "frames with another key; name the motes' own key file with --key"
_EARLIER_RELEASE = "frames of an earlier release; run `freshmote flash` again"
_UNSYNCHRONISED = "frames that are replayed, or whose round numbers do not follow the period"


@dataclass(frozen=True)
class _Clock:
    """A round, and when it began."""

    round: int
    began: float


def _bystander_image(images: Images) -> bytes:
    tables = images.tables
    wider = replace(tables, reading_bounds=np.r_[tables.reading_bounds, tables.reading_bounds[-1]])
    with_bystander = replace(images, tables=wider)
    vars(with_bystander)["design_id"] = images.design_id  # which counts the real nodes alone
    return with_bystander.image(tables.nodes, len(tables.fusion.weights))


class Follower:
    """Give it each frame with hear(), and call tick() in between. Times are in seconds.

    A round is given when the motes read it out: at its start in the paper's timing, and after its
    last slot in the current one.
    """

    def __init__(self, candidate: Candidate, key: bytes) -> None:
        firmware, model = stock_firmware(), candidate.model
        self._frame = firmware.radio.frame
        self._image = firmware.storage.image.Image(
            bytearray(_bystander_image(candidate.build.images))
        )
        self._mote = firmware.mote.Mote(
            self._image, key, firmware.arithmetic.selftest.choose_kernel()[1]
        )
        self._expected = firmware.radio.frame.expectation(self._image)
        self.frame_bytes: int = self._image.frame_bytes
        self._period = model.period
        self._read_out_after = candidate.window.ready + _TRANSIT_SECONDS
        self._isolated_after = _ISOLATED_WINDOWS * model.radio.every
        self._patience = max(candidate.max_age, _FEWEST_SILENT_WINDOWS * model.radio.every)
        self._name = "listener"
        while self._name in model.node_names:
            self._name += "_"
        self._tags = array("Q", bytes(8 * _REMEMBERED_TAGS))  # a hash table, to catch replays
        self._trials: dict[int, _Clock] = {}  # by sender
        self._clock: _Clock | None = None  # from the latest synchronised frames
        self._round = 0
        self._is_given = False  # this round's snapshot
        self.ignored = ""  # the kind of frame last ignored, since one was accepted

    def hear(self, data: bytes, at: float) -> Iterator[Snapshot]:
        frame = bytearray(data)
        if refusal := self._refusal(frame):
            # Noise must not hide the more telling kinds.
            self.ignored = self.ignored if refusal == "noise" else refusal
            return
        if self._frame.has_suspect_clock(frame):
            return
        number = self._frame.era_of(frame) * ROUNDS_PER_ERA + self._frame.round_of(frame)
        theirs = _Clock(number, at - self._frame.phase_of(frame) * self._image.tick_us * 1e-6)
        clock = self._clock
        if clock and number >= self._round and self._agree(clock, theirs, 0):
            # A frame can only be late, so of one round's frames the earliest tells the time best.
            if number > clock.round or theirs.began < clock.began:
                self._clock = theirs
            while self._round < number:
                yield from self._next_round()
        elif self._passes_trial(self._frame.sender_of(frame), theirs):
            self._join(theirs)
        else:
            return
        self.ignored = ""
        self._mote.receive(frame, len(frame), self._frame.ROUND_MASK)

    def tick(self, at: float) -> Iterator[Snapshot]:
        """Runs the rounds that have ended, with frames or without, so that the ages stay true."""
        while self._clock and at >= self._start_of(self._round + 1):
            yield from self._next_round()
            latest_given = self._round if self._is_given else self._round - 1
            if latest_given - self._clock.round > self._patience:
                self._clock = None  # every state is stale, and nothing says that rounds go on
        is_pending = self._clock and not self._is_given
        if is_pending and at >= self._start_of(self._round) + self._read_out_after:
            yield self._snapshot(self._mote.observer.health())

    def _refusal(self, frame: bytearray) -> str:
        shortest = formats.FRAME_HEADER_BYTES + formats.FRAME_TAG_BYTES
        if len(frame) < shortest:
            return "noise"
        if (version := frame[0] - formats.FRAME_MARK) != formats.IMAGE_VERSION:
            return _EARLIER_RELEASE if 0 < version < formats.IMAGE_VERSION else "noise"
        if self._frame.screen(frame, len(frame), self._expected):
            return _OTHER_DESIGN
        if not self._mote.is_authentic(frame):
            return _OTHER_KEY
        tag = int.from_bytes(frame[-formats.FRAME_TAG_BYTES :])
        if self._tags[tag % _REMEMBERED_TAGS] == tag:
            return _UNSYNCHRONISED
        self._tags[tag % _REMEMBERED_TAGS] = tag
        return ""

    def _agree(self, earlier: _Clock, later: _Clock, pace_error: float) -> bool:
        due = (later.round - earlier.round) * self._period
        return abs(later.began - earlier.began - due) <= self._period / 2 + pace_error * due

    def _passes_trial(self, sender: int, theirs: _Clock) -> bool:
        """One frame could be a replay. Two, as far apart as their rounds, are a running mote's."""
        earlier = self._trials.get(sender)
        self._trials[sender] = theirs
        if self._clock and self._round - self._clock.round <= self._isolated_after:
            return False
        if earlier is None or theirs.round == earlier.round:
            return False
        self.ignored = _UNSYNCHRONISED
        return theirs.round > earlier.round and self._agree(earlier, theirs, _PACE_ERROR)

    def _join(self, clock: _Clock) -> None:
        self._clock, self._round = clock, clock.round
        self._is_given = not self._image.is_current  # in the paper's timing it would be empty
        self._trials.clear()
        self._mote.restart(True)
        self._mote.era, self._mote.round = divmod(clock.round, ROUNDS_PER_ERA)
        self._mote.open_round()

    def _start_of(self, number: int) -> float:
        assert self._clock
        return self._clock.began + (number - self._clock.round) * self._period

    def _next_round(self) -> Iterator[Snapshot]:
        mote = self._mote
        if not self._is_given:
            yield self._snapshot(mote.observer.health())
        mote.close_round()
        health = mote.observer.health()
        mote.open_round()
        self._round += 1
        self._is_given = False
        if not self._image.is_current:
            yield self._snapshot(health)

    def _snapshot(self, health: int) -> Snapshot:
        image, observer = self._image, self._mote.observer
        observer.read_out()
        self._is_given = True
        return Snapshot(
            self._name,
            self._round,
            self._start_of(self._round),
            observer.work[image.x_at // 4 :][: image.states].tolist(),
            observer.freshness.ages.tolist(),
            [observer.uncertainty_index(j) for j in range(image.substates)],
            observer.freshness.rounds_up,
            health,
            observer.reports.held.tolist() if observer.reports else (),
        )
