"""A board's raw REPL, with a deadline on every wait and a message for every way to fail."""

import ast
import contextlib
import errno
import time
from collections.abc import Iterator
from typing import Any, Self

from freshmote_bridge.toolchain import firmware_sources, optional_module

from ..._errors import FreshmoteError

_RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n"
_BREAK_IN_SECONDS = 8.0
_ANSWER_SECONDS = 120.0  # an emulated Pico is some thirty times slower than a real one
_REPLY_SECONDS = 10.0  # for each step of mpremote's handshakes
# The port's one timeout. pyserial sets a port up anew for each change of a setting, which on
# Windows damages the bytes in flight. So a longer wait is made of several reads.
_READ_SECONDS = 0.02
_WRITE_SECONDS = 5.0
_BUSY_SECONDS = 0.5
_REMEDIES = {
    errno.ENOENT: "no such port; plug the board in, and check the name",
    errno.EACCES: "permission denied; add your user to the port's group (often dialout)",
    errno.EBUSY: "the port is busy; close the program that holds it",
    errno.EAGAIN: "the port is busy; close the program that holds it",
}


class BoardError(FreshmoteError):
    """Says what went wrong on a port. The caller adds whose board it is."""


class RemoteError(BoardError):
    """Code raised an exception on the board."""


class _PatientPort:
    """The port as mpremote expects it: a read gives all that was asked for."""

    def __init__(self, serial: Any, timed_out: type[Exception]) -> None:
        self._serial, self._timed_out = serial, timed_out
        self.write, self.inWaiting = serial.write, serial.inWaiting

    def read(self, size: int) -> bytes:
        heard = b""
        deadline = time.monotonic() + _REPLY_SECONDS
        while len(heard) < size:
            if time.monotonic() > deadline:
                raise self._timed_out
            heard += self._serial.read(size - len(heard))
        return heard


class Port:
    """A board's serial port. It is opened and closed as mpremote does, which resets no board."""

    def __init__(self, port: str) -> None:
        self.port = port
        self._errors = optional_module("mpremote.transport", "boards")
        self._transport = self._connect()
        self.serial = self._transport.serial
        try:
            with self.guarded():
                self.serial.write_timeout = _WRITE_SECONDS  # before the first write
        except BoardError:
            Port.close(self)
            raise

    def _connect(self) -> Any:
        """Another program may hold a port for a moment, as when it has just appeared."""
        connect = optional_module("mpremote.transport_serial", "boards").SerialTransport
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                return connect(self.port, timeout=_READ_SECONDS)
            except (self._errors.TransportError, ValueError) as error:
                why = _why_unopened(self.port)
                if why != _REMEDIES[errno.EBUSY] or time.monotonic() > deadline:
                    raise BoardError(why) from error
            time.sleep(_BUSY_SECONDS / 10)

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except self._errors.TransportError as error:
            raise BoardError("the board stopped answering; reset it, and try again") from error
        except _port_errors() as error:
            raise BoardError("the port vanished; check the cable and the power") from error

    def write(self, data: bytes) -> None:
        with self.guarded():
            self.serial.write(data)

    def read_some(self) -> bytes:
        """What has come. If nothing has, it waits a moment for the first byte."""
        with self.guarded():
            return bytes(self.serial.read(self.serial.in_waiting or 1))

    def close(self) -> None:
        self._transport.serial = self.serial
        with contextlib.suppress(*_port_errors()):
            self._transport.close()  # it drops RTS before DTR, so that an ESP32 is not reset
        with contextlib.suppress(*_port_errors()):
            self.serial.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Repl(Port):
    """Opening it stops whatever the board runs. Leaving it starts the board's main.py again."""

    def __init__(self, port: str) -> None:
        super().__init__(port)
        self._transport.serial = _PatientPort(self.serial, self._errors.TransportError)
        self._is_in = False
        try:
            with self.guarded():
                self._break_in()
                self._is_in = True
                with contextlib.suppress(RemoteError):  # not every port has a watchdog
                    self.run(firmware_text("timing.watchdog") + "call_off()")
                self.reset()
        except BaseException:
            self.close()
            raise

    def _await(self, ending: bytes, seconds: float) -> bytes:
        """Reads no further than `ending`: the prompt after it is for mpremote to find."""
        heard = bytearray()
        deadline = time.monotonic() + seconds
        while not heard.endswith(ending) and time.monotonic() < deadline:
            heard += self.serial.read(1)
        return bytes(heard)

    def _break_in(self) -> None:
        # A board that opening the port has just reset misses the first tries.
        deadline = time.monotonic() + _BREAK_IN_SECONDS
        chatter = b""
        while time.monotonic() < deadline:
            self.serial.write(b"\r\x03\x03\r\x01")
            chatter += self._await(_RAW_PROMPT, 1.0)
            if chatter.endswith(_RAW_PROMPT):
                # Earlier tries and sessions may have left more prompts on the way.
                mark = f"in{time.monotonic_ns()}"
                self.serial.write(f"print('{mark[:2]}'+'{mark[2:]}',end='')\x04".encode())
                ending = f"{mark}\x04\x04".encode()
                if self._await(ending, _BREAK_IN_SECONDS / 2).endswith(ending):
                    return
        if chatter:
            raise BoardError(
                "the board answers, but not as MicroPython does; "
                "install MicroPython 1.23 or later from micropython.org"
            )
        raise BoardError(
            "the port is silent, with no answer from MicroPython; press the board's reset button "
            "and try again at once (it may be a mote that sleeps, or in its bootloader), "
            "or install MicroPython"
        )

    def reset(self) -> None:
        """A soft reset that stays in the raw REPL, with the heap empty."""
        with self.guarded():
            self.serial.write(b"\x04")
            for ending in (b"soft reboot\r\n", _RAW_PROMPT):
                if not self._await(ending, _ANSWER_SECONDS / 4).endswith(ending):
                    raise BoardError("the board did not come back from a reset; check its boot.py")

    def start(self, code: str) -> None:
        with self.guarded():
            self._transport.exec_raw_no_follow(code)

    def run(self, code: str) -> str:
        """Returns what the code printed."""
        self.start(code)
        return self.finish(b"")

    def finish(self, early: bytes) -> str:
        """Wait for started code to end, or to print the line `early`."""
        printed = bytearray()
        deadline = time.monotonic() + _ANSWER_SECONDS
        with self.guarded():
            while printed.count(4) < 2 and not (early and printed.rstrip().endswith(early)):
                printed += self.serial.read(1)
                if printed.endswith((b"\n>>> ", b"soft reboot")):
                    raise BoardError("the board reset itself; check its power, and try again")
                if time.monotonic() > deadline:
                    raise self._errors.TransportError
        output, _, error = printed.decode(errors="replace").partition("\x04")
        if error := error.strip("\x04\r\n"):
            raise RemoteError(error.splitlines()[-1])
        return output

    def value(self, code: str) -> Any:
        """The literal that the code prints last."""
        try:
            return ast.literal_eval(self.run(code).strip().splitlines()[-1])
        except (ValueError, SyntaxError, IndexError) as error:
            raise BoardError("the board's answer was garbled; try another cable") from error

    def close(self) -> None:
        with contextlib.suppress(*_port_errors(), BoardError):
            if self._is_in:
                self.serial.write(b"\r\x03\x02")
                self._await(b">>> ", 2)
                self.serial.write(b"\x04")
                self._await(b"soft reboot\r\n", 2)
        self._is_in = False
        super().close()


def _port_errors() -> tuple[type[Exception], ...]:
    with contextlib.suppress(ImportError):
        import termios

        return OSError, termios.error
    return (OSError,)


def firmware_text(module: str) -> str:
    """A firmware module that stands alone, as code to run at the REPL."""
    return firmware_sources()[module].read_text("utf-8").split('"""', 2)[2]


def _windows_errno(message: str) -> int:
    """On Windows pyserial gives the cause only as text, and a port in use is "denied"."""
    causes = {"FileNotFoundError(": errno.ENOENT, "PermissionError(": errno.EBUSY}
    return next((code for name, code in causes.items() if name in message), 0)


def _why_unopened(port: str) -> str:
    """mpremote hides the cause, so ask pyserial."""
    try:
        optional_module("serial", "boards").serial_for_url(port, exclusive=True).close()
    except (OSError, ValueError) as error:
        code = getattr(error, "errno", None) or _windows_errno(str(error))
        return _REMEDIES.get(code, f"cannot be opened as a serial port ({error}); check the name")
    return _REMEDIES[errno.EBUSY]
