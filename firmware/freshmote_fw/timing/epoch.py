"""A counter in flash, by which a mote refuses the frames that were sent before its restart.

Each frame has its sender's epoch, and a mote takes over any higher one that it hears. A mote starts
one above the epoch that it has kept, and refuses all below that until its next restart. So motes
that run on refuse nothing new, and the epoch has no part in keeping time.

A neighbour is refused until it has heard the new epoch, so its frames are answered at once, while
its radio is on. A mote that its neighbours cannot hear would wait for ever. It therefore refuses
nothing if the scenario has such a link, and gives in after many rounds with only outdated frames.
"""

import os

from micropython import const

from ..mote import Mote
from ..radio import frame

_FILE = "freshmote.epoch"  # beside main.py, where `flash` leaves it alone
_DRAFT = _FILE + ".new"
_LAST = const(0xFFFF)
_ANSWERS = const(3)  # in a round
_PATIENCE = const(32)  # rounds in which it has answered in vain


def _read() -> int:
    try:
        with open(_FILE) as file:
            return max(0, min(int(file.read()), _LAST))
    except (OSError, ValueError):
        return 0  # the neighbours know better


class Epoch:
    def __init__(self, mote: Mote, settings: dict) -> None:
        self._mote, self._every = mote, settings["every"]
        self._kept = _read()
        self._least = min(self._kept + 1, _LAST) if settings["is_heard_back"] else 0
        self.is_waiting = True  # for a first frame that is not outdated
        self.expects_reply = 0  # rounds for which a sleeper should still listen
        self._answers = self._rounds_in_vain = 0
        mote.least_epoch = self._least
        mote.enter_epoch(max(self._kept, self._least))
        self._keep()

    def turn(self) -> None:
        """Once a round, far from the slots."""
        if self._mote.epoch != self._kept:
            self._keep()
        if self.is_waiting:
            self.expects_reply = max(0, self.expects_reply - 1)
            if self._answers:
                self._rounds_in_vain += 1
                if self._rounds_in_vain == _PATIENCE:
                    self._mote.least_epoch = 0
        self._answers = 0

    def should_answer(self, buffer: bytearray) -> bool:
        """An outdated frame."""
        if self._answers == _ANSWERS or not self._mote.is_authentic(buffer):
            return False
        self._answers += 1
        if self.is_waiting:
            self.expects_reply = 2 * self._every + 1
        return True

    def hear(self, buffer: bytearray) -> None:
        """An authentic frame, while it `is_waiting`."""
        if frame.epoch_of(buffer) >= self._least:
            self.is_waiting, self.expects_reply = False, 0
            self._mote.least_epoch = self._least

    def _keep(self) -> None:
        """A rename is atomic, so a power cut leaves the old count or the new."""
        self._kept = self._mote.epoch
        try:
            with open(_DRAFT, "w") as file:
                file.write(str(self._kept))
            os.rename(_DRAFT, _FILE)
        except OSError:
            pass  # a full flash must not stop the rounds
