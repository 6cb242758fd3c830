"""Keeps a radio working. Real ones go deaf with no error, or start to fail and never stop."""

from .. import formats
from ..storage.image import Image

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..contracts import Radio

_FAILURES = (OSError, ValueError, RuntimeError)
_JOIN_MS = 20_000  # Wi-Fi can take this long to come up, so silence is no sign before then
_RETRY_MS = 1000
_POLL_US = 11_000  # the longest that a frame waits for a busy or dozing mote to look
_MOST_PATIENCE = 8  # times the first wait, for a mote that is simply alone


def _rounds(image: Image, milliseconds: int) -> int:
    return 1 + milliseconds * 1000 // (image.period_ticks * image.tick_us)


class SupervisedRadio:
    """A radio whose calls never raise. One that fails or is silent restarts between rounds."""

    def __init__(self, driver: "Radio", image: Image, every: int = 1) -> None:
        self.buffer = driver.buffer
        self.holds_frames = driver.holds_frames
        self.restarts = 0
        self.least_delay = driver.least_delay_us // image.tick_us
        self.jitter = (driver.most_delay_us + _POLL_US) // image.tick_us
        self._driver = driver
        self._first_patience = max(8 * every, _rounds(image, _JOIN_MS))
        self._patience = self._first_patience
        self._retry = _rounds(image, _RETRY_MS)
        self.has_heard = False  # whoever finds a frame authentic sets it; others may be anyone's
        self._is_suspect = self._failed = False
        self._silence = self._rounds_up = 0
        self._restart()

    def switch(self, on: bool) -> None:
        """Switching on blocks until the radio is up."""
        self.is_on = on
        try:
            self._driver.switch(on)
        except _FAILURES:
            self._failed = True

    def ready(self) -> bool:
        try:
            return self.is_on and not self._failed and self._driver.ready()
        except _FAILURES:
            self._failed = True
            return False

    def send(self, frame: bytearray) -> None:
        try:
            if self.ready():
                self._driver.send(frame)
        except _FAILURES:
            self._failed = True  # each further send could block for seconds

    def receive(self) -> int:
        try:
            return self._driver.receive() if self.ready() else 0
        except _FAILURES:
            self._failed = True
            return 0

    def close_round(self) -> int:
        """Returns the RADIO_DOWN flag, from a failure or a long silence until a frame is heard."""
        self._rounds_up = min(self._rounds_up + 1, self._retry)
        self._silence += 1
        if self.has_heard:
            self._silence = 0
            self._patience = self._first_patience
            self.has_heard = self._is_suspect = False
        if self._silence >= self._patience or (self._failed and self._rounds_up >= self._retry):
            if not self._failed:
                self._patience = min(2 * self._patience, _MOST_PATIENCE * self._first_patience)
            self.restarts = (self.restarts + 1) & 0xFFFF
            self._is_suspect = True
            self._restart()
        is_down = not self.ready() if self.is_on else self._failed
        return formats.RADIO_DOWN if self._is_suspect or is_down else 0

    def _restart(self) -> None:
        self._silence = self._rounds_up = 0
        self._failed = False
        self.is_on = True
        try:
            self._driver.restart()
        except _FAILURES:
            self._failed = True
