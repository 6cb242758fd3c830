"""A mote without its hardware: frames and readings in, frames and an estimate out."""

from array import array

from . import formats, frame
from .cmac import Cmac
from .image import Image
from .observer import Observer
from .pieces import Body

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Kernel


class Mote:
    """A round is open_round(), then outgoing() and receive() in any order, then close_round()."""

    def __init__(self, image: Image, key: bytes, kernel: "Kernel") -> None:
        self.image = image
        self.observer = Observer(image, kernel)
        self.counts = array("H", [0] * formats.OUTCOMES)  # frames by outcome; they wrap
        self._body = Body(self.observer)
        self._frames = [frame.blank(image, part) for part in range(image.frames)]
        tag = formats.FRAME_TAG_BYTES
        self._cmac = Cmac(key, image.frame_bytes - tag, tag)
        self.restart(False)

    def restart(self, late: bool) -> None:
        self.era = 0
        self.round = 0
        self.observer.restart(late)
        for outcome in range(formats.OUTCOMES):
            self.counts[outcome] = 0

    def open_round(self) -> None:
        self.observer.open_round()
        self._body.open_round()

    def close_round(self) -> None:
        self.observer.update()
        if self.round == frame.ROUND_MASK:
            self.era = (self.era + 1) & 0xFFFF
            self.round = 0
        else:
            self.round += 1

    def outgoing(self, part: int, phase: int) -> bytearray:
        """One of this round's frames, signed. The buffer is the mote's and is reused."""
        buffer = self._frames[part]
        self._body.write(buffer)
        frame.stamp(buffer, self.era, self.round, phase)
        self._cmac.sign(buffer)
        return buffer

    def receive(self, buffer: bytearray, length: int, phase: int) -> int:
        """Weigh a frame heard `phase` ticks into the round. Returns its outcome."""
        outcome = self._reject(buffer, length) or self._weigh(buffer, phase)
        self.counts[outcome] = (self.counts[outcome] + 1) & 0xFFFF
        return outcome

    def _reject(self, buffer: bytearray, length: int) -> int:
        if length != self.image.frame_bytes or buffer[0] != frame.VERSION:
            return formats.MALFORMED
        if not frame.same_design(buffer, self._frames[0]):
            return formats.FOREIGN
        if buffer[1] >= self.image.frames or frame.sender_of(buffer) >= self.image.nodes:
            return formats.MALFORMED
        if frame.sender_of(buffer) == self.image.node:
            return formats.STALE  # a broadcast socket hears itself
        return 0

    def lead_of(self, buffer: bytearray) -> int:
        """Positive if the frame is of a later round than this one, and negative if earlier."""
        return frame.era_of(buffer) - self.era or frame.round_of(buffer) - self.round

    def _weigh(self, buffer: bytearray, phase: int) -> int:
        lead = self.lead_of(buffer)
        if lead < 0:
            return formats.OTHER_ROUND
        wanted = lead == 0 and self._body.is_wanted(buffer)
        lead = lead or frame.phase_of(buffer) - phase
        if lead <= 0 and not wanted:
            return formats.STALE
        if not self._cmac.verify(buffer):
            return formats.FORGED
        if wanted:
            self._body.take(buffer)
        return formats.AHEAD if lead > 0 else formats.USED
