"""ESP-NOW broadcast, on the ESP32 family."""

import espnow
import network

from .. import formats
from ..storage.image import Image

_EVERYONE = b"\xff" * 6
_RING_OVERHEAD = 14  # bytes per frame
_UPDATE_RING = 8 * (
    _RING_OVERHEAD + formats.FRAME_LIMIT
)  # for chunks that come while flash is busy
_BUSY_CHANNEL_US = 10_000  # a sender waits while others are on air


def ring_bytes(image: Image) -> int:
    """Two rounds of every node's frames, since frames come in clumps. The default holds one."""
    frames = 2 * image.passes * image.frames * (image.nodes - 1)
    wanted = frames * (_RING_OVERHEAD + image.frame_bytes)
    return min(wanted + 2 * (_RING_OVERHEAD + formats.FRAME_LIMIT), formats.LARGEST_RING)


class Driver:
    def __init__(self, settings: dict, image: Image) -> None:
        self.buffer = bytearray(formats.FRAME_LIMIT)  # any other size is an error up to 1.28
        self.least_delay_us = formats.air_us(image.frame_bytes)
        self.most_delay_us = _BUSY_CHANNEL_US
        self.holds_frames = True
        self._slots: list = [None, self.buffer]
        self._channel: int = settings["channel"]
        self._ring_bytes = ring_bytes(image) + _UPDATE_RING * ("updates" in settings)
        self._wlan = network.WLAN(network.STA_IF)
        self._link = espnow.ESPNow()

    def restart(self) -> None:
        self._link.active(False)
        self.switch(False)  # which also leaves any access point, and its channel
        self.switch(True)
        self._open()

    def switch(self, on: bool) -> None:
        """ESP-NOW and its peer outlast this, and light sleep. The channel does not."""
        self._wlan.active(on)
        if on:
            self._wlan.config(channel=self._channel)

    def _open(self) -> None:
        self._link.config(rxbuf=self._ring_bytes)  # it counts only before active(True)
        self._link.active(True)
        self._link.add_peer(_EVERYONE)

    def ready(self) -> bool:
        return True

    def send(self, frame: bytearray) -> None:
        self._link.send(_EVERYONE, frame, False)  # type: ignore[call-overload]

    def receive(self) -> int:
        try:
            return self._link.recvinto(self._slots, 0) or 0
        except ValueError:
            # A frame was half written. Only the ring is out of step, so Wi-Fi stays up.
            self._link.active(False)
            self._open()
            return 0
