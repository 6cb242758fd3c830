"""The two frames of an update, and the layout of a bundle. The host uses this file too.

Both frames have the largest size, so that motes of any two designs can exchange them. The tag of
the network's key covers the bundle's serial number, so nothing of one bundle passes for another's.

A bundle starts with a uint32 count of nodes, and an ENTRY for each. An entry leads to the node's
package: a uint16 length, that much JSON with each file's name and size, and then the files.
"""

import struct
from array import array

from .. import formats

MARK = 0xE0  # below any version's formats.FRAME_MARK
ADVERT, CHUNK = 0, 1
SIGNED_BYTES = formats.FRAME_LIMIT - formats.FRAME_TAG_BYTES
HEAD = "<BBHI"  # mark, kind, sender, serial number
_ADVERT = "<II16sHHIIIH"
_STATUSES_AT = 50
MOST_NODES = 96
PLACE = "<HH"  # of a chunk: its page, and its number in that
DATA_AT, CHUNK_BYTES, CHUNKS = 12, 224, 16
PAGE_BYTES = CHUNK_BYTES * CHUNKS
ENTRY = "<II8s16s"  # the package's start and size, whom it is for, and a bit per module it needs
HOST = 0xFFFF  # as a sender

# A status only rises while a bundle spreads. It is 0 if unknown, and then 1 plus the pages held.
HOLDS, ORDERED, RUNNING, NEEDS_FLASH, CANNOT_STORE, FAILED = range(0xFF00, 0xFF06)
# In place of the round in which to switch:
NO_ORDER, AT_ONCE = 0x3FFFFFFF, 0x3FFFFFFE


def pages_in(size: int) -> int:
    return (size + PAGE_BYTES - 1) // PAGE_BYTES


def chunks_in(size: int, page: int) -> int:
    """A bit for each."""
    left = max(0, min(size - page * PAGE_BYTES, PAGE_BYTES))
    return (1 << (left + CHUNK_BYTES - 1) // CHUNK_BYTES) - 1


class Advert:
    """What a sender holds and lacks, and what it knows of everyone else."""

    def __init__(self) -> None:
        self.serial = 0  # of the newest bundle that it has heard of
        self.floor = 0  # it takes no bundle up to this serial number, having been flashed since
        self.size, self.digest = 0, bytes(16)
        self.pages = 0  # that it holds
        self.lacking = 0  # a bit for each chunk of the next page
        self.round = 0
        self.switch_round = NO_ORDER
        # For the host, whose scenario may have other rounds than those that are running.
        self.period_ms = 0
        self.resting = 0  # rounds from one radio window to the next; 0 if radios never rest
        self.statuses = array("H", [0] * MOST_NODES)

    def write(self, frame: bytearray, sender: int) -> None:
        struct.pack_into(HEAD, frame, 0, MARK, ADVERT, sender, self.serial)
        holds = self.floor, self.size, self.digest, self.pages, self.lacking
        rounds = self.round, self.switch_round, self.period_ms, self.resting
        struct.pack_into(_ADVERT, frame, 8, *(holds + rounds))
        frame[_STATUSES_AT : _STATUSES_AT + 2 * MOST_NODES] = bytes(self.statuses)

    def read(self, frame: bytearray) -> None:
        self.serial = struct.unpack_from(HEAD, frame, 0)[3]
        fields = struct.unpack_from(_ADVERT, frame, 8)
        self.floor, self.size, self.digest, self.pages, self.lacking = fields[:5]
        self.round, self.switch_round, self.period_ms, self.resting = fields[5:]
        self.statuses = array("H", bytes(frame[_STATUSES_AT : _STATUSES_AT + 2 * MOST_NODES]))

    def merge(self, other: "Advert") -> bool:
        """Take the higher of each node's statuses. Returns whether any rose."""
        has_risen = False
        for node, status in enumerate(other.statuses):
            if status > self.statuses[node]:
                self.statuses[node], has_risen = status, True
        return has_risen


def write_chunk(frame: bytearray, sender: int, serial: int, place: tuple, data: bytes) -> None:
    struct.pack_into(HEAD, frame, 0, MARK, CHUNK, sender, serial)
    struct.pack_into(PLACE, frame, 8, *place)
    frame[DATA_AT : DATA_AT + len(data)] = data
