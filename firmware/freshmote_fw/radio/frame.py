"""A frame's header: version, part, sender, design, and the sender's clock."""

import struct
from array import array

import micropython
from micropython import const

from .. import formats
from ..arithmetic.buffers import copy, put16
from ..storage.image import Image
from .pieces import Body

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..contracts import ptr16

# Places in half-words.
_SENDER = const(1)
_DESIGN = const(2)
_EPOCH = const(4)  # timing/epoch.py
_ROUND = const(5)
_PHASE = const(7)
ROUND_MASK = const(0x3FFFFFFF)
ERA_MASK = const(3)  # the round's top two bits are kept apart, so that the rest is a small int
_SUSPECT = const(0x8000)  # in the phase's upper half: the sender's clock may keep a wrong pace
_UPDATE_NEWS = const(0x4000)  # likewise: those who sleep should stay awake for an update

# What a frame says of its sender's clock.
IGNORED = const(0)
SYNCHRONISED = const(1)
STRAYING = const(2)  # synchronised, but off by more than a guard, and it should follow this mote
JOINED = const(3)  # another network's, and this mote has jumped to it
STRONGER = const(4)  # another network's, which this mote will join if their paces agree
WEAKER = const(5)  # another network's, which should join this one
UNCHECKED = const(6)  # synchronised by its own account, and with no news, so its tag was not read

# What follows the design in an expectation.
_LENGTH = const(4)
_PARTS = const(5)
_NODES = const(6)


def blank(image: Image, part: int) -> bytearray:
    frame = bytearray(image.frame_bytes)
    frame[0] = formats.FRAME_MARK + image.version
    frame[1] = part
    put16(frame, 2 * _SENDER, image.node)
    copy(frame, 2 * _DESIGN, bytearray(image.design), 0, 4)
    return frame


def expectation(image: Image) -> bytearray:
    """The start of the mote's own header, and then the limits on other motes'."""
    limits = struct.pack("<3H", image.frame_bytes, image.frames, image.nodes)
    return blank(image, 0)[: 2 * _LENGTH] + limits


@micropython.viper
def stamp(frame: object, era: int, round_number: int, phase: int) -> int:
    f = ptr16(frame)
    f[_ROUND] = round_number & 0xFFFF
    f[_ROUND + 1] = round_number >> 16 | era << 14
    f[_PHASE] = phase & 0xFFFF
    f[_PHASE + 1] = phase >> 16
    return 0


@micropython.viper
def mark_suspect_clock(frame: object) -> int:
    f = ptr16(frame)
    f[_PHASE + 1] = f[_PHASE + 1] | _SUSPECT
    return 0


@micropython.viper
def has_suspect_clock(frame: object) -> bool:
    return (ptr16(frame)[_PHASE + 1] & _SUSPECT) != 0


@micropython.viper
def mark_update_news(frame: object) -> int:
    f = ptr16(frame)
    f[_PHASE + 1] = f[_PHASE + 1] | _UPDATE_NEWS
    return 0


@micropython.viper
def has_update_news(frame: object) -> bool:
    return (ptr16(frame)[_PHASE + 1] & _UPDATE_NEWS) != 0


@micropython.viper
def screen(frame: object, length: int, expected: object) -> int:
    """The outcome of a frame that cannot be a neighbour's, or 0."""
    f = ptr16(frame)
    g = ptr16(expected)
    if length != g[_LENGTH] or f[0] & 0xFF != g[0]:
        return int(formats.MALFORMED)
    if f[_DESIGN] != g[_DESIGN] or f[_DESIGN + 1] != g[_DESIGN + 1]:
        return int(formats.FOREIGN)
    if f[0] >> 8 >= g[_PARTS] or f[_SENDER] >= g[_NODES]:
        return int(formats.MALFORMED)
    if f[_SENDER] == g[_SENDER]:
        return int(formats.STALE)  # a broadcast socket hears itself
    return 0


@micropython.viper
def lead(frame: object, era: int, round_number: int) -> int:
    """Positive if the frame is of a later round than the one given, and negative if earlier."""
    f = ptr16(frame)
    if f[_ROUND + 1] >> 14 != era:
        return (f[_ROUND + 1] >> 14) - era
    return (f[_ROUND] | (f[_ROUND + 1] & 0x3FFF) << 16) - round_number


@micropython.viper
def sender_of(frame: object) -> int:
    return ptr16(frame)[_SENDER]


@micropython.viper
def era_of(frame: object) -> int:
    return ptr16(frame)[_ROUND + 1] >> 14


@micropython.viper
def epoch_of(frame: object) -> int:
    return ptr16(frame)[_EPOCH]


def mark_epoch(frame: bytearray, epoch: int) -> None:
    put16(frame, 2 * _EPOCH, epoch)


@micropython.viper
def round_of(frame: object) -> int:
    f = ptr16(frame)
    return f[_ROUND] | (f[_ROUND + 1] & 0x3FFF) << 16  # masked: a larger int would allocate


@micropython.viper
def phase_of(frame: object) -> int:
    f = ptr16(frame)
    return f[_PHASE] | (f[_PHASE + 1] & 0x3FFF) << 16


class Receiver:
    """The half of a mote that weighs frames, by their header, their ages and then their tag."""

    def __init__(self, image: Image, bodies: list[Body], authenticate: "Callable") -> None:
        self.era = self.round = 0
        self.epoch = self.least_epoch = 0  # the highest that it has heard, and the lowest it takes
        self.counts = array("H", [0] * formats.OUTCOMES)  # frames by outcome; they wrap
        # How far a sender's clock may be from this one's, in ticks, for its frames to count.
        self.most_ahead = self.most_behind = ROUND_MASK
        self._bodies, self._authenticate = bodies, authenticate
        self._expected = expectation(image)
        self.receive = self._receive  # bound once, as bind_methods explains

    def enter_epoch(self, epoch: int) -> None:
        self.epoch = epoch

    def is_genuine(self, buffer: bytearray, length: int) -> bool:
        """Is it a neighbour's frame, of whatever round?"""
        return not screen(buffer, length, self._expected) and self._authenticate(buffer, 0)

    def _weigh_epoch(self, buffer: object) -> int:
        """The outcome of a frame that is refused for its epoch, or 0."""
        epoch = epoch_of(buffer)
        if epoch < self.least_epoch:
            return formats.OTHER_ROUND
        if epoch > self.epoch:
            if not self._authenticate(buffer, 0):
                return formats.FORGED
            self.enter_epoch(epoch)
        return 0

    @micropython.viper
    def _receive(self, buffer: object, length: int, phase: int) -> int:
        """Weigh a frame heard `phase` ticks into the round. Returns its outcome."""
        outcome = int(screen(buffer, length, self._expected))
        f = ptr16(buffer)  # the header is read here, since the functions above cost a call each
        if not outcome and f[_EPOCH] != int(self.epoch):
            outcome = int(self._weigh_epoch(buffer))
        if not outcome:
            lead = (f[_ROUND + 1] >> 14) - int(self.era)
            if not lead:
                lead = (f[_ROUND] | (f[_ROUND + 1] & 0x3FFF) << 16) - int(self.round)
            skew = (f[_PHASE] | (f[_PHASE + 1] & 0x3FFF) << 16) - phase
            is_ahead = lead > 0 or skew > 0
            if lead < 0 or (lead == 0 and 0 - skew > int(self.most_behind)):
                outcome = int(formats.OTHER_ROUND)
            else:
                body = self._bodies[f[0] >> 8]
                is_wanted = lead == 0 and f[_PHASE + 1] < _SUSPECT
                if is_wanted and (skew <= 0 or skew <= int(self.most_ahead)):
                    is_wanted = bool(body.is_wanted(buffer, f[_SENDER]))
                else:
                    is_wanted = False
                if not (is_wanted or is_ahead):
                    outcome = int(formats.STALE)
                elif not self._authenticate(buffer, 0):
                    outcome = int(formats.FORGED)
                else:
                    if is_wanted:
                        body.take(buffer, f[_SENDER])
                    if is_ahead:
                        outcome = int(formats.AHEAD)
        counts = ptr16(self.counts)
        counts[outcome] = (counts[outcome] + 1) & 0xFFFF
        return outcome
