"""What each sensing node says of its own sensors. It spreads by the index rule, like a substate.

A report is half-words: its age, then any health (diagnosis/checks.py), and then any raw readings
(raw_readings.py). It has an age of its own because a mote whose sensor has failed has fresh news
and an old copy. Reports of one age are alike, so ties are moot.
"""

from array import array

import micropython

from ..arithmetic.buffers import bind_methods, clear, copy
from ..storage.image import Image
from .index import OLDEST, OMEGA

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16


class Reports:
    def __init__(self, image: Image) -> None:
        self.held = array("H", [0] * image.report_size)
        # The paper's round keeps what it hears apart, until the round is over.
        self.heard = self.held if image.is_current else array("H", self.held)
        self._starts = array("H", [start for _, _, _, start, _ in image.reports])
        self._count, self._bytes = image.report_count, 2 * image.report_size
        bind_methods(self)

    def restart(self) -> None:
        clear(self.heard, self._bytes)
        for report in range(self._count):
            self.heard[self._starts[report]] = OMEGA
        self.pass_on()

    @micropython.viper
    def grow_older(self) -> int:
        heard = ptr16(self.heard)
        starts = ptr16(self._starts)
        for report in range(int(self._count)):
            if heard[starts[report]] < int(OLDEST):
                heard[starts[report]] += 1
        return 0

    def pass_on(self) -> None:
        """What was heard is now held, and so goes into the mote's own frames."""
        copy(self.held, 0, self.heard, 0, self._bytes)
