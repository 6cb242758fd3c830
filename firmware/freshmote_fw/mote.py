"""A mote without its hardware: frames and readings in, frames and an estimate out."""

import micropython

from . import formats
from .arithmetic.buffers import bind_methods, put16
from .arithmetic.cmac import Cmac
from .radio import frame
from .radio.frame import ERA_MASK, ROUND_MASK, Receiver, stamp
from .radio.pieces import Body
from .radio.reassembly import reassemblies_of
from .rule.observer import Observer
from .storage.image import Image

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .contracts import Kernel


class Mote(Receiver):
    """A round is open_round(), then outgoing() and receive() in any order, then close_round()."""

    def __init__(self, image: Image, key: bytes, kernel: "Kernel") -> None:
        self.image = image
        self.observer = Observer(image, kernel)
        spanning = reassemblies_of(self.observer)
        self._reassemblies = list(spanning.values())
        bodies: list = [Body(self.observer, part, spanning) for part in range(image.frames)]
        if reports := self.observer.reports:
            from .radio.report_pieces import BodyWithReports

            for part in range(image.frames):
                bodies[part] = BodyWithReports(bodies[part], image, reports, part)
        self._frames = [frame.blank(image, part) for part in range(image.frames)]
        tag = formats.FRAME_TAG_BYTES
        super().__init__(image, bodies, Cmac(key, image.frame_bytes - tag, tag).authenticate)
        self.open_round = self._open_reassemblies if spanning else self.observer.open_round
        bind_methods(self)
        self.restart(False)

    def restart(self, late: bool) -> None:
        self.era = 0
        self.round = 0
        self.has_suspect_clock = self.has_update_news = False
        self.broken_copies = 0  # in the latest round
        self.observer.restart(late)
        for outcome in range(formats.OUTCOMES):
            self.counts[outcome] = 0

    def _open_reassemblies(self) -> None:
        self.observer.open_round()
        for reassembly in self._reassemblies:
            reassembly.open_round()

    def _count_broken_copies(self) -> None:
        self.broken_copies = 0
        for reassembly in self._reassemblies:
            self.broken_copies += reassembly.has_broken_copy()

    @micropython.viper
    def close_round(self) -> int:
        if self._reassemblies:
            self._count_broken_copies()
        self.observer.close_round()
        number = (int(self.round) + 1) & int(ROUND_MASK)
        self.round = number
        if not number:
            self.era = (int(self.era) + 1) & int(ERA_MASK)
        return 0

    @micropython.native
    def outgoing(self, part: int, phase: int) -> bytearray:
        """One of this round's frames, signed. The buffer is the mote's and is reused."""
        buffer = self._frames[part]
        self._bodies[part].write(buffer)
        stamp(buffer, self.era, self.round, phase)
        if self.has_suspect_clock:
            frame.mark_suspect_clock(buffer)
        if self.has_update_news:
            frame.mark_update_news(buffer)
        self._authenticate(buffer, 1)
        return buffer

    @micropython.native
    def name_time_source(self, rank: int, age: int) -> None:
        """Whose time the mote keeps, and how old its news of that is."""
        for buffer in self._frames:
            put16(buffer, formats.TIME_SOURCE_AT, rank)
            put16(buffer, formats.TIME_AGE_AT, age)

    def enter_epoch(self, epoch: int) -> None:
        self.epoch = epoch
        for buffer in self._frames:
            frame.mark_epoch(buffer, epoch)

    def is_authentic(self, buffer: bytearray) -> bool:
        return self._authenticate(buffer, 0)

    def own_age_in(self, buffer: bytearray) -> int:
        """The age at which a screened frame offers this mote's own substate, or NOBODY."""
        return self._bodies[buffer[1]].age_of(buffer, self.image.own)
