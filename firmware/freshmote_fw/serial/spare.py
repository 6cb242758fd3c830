"""Makes a spare ESP32 print the ESP-NOW frames that it hears. It sends nothing.

No mote carries this. `freshmote listen` runs its text from RAM, and checks the frames itself.
"""

import select
import sys
import time
from binascii import b2a_base64

import espnow
import network

_PULSE_MS = 500
_RING_BYTES = 8000
_FRAME_LIMIT = 250


def _tune(wlan: network.WLAN, link: espnow.ESPNow, channel: int) -> None:
    link.active(False)
    wlan.active(False)  # which also leaves any access point, and its channel
    wlan.active(True)
    wlan.config(channel=channel)
    link.config(rxbuf=_RING_BYTES)
    link.active(True)


def overhear(channel: int, patience_s: int, pulse: str) -> None:
    """A line per frame, and `pulse` now and then. A radio that hears nothing is started anew."""
    wlan, link = network.WLAN(network.STA_IF), espnow.ESPNow()
    buffer = bytearray(_FRAME_LIMIT)
    slots: list = [None, buffer]
    keys = select.poll()
    keys.register(sys.stdin, select.POLLIN)
    _tune(wlan, link, channel)
    pulsed, silent_pulses = time.ticks_ms(), 0
    while True:
        try:
            size = link.recvinto(slots, 0)
        except ValueError:  # a frame was half written, and the ring is out of step
            size = 0
            _tune(wlan, link, channel)
        if size:
            silent_pulses = 0
            print("@" + b2a_base64(bytes(buffer[:size])).decode(), end="")
        elif keys.poll(2):
            sys.stdin.buffer.read(1)  # a full input ring would keep Ctrl-C from getting through
        if time.ticks_diff(time.ticks_ms(), pulsed) >= _PULSE_MS:
            pulsed, silent_pulses = time.ticks_ms(), silent_pulses + 1
            print(pulse)
            if silent_pulses * _PULSE_MS > 1000 * patience_s:
                silent_pulses = 0
                _tune(wlan, link, channel)
