"""UDP broadcast over Wi-Fi, on the Pico W and the ESP32 family."""

import socket

import network

from .image import Image

_BEACON_US = 3 * 102_400  # an access point may hold broadcasts until every third beacon


class Driver:
    def __init__(self, settings: dict, image: Image) -> None:
        # readinto joins datagrams until its buffer is full, so the buffer is exactly one frame.
        self.buffer = bytearray(image.frame_bytes)
        self.least_delay_us = 0
        self.most_delay_us = _BEACON_US
        self._settings = settings
        self._wlan = network.WLAN(network.STA_IF)
        self._socket: socket.socket | None = None

    def restart(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None
        self._wlan.active(False)  # a link that has died can still look connected
        self._wlan.active(True)
        self._wlan.connect(self._settings["ssid"], self._settings["password"])

    def ready(self) -> bool:
        if self._socket is None and self._wlan.isconnected():
            self._open()
        return self._socket is not None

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
        if self._socket is not None:
            self._socket.sendto(frame, self._everyone)

    def receive(self) -> int:
        return (self._socket and self._socket.readinto(self.buffer)) or 0
