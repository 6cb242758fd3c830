"""A mote without its hardware: frames and readings in, frames and an estimate out."""

from array import array

import micropython
from micropython import const

from . import formats
from .arithmetic.buffers import bind_methods, put16
from .arithmetic.cmac import Cmac
from .radio import frame
from .radio.frame import screen, stamp
from .radio.pieces import Body, stages_of
from .rule.observer import Observer
from .storage.image import Image

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Kernel, ptr16

# Only a module's own constants are compiled in. A test holds these to frame.py's and formats.py's.
_SENDER = const(1)
_ERA = const(4)
_ROUND = const(5)
_PHASE = const(7)
_SUSPECT = const(0x8000)
_ROUND_MASK = const(0x3FFFFFFF)
_USED = const(0)


class Mote:
    """A round is open_round(), then outgoing() and receive() in any order, then close_round()."""

    def __init__(self, image: Image, key: bytes, kernel: "Kernel") -> None:
        self.image = image
        self.observer = Observer(image, kernel)
        self.counts = array("H", [0] * formats.OUTCOMES)  # frames by outcome; they wrap
        stages = stages_of(self.observer)
        self._stages = list(stages.values())
        self._bodies = [Body(self.observer, part, stages) for part in range(image.frames)]
        self._frames = [frame.blank(image, part) for part in range(image.frames)]
        self._expected = frame.expectation(image)
        tag = formats.FRAME_TAG_BYTES
        self._authenticate = Cmac(key, image.frame_bytes - tag, tag).authenticate
        # How far a sender's clock may be from this one's, in ticks, for its frames to count.
        self.most_ahead = self.most_behind = frame.ROUND_MASK
        self.open_round = self._open_stages if stages else self.observer.open_round
        bind_methods(self)
        self.restart(False)

    def restart(self, late: bool) -> None:
        self.era = 0
        self.round = 0
        self.has_suspect_clock = False
        self.broken_copies = 0  # in the latest round
        self.observer.restart(late)
        for outcome in range(formats.OUTCOMES):
            self.counts[outcome] = 0

    def _open_stages(self) -> None:
        self.observer.open_round()
        for stages in self._stages:
            stages.open_round()

    def _count_broken_copies(self) -> None:
        self.broken_copies = 0
        for stages in self._stages:
            self.broken_copies += stages.has_broken_copy()

    @micropython.viper
    def close_round(self) -> int:
        if self._stages:
            self._count_broken_copies()
        self.observer.close_round()
        number = (int(self.round) + 1) & _ROUND_MASK
        self.round = number
        if not number:
            self.era = (int(self.era) + 1) & 0xFFFF
        return 0

    @micropython.native
    def outgoing(self, part: int, phase: int) -> bytearray:
        """One of this round's frames, signed. The buffer is the mote's and is reused."""
        buffer = self._frames[part]
        self._bodies[part].write(buffer)
        stamp(buffer, self.era, self.round, phase)
        if self.has_suspect_clock:
            frame.mark_suspect_clock(buffer)
        self._authenticate(buffer, 1)
        return buffer

    @micropython.native
    def name_time_source(self, rank: int, age: int) -> None:
        """Whose time the mote keeps, and how old its news of that is."""
        for buffer in self._frames:
            put16(buffer, formats.TIME_SOURCE_AT, rank)
            put16(buffer, formats.TIME_AGE_AT, age)

    def is_authentic(self, buffer: bytearray) -> bool:
        return self._authenticate(buffer, 0)

    def own_age_in(self, buffer: bytearray) -> int:
        """The age at which a screened frame offers this mote's own substate, or NOBODY."""
        return self._bodies[buffer[1]].age_of(buffer, self.image.own)

    @micropython.viper
    def receive(self, buffer: object, length: int, phase: int) -> int:
        """Weigh a frame heard `phase` ticks into the round. Returns its outcome."""
        outcome = int(screen(buffer, length, self._expected))
        if not outcome:
            # The header is read here, as frame.py lays it out: its functions cost a call each.
            f = ptr16(buffer)
            lead = f[_ERA] - int(self.era)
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
                    outcome = int(formats.AHEAD) if is_ahead else _USED
        counts = ptr16(self.counts)
        counts[outcome] = (counts[outcome] + 1) & 0xFFFF
        return outcome
