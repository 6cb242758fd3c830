"""Calls off the watchdog, which outlives Ctrl-C and would reset the board in mid-upload.

The host also sends this file's text to any board that it breaks into, whatever runs there.
"""

import os
import sys

import machine


def call_off() -> None:
    if sys.platform == "rp2":
        control = 0x400D8000 if "RP2350" in os.uname().machine else 0x40058000
        machine.mem32[control + 0x3000] = 1 << 30  # the alias that clears bits, and ENABLE
    else:
        machine.WDT(timeout=24 * 3600 * 1000)  # an ESP32's cannot stop, but can wait a day
