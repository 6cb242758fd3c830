"""Tells `freshmote listen` what a running mote holds (firmware/README.md).

It writes only in answer to a request, and no more than fits the smallest port's output queue. So
a write never waits for the host, even if the cable was pulled just after the request.
"""

import struct

import micropython

from .. import formats
from ..arithmetic.buffers import copy, get16, put16
from ..arithmetic.cmac import Cmac
from ..mote import Mote
from ..radio import frame
from . import packets

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .console import Console


class Reporter:
    """feed() it the port's input. Once it `is_asked`, call answer() when there is time."""

    def __init__(self, mote: Mote, key: bytes, console: "Console") -> None:
        image = mote.image
        self.is_asked = False
        self._mote, self._console = mote, console
        self._decoder = packets.Decoder(4)
        self._answer = bytearray(packets.HEADER + formats.SLICE_BYTES + 4)
        self._text = bytearray(packets.text_size(formats.SLICE_BYTES))
        self._slice = 0
        self._round = -1  # of the snapshot
        halves = image.substates * (1 + image.has_uncertainty) + image.report_size
        self._snapshot = bytearray(formats.SNAPSHOT_HEAD_BYTES + 4 * image.states + 2 * halves)
        checksum = struct.unpack_from(formats.IMAGE_PREFIX, image.data, 0)[3]
        identity = (formats.SNAPSHOT_VERSION, image.node, checksum)
        signed = bytearray(struct.pack("<HHI", *identity) + bytes(8))
        Cmac(key, 8, 8).sign(signed)
        copy(self._snapshot, 0, signed, 0, 8)
        put16(self._snapshot, formats.SNAPSHOT_WEIGHTS_AT, image.weight_sets)
        copy(self._snapshot, formats.SNAPSHOT_TAG_AT, signed, 8, 8)

    @micropython.native
    def feed(self, character: int) -> None:
        """Only the latest request counts, so those that have piled up get one answer."""
        packet = self._decoder.packet
        is_whole = self._decoder.feed(character) == packets.HEADER + 4
        if is_whole and get16(packet, packets.HEADER) == formats.SNAPSHOT:
            self._answer[0] = packet[0]
            self._slice = get16(packet, packets.HEADER + 2)
            self.is_asked = True

    @micropython.native
    def answer(self, phase: int, health: int) -> None:
        mote, snapshot = self._mote, self._snapshot
        self.is_asked = False
        if self._slice == 0:
            if self._round != mote.round:
                self._take_snapshot()
            frame.stamp(snapshot, mote.era, mote.round, phase)
            put16(snapshot, formats.SNAPSHOT_HEALTH_AT, health)
        at = self._slice * formats.SLICE_BYTES
        size = min(formats.SLICE_BYTES, len(snapshot) - at)
        end = packets.HEADER
        if size > 0 and self._round >= 0:
            end = copy(self._answer, end, snapshot, at, size)
        self._console.write(self._text, packets.encode(self._text, self._answer, end))

    @micropython.native
    def _take_snapshot(self) -> None:
        """x and the ages of one moment. The caller waits until the round's slots are over."""
        image, observer, snapshot = self._mote.image, self._mote.observer, self._snapshot
        saturations = observer.saturations
        observer.read_out()
        observer.saturations = saturations  # being watched must not change the mote's health
        self._round = self._mote.round
        put16(snapshot, formats.SNAPSHOT_UPTIME_AT, observer.freshness.rounds_up)
        at = formats.SNAPSHOT_HEAD_BYTES
        at = copy(snapshot, at, observer.work, image.x_at, 4 * image.states)
        at = copy(snapshot, at, observer.freshness.ages, 0, 2 * image.substates)
        if image.has_uncertainty:
            at = copy(snapshot, at, observer.work, image.uncertainty_at, 2 * image.substates)
        if observer.reports is not None:
            copy(snapshot, at, observer.reports.held, 0, 2 * image.report_size)
