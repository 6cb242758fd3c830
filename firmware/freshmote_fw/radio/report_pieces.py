"""The reports in a frame's body, after its pieces of substates."""

from array import array

import micropython
from micropython import const

from ..arithmetic.buffers import bind_methods
from ..rule.reports import Reports
from ..storage.image import Image
from .pieces import Body

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import ptr16

# The table starts with its length. Then, for each report, in half-words:
_IN_FRAME = const(0)
_START = const(1)
_SIZE = const(2)
_IS_OWN = const(3)
_ENTRY = const(4)


class BodyWithReports:
    """Stands in for the Body that it wraps."""

    def __init__(self, body: Body, image: Image, reports: Reports, part: int) -> None:
        table = [0]
        for node, frame, at, start, size in image.reports:
            if frame == part:
                table += [at // 2, start, size, node == image.node]
        table[0] = len(table)
        self._parts = array("H", table), reports.held, reports.heard, body
        self.age_of = body.age_of
        bind_methods(self)

    @micropython.viper
    def write(self, frame: object) -> int:
        table, held, _, body = self._parts
        t = ptr16(table)
        f = ptr16(frame)
        reports = ptr16(held)
        for at in range(1, t[0], _ENTRY):
            for i in range(t[at + _SIZE]):
                f[t[at + _IN_FRAME] + i] = reports[t[at + _START] + i]
        return int(body.write(frame))

    @micropython.viper
    def is_wanted(self, frame: object, sender: int) -> bool:
        table, _, heard, body = self._parts
        t = ptr16(table)
        f = ptr16(frame)
        reports = ptr16(heard)
        for at in range(1, t[0], _ENTRY):
            if f[t[at + _IN_FRAME]] < reports[t[at + _START]] and not t[at + _IS_OWN]:
                return True
        return bool(body.is_wanted(frame, sender))

    @micropython.viper
    def take(self, frame: object, sender: int) -> int:
        table, _, heard, body = self._parts
        t = ptr16(table)
        f = ptr16(frame)
        reports = ptr16(heard)
        for at in range(1, t[0], _ENTRY):
            if f[t[at + _IN_FRAME]] < reports[t[at + _START]] and not t[at + _IS_OWN]:
                for i in range(t[at + _SIZE]):
                    reports[t[at + _START] + i] = f[t[at + _IN_FRAME] + i]
        return int(body.take(frame, sender))
