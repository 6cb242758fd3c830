"""Calls off the watchdog, which outlives Ctrl-C and would reset the board in mid-upload.

The host also sends this file's text to any board that it breaks into, whatever runs there.
"""

import os

import machine

_LONGEST_MS = 0x3FFFFFFF  # 12.4 days; ESP-IDF counts four times this in 32 bits


def call_off() -> None:
    chip = os.uname().machine.split(" with ")[-1].upper()
    series = chip[5:].lstrip("-_ ")
    if chip.startswith("RP2"):
        control = 0x400D8000 if chip.startswith("RP2350") else 0x40058000
        machine.mem32[control + 0x3000] = 1 << 30  # the alias that clears bits, and ENABLE
    elif chip.startswith("ESP32"):
        if series[:2] in ("S3", "C3") and not series[2:3].isdigit():
            _stop_timer(0x6001F000)
        elif hasattr(__import__("esp32"), "raw_temperature"):  # only the first ESP32 has it
            _stop_timer(0x3FF5F000)


def _stop_timer(group: int) -> None:
    # MicroPython cannot stop an ESP32's watchdog, so do to timer group 0 what ESP-IDF's
    # esp_task_wdt_stop does. The next WDT() starts it again.
    machine.WDT(timeout=_LONGEST_MS)  # in case the timer runs on all the same
    machine.mem32[group + 0x64] = 0x50D83AA1  # unlock
    machine.mem32[group + 0x48] &= 0x7FFFFFFF  # clear WDT_EN
    machine.mem32[group + 0x64] = 0
