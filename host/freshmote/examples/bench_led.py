"""Runs on the mote "right". Its LED blinks while it hears "left", and is dark while it does not.

The LED stays lit while the temperature of "left" has lately changed, as under a finger.
"""

import machine

SETTLING_ROUNDS = 30
NOTICEABLE = 1.5  # degrees; an ESP32-C3 or S3 reads in whole ones


def find_led():
    """Returns a function that sets the LED. Change the pins if yours is elsewhere."""
    try:
        return machine.Pin("LED", machine.Pin.OUT).value
    except ValueError:  # a generic ESP32 build does not know its board
        import os

    chip = os.uname().machine.split()[-1]
    if "C3" not in chip and "S3" not in chip:
        return machine.Pin(2, machine.Pin.OUT).value
    # Espressif's C3 and S3 kits have a WS2812. On the S3-DevKitC-1 v1.1 it is on pin 38.
    pin = machine.Pin(8 if "C3" in chip else 48, machine.Pin.OUT)
    green, dark = b"\x10\0\0", b"\0\0\0"
    return lambda is_lit: machine.bitstream(pin, 0, (400, 850, 800, 450), green if is_lit else dark)


set_led = find_led()
rounds_heard = 0
usual = 0.0  # chips differ by tens of degrees, so only a change means anything


def on_round(estimate):
    global rounds_heard, usual
    age = estimate.age("left")  # in rounds; None if never heard
    if age is None or age >= 10:
        rounds_heard = 0
        set_led(False)
        return
    rounds_heard += 1
    degrees = estimate.value("left_chip")
    usual = degrees if rounds_heard < SETTLING_ROUNDS else usual + (degrees - usual) / 60
    set_led(abs(degrees - usual) > NOTICEABLE or estimate.round % 2)
