"""A board's REPL, raw and friendly, on the unix port, which has neither on a pipe.

The host restarts this process for each reset, turns Ctrl-C into a signal, and reads how things
stand from standard error.
"""

import json
import os
import select
import sys

import chip
from registers import Registers

_RAW_PROMPT = "raw REPL; CTRL-B to exit\r\n>"
_BANNER = "MicroPython, emulated by freshmote\r\n>>> "


class Repl:
    def __init__(self, is_raw: bool) -> None:
        self._is_raw = is_raw
        self._was_interrupted = False
        self._line = bytearray()
        self._scope = {"__name__": "__main__"}
        self._input = select.poll()
        self._input.register(sys.stdin, select.POLLIN)

    def serve(self, boots: bool) -> None:
        step = self._boot if boots else self._listen
        while True:
            try:
                while not self._was_interrupted:
                    this, step = step, self._read
                    this()
                # The unix port raises from its signal handler, which can leave a lock of the
                # interpreter's held for ever. So a fresh one takes over at the same prompt.
                self._hand_over("resume")
            except KeyboardInterrupt:
                step = self._interrupted

    def _listen(self) -> None:
        sys.stderr.write("listening\n")

    def _hand_over(self, how: str) -> None:
        sys.stderr.write("restart %s %s\n" % ("raw" if self._is_raw else "friendly", how))
        sys.exit()

    def _boot(self) -> None:
        self._listen()
        for name in ("boot.py",) if self._is_raw else ("boot.py", "main.py"):
            if name in os.listdir() and not self._was_interrupted:
                with open(name) as file:
                    self._run(file.read())
        sys.stdout.write(_RAW_PROMPT if self._is_raw else _BANNER)

    def _interrupted(self) -> None:
        self._line = bytearray()
        while self._input.poll(0) and sys.stdin.buffer.read(1):
            pass  # Ctrl-C wipes unread input
        if not self._is_raw:
            sys.stdout.write("\r\n>>> ")
        self._listen()

    def _read(self) -> None:
        byte = sys.stdin.buffer.read(1)
        if not byte:
            sys.exit()
        elif byte == b"\x01" and self._line == b"\x05A":
            self._line = bytearray()
            sys.stdout.write("R\x00")  # no raw-paste mode
        elif byte in b"\x01\x02":
            self._is_raw, self._line = byte == b"\x01", bytearray()
            sys.stdout.write("\r\n" + (_RAW_PROMPT if self._is_raw else _BANNER))
        elif byte == b"\x04" and not self._line:
            sys.stdout.write(("OK\r\n" if self._is_raw else "") + "MPY: soft reboot\r\n")
            self._hand_over("boot")
        elif byte == (b"\x04" if self._is_raw else b"\r"):
            source, self._line = bytes(self._line), bytearray()
            sys.stdout.write("OK" if self._is_raw else "\r\n")
            self._run(source, "exec" if self._is_raw else "single")
            sys.stdout.write("\x04>" if self._is_raw else ">>> ")
        else:
            self._line.extend(byte)
            if not self._is_raw:
                sys.stdout.buffer.write(byte)

    def _run(self, source: str | bytes, mode: str = "exec") -> None:
        failure: BaseException | None = None
        try:
            if source:
                exec(compile(source, "<stdin>", mode), self._scope)
        except (Exception, KeyboardInterrupt) as error:
            failure = error
        if self._is_raw:
            sys.stdout.write("\x04")
        if failure:
            sys.print_exception(failure)  # type: ignore[arg-type]
        self._was_interrupted = isinstance(failure, KeyboardInterrupt)


if __name__ == "__main__":
    board = json.loads(sys.argv[1])
    chip.become(board)
    modules: dict = sys.modules
    modules["machine"].mem32 = Registers(board["machine"])
    Repl(sys.argv[2] == "raw").serve(sys.argv[3] == "boot")
