"""An emulated Pico on a serial port. It runs only while the host waits for it, since one that
ran freely would take a whole core to do nothing."""

import os
import select
import time
import tty
from contextlib import contextmanager
from unittest import mock

import serial

from freshmote._deploy.ports import repl

_TURN_SECONDS = 0.05
_ANSWER_SECONDS = 900  # on a busy machine, the emulator takes minutes to load the firmware


@contextmanager
def port_of(pico):
    master, slave = os.openpty()
    tty.setraw(slave)
    name, read, waiting = os.ttyname(slave), serial.Serial.read, serial.Serial.inWaiting

    def pass_input():
        while select.select([master], [], [], 0)[0]:
            pico.write(os.read(master, 4096))

    def run_until_it_answers(port):
        deadline = time.monotonic() + _TURN_SECONDS
        while port.name == name and not port.in_waiting and time.monotonic() < deadline:
            pass_input()
            if answer := pico.run_briefly():
                os.write(master, answer)
                select.select([slave], [], [], _TURN_SECONDS)  # the kernel takes a moment

    def reading(port, size=1):
        run_until_it_answers(port)
        return read(port, size)

    def asking(port):
        run_until_it_answers(port)
        return waiting(port)

    try:
        with (
            mock.patch.multiple(serial.Serial, read=reading, inWaiting=asking),
            mock.patch.object(repl, "_ANSWER_SECONDS", _ANSWER_SECONDS),
        ):
            yield name
        pass_input()
    finally:
        os.close(master)
        os.close(slave)
