"""A mote without its hardware: frames and readings in, frames and an estimate out."""

from array import array

import micropython

from . import formats, frame
from .buffers import put16
from .cmac import Cmac
from .frame import is_in_doubt, lead, phase_of, screen, sender_of
from .image import Image
from .observer import Observer
from .pieces import Body, stages_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Kernel, ptr8, ptr16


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
        self._cmac = Cmac(key, image.frame_bytes - tag, tag)
        # How far a sender's clock may be from this one's, in ticks, for its frames to count.
        self.most_ahead = self.most_behind = frame.ROUND_MASK
        self.restart(False)

    def restart(self, late: bool) -> None:
        self.era = 0
        self.round = 0
        self.doubts_clock = False
        self.broken_copies = 0  # in the latest round
        self.observer.restart(late)
        for outcome in range(formats.OUTCOMES):
            self.counts[outcome] = 0

    def open_round(self) -> None:
        self.observer.open_round()
        for stages in self._stages:
            stages.open_round()

    def close_round(self) -> None:
        self.broken_copies = 0
        for stages in self._stages:
            self.broken_copies += stages.has_broken_copy()
        self.observer.update()
        if self.round == frame.ROUND_MASK:
            self.era = (self.era + 1) & 0xFFFF
            self.round = 0
        else:
            self.round += 1

    def outgoing(self, part: int, phase: int) -> bytearray:
        """One of this round's frames, signed. The buffer is the mote's and is reused."""
        buffer = self._frames[part]
        self._bodies[part].write(buffer)
        frame.stamp(buffer, self.era, self.round, phase)
        if self.doubts_clock:
            frame.mark_in_doubt(buffer)
        self._cmac.sign(buffer)
        return buffer

    @micropython.native
    def name_root(self, root: int, age: int) -> None:
        """Whose time the mote keeps, in a network whose frames have room to say so."""
        for buffer in self._frames:
            put16(buffer, formats.ROOT_AT, root)
            put16(buffer, formats.ROOT_AGE_AT, age)

    def is_authentic(self, buffer: bytearray) -> bool:
        return self._cmac.verify(buffer)

    def own_age_in(self, buffer: bytearray) -> int:
        """The age at which a screened frame offers this mote's own substate, or NOBODY."""
        return self._bodies[buffer[1]].age_of(buffer, self.image.own)

    @micropython.viper
    def receive(self, buffer: object, length: int, phase: int) -> int:
        """Weigh a frame heard `phase` ticks into the round. Returns its outcome."""
        outcome = int(screen(buffer, length, self._expected))
        if not outcome:
            outcome = int(self._weigh(buffer, phase))
        counts = ptr16(self.counts)
        counts[outcome] = (counts[outcome] + 1) & 0xFFFF
        return outcome

    @micropython.viper
    def _weigh(self, buffer: object, phase: int) -> int:
        rounds_ahead = int(lead(buffer, self.era, self.round))
        skew = int(phase_of(buffer)) - phase
        if rounds_ahead < 0 or (rounds_ahead == 0 and 0 - skew > int(self.most_behind)):
            return int(formats.OTHER_ROUND)
        body = self._bodies[ptr8(buffer)[1]]
        sender = sender_of(buffer)
        is_wanted = False
        if rounds_ahead == 0 and skew <= int(self.most_ahead) and not is_in_doubt(buffer):
            is_wanted = bool(body.is_wanted(buffer, sender))
        is_ahead = rounds_ahead > 0 or skew > 0
        if not (is_wanted or is_ahead):
            return int(formats.STALE)
        if not self._cmac.verify(buffer):
            return int(formats.FORGED)
        if is_wanted:
            body.take(buffer, sender)
        return int(formats.AHEAD if is_ahead else formats.USED)
