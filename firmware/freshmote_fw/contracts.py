"""What the firmware asks of the parts that are passed in. For type checking; never flashed."""

from collections.abc import Callable
from typing import Any, Protocol

Kernel = Callable[[int, int, object, object], int]

# Viper's casts. Its parameters can only be annotated `object`, which the stubs' casts refuse.
ptr8: Callable[[object], Any]
ptr16: Callable[[object], Any]
ptr32: Callable[[object], Any]


class Radio(Protocol):
    """A broadcast radio. Any call may raise OSError or ValueError; none waits without bound."""

    buffer: bytearray  # the radio's own; it holds a frame until the next receive()
    least_delay_us: int  # from a frame's stamp to its arrival
    most_delay_us: int
    holds_frames: bool  # its queue has room for a round of them

    def restart(self) -> None:
        """Bring the radio up from any state, without waiting for it."""

    def switch(self, on: bool) -> None:
        """Save power between windows."""

    def ready(self) -> bool:
        """False while it is still coming up."""

    def send(self, frame: bytearray) -> None:
        """The caller may reuse `frame` at once."""

    def receive(self) -> int:
        """The length of the frame now in `buffer`, or 0 if none was waiting."""


class Chip(Protocol):
    """A sensor chip's driver. Either call raises if it fails, and the next start() begins anew."""

    values: list[int]  # per quantity, once collect() has returned

    def start(self) -> None: ...

    def collect(self) -> None: ...


class Conversions(Protocol):
    """The schedule of the sensor chips."""

    was_late: bool  # a conversion could not end before the latest round

    def prepare(self, left: int, round_number: int, send_in: int, /) -> int:
        """Do what is due, `left` milliseconds before that round. Returns the time until more is."""


class Sensor(Protocol):
    errors: list[Exception | None]  # per row: why its latest reading failed

    @property
    def schedule(self) -> Conversions | None:
        """None if there are no chips."""

    def try_all(self) -> None:
        """Take one reading of each sensor, waiting as long as that takes, and fill `errors`."""

    def follow_host(self, round_number: int) -> None:
        """Call it whenever idle under a host, so that chips convert ahead of its next round."""

    def read_into(self, work: object, at: int, round_number: int) -> bool:
        """Store an int32 per reading from byte `at` on, or NO_VALUE. False if there is none."""


class Corrector(Protocol):
    """What an observer notes of its latest round."""

    saturations: int
    is_corrected: bool
    ages_ahead: int


class Corrections(Protocol):
    """What the diagnosis asks of a gain schedule."""

    noted: Any  # the buffer in which it notes each row's innovation and gate

    def start_over(self) -> int: ...


class Ticks(Protocol):
    """A counter that wraps at 2**30, in the unit that the image names."""

    def now(self) -> int: ...

    def sleep(self, ticks: int) -> None: ...
