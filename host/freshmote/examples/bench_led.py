"""Runs on the mote "right": lights its LED while the other board is known to be warm."""

import sys

from machine import Pin

led = Pin("LED" if sys.platform == "rp2" else 2, Pin.OUT)


def on_round(estimate):
    age = estimate.age("left")  # in rounds; None if never heard
    is_fresh = age is not None and age < 10
    led.value(is_fresh and estimate.value("left_chip") > 32)
