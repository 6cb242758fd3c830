"""UDP broadcast over Wi-Fi, on the Pico W and the ESP32 family."""

import socket
import time

import micropython
import network

from .. import formats
from ..arithmetic.buffers import copy
from ..storage.image import Image

_SETTLE_MS = 1000  # for a Pico W to report the last thing that it was told


class Driver:
    def __init__(self, settings: dict, image: Image) -> None:
        # readinto joins datagrams until its buffer is full, so the buffer is exactly one frame.
        # With updates, whose frames have the largest size, all others are padded to that.
        self._frame_bytes = image.frame_bytes
        self._padded = bytearray(formats.FRAME_LIMIT) if "updates" in settings else None
        self.buffer = bytearray(formats.FRAME_LIMIT if self._padded else image.frame_bytes)
        self.least_delay_us = 0
        self.most_delay_us = formats.BEACON_US
        self.holds_frames = False
        self._settings = settings
        self._wlan = network.WLAN(network.STA_IF)
        self._socket: socket.socket | None = None
        self._is_joining = self._tries_wpa3 = False
        self._since = time.ticks_ms()

    def restart(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None
        elif self._is_joining:
            self._tries_wpa3 = not self._tries_wpa3
        # A link that has died can still look connected. Before 1.26, only this ends a Pico W's.
        if self._wlan.isconnected():
            self._wlan.disconnect()
        self._wlan.active(False)
        self._wlan.active(True)
        self._is_joining = False
        self._since = time.ticks_ms()

    def switch(self, on: bool) -> None:
        """It stays on: joining again would take a second or more."""

    def ready(self) -> bool:
        if self._socket is None:
            self._go_on_joining()
        return self._socket is not None

    def _go_on_joining(self) -> None:
        has_settled = time.ticks_diff(time.ticks_ms(), self._since) > _SETTLE_MS
        if not self._is_joining and (has_settled or not self._wlan.isconnected()):
            self._join()  # not sooner, or the old link would be taken for the new
        elif self._is_joining and has_settled and self._wlan.status() < 0:
            self._tries_wpa3 = not self._tries_wpa3  # only a Pico W gives up like this
            self._join()
        if self._is_joining and self._wlan.isconnected():
            self._open()

    @micropython.native
    def _join(self) -> None:
        ssid, password = self._settings["ssid"], self._settings["password"]
        self._is_joining = True
        self._since = time.ticks_ms()
        wpa3 = getattr(self._wlan, "SEC_WPA3", None)
        if self._tries_wpa3 and password and wpa3 is not None:
            try:
                self._wlan.connect(ssid, password, security=wpa3)  # type: ignore[call-arg]
                return
            except TypeError:
                pass  # an ESP32, which finds the security by itself
        self._wlan.connect(ssid, password)

    def _open(self) -> None:
        self._wlan.config(pm=self._wlan.PM_NONE)  # power saving sleeps through broadcasts
        port = self._settings["port"]
        self._everyone = socket.getaddrinfo(self._settings["address"], port)[0][-1]
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.bind(socket.getaddrinfo(self._settings["bind"], port)[0][-1])
        self._socket.setblocking(False)

    def send(self, frame: bytearray) -> None:
        if self._padded is not None and len(frame) < formats.FRAME_LIMIT:
            copy(self._padded, 0, frame, 0, len(frame))
            frame = self._padded
        if self._socket is not None:
            self._socket.sendto(frame, self._everyone)

    def receive(self) -> int:
        length = (self._socket and self._socket.readinto(self.buffer)) or 0
        return min(length, self._frame_bytes) if self.buffer[0] > formats.FRAME_MARK else length
