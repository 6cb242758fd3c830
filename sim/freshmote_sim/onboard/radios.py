"""Stand-ins for `network`, `espnow` and lwIP's `socket`, with the real ones' limits.

They talk through an air: anything with send(bytes), and receive() giving bytes or None.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_EVERYONE = b"\xff" * 6
_LOOKS_TO_LEAVE = 3  # stands for the time that a Pico W takes to report that a link has ended


class Wlan:
    """The station interface, and the `network` module that hands it out.

    With `is_cyw43` it is a Pico W's under MicroPython 1.25, and otherwise an ESP32's.
    """

    STA_IF = 0
    PM_NONE = 0
    SEC_WPA3 = 0x01000004

    def __init__(self, air: "Any", address: bytes, is_cyw43: bool = False) -> None:
        self.address = address
        self.listener: Any = None
        self.is_deaf = False  # set by a test; it lasts until the link is made anew
        self.send_error: Exception | None = None  # likewise
        self.wants_wpa3 = False  # the access point takes nothing older
        self.starts = 0
        self.is_active = False
        self.on_switch: Any = lambda on: None
        self._air, self._is_cyw43 = air, is_cyw43
        self._settings: dict = {"channel": 1, "pm": 1, "ssid": None}
        self._stale_looks = self._status = 0

    def WLAN(self, interface: int) -> "Wlan":
        return self

    def active(self, on: bool) -> None:
        if on == self.is_active or (self._is_cyw43 and not on):
            return
        self.is_active = on
        self.starts += on
        self.on_switch(on)
        self.is_deaf, self.send_error = False, None
        self._settings = {"channel": 1, "pm": 1, "ssid": None}

    def config(self, **settings: "Any") -> None:
        self._require_active()
        if not 1 <= settings.get("channel", 1) <= 11:
            raise OSError("Wifi Invalid Argument")
        self._settings.update(settings)

    def connect(self, ssid: str, password: str, **more: int) -> None:
        if more and not self._is_cyw43:
            raise TypeError("extra keyword arguments given")
        self.disconnect()
        is_refused = self._is_cyw43 and self.wants_wpa3 != (more.get("security") == self.SEC_WPA3)
        self._status = -2 if is_refused else 1
        self.config(ssid=None if is_refused else ssid, pm=1)  # joining turns power saving on

    def disconnect(self) -> None:
        if self._is_cyw43 and self._settings["ssid"] is not None:
            self._stale_looks = _LOOKS_TO_LEAVE
        self.config(ssid=None)
        self.is_deaf, self.send_error, self._status = False, None, 0

    def status(self) -> int:
        return self._status

    def isconnected(self) -> bool:
        if self._stale_looks:
            self._stale_looks -= 1
            return True
        return self._settings["ssid"] is not None

    def _require_active(self) -> None:
        if not self.is_active:
            raise OSError("Wifi Not Started")

    def _medium(self) -> bytes:
        return ("%s/%s\n" % (self._settings["channel"], self._settings["ssid"])).encode()

    def transmit(self, frame: bytes) -> None:
        self._require_active()
        if self.send_error:
            raise self.send_error
        if self._stale_looks:
            raise OSError(113)  # no route: the link only looks up
        self._air.send(self._medium() + self.address + frame)

    def frame_of(self, packet: bytes) -> bytes:
        return packet[len(self._medium()) + len(self.address) :]

    def catch_up(self) -> None:
        """Queue all that has arrived since the program last looked."""
        medium = self._medium()
        dozing = self._settings["ssid"] is not None and self._settings["pm"] != self.PM_NONE
        while (packet := self._air.receive()) is not None:
            if packet.startswith(medium) and self.listener and not (self.is_deaf or dozing):
                self.listener(packet[len(medium) : len(medium) + 6], packet[len(medium) + 6 :])


class FixedTable:
    """A dict that only its module may change."""

    def __init__(self, entries: dict) -> None:
        self._entries = entries

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, key: bytes) -> list:
        return list(self._entries[key])

    def clear(self) -> None:
        raise TypeError


class EspNow:
    """The `espnow` module as of MicroPython 1.28, and its one object."""

    def __init__(self, wlan: Wlan) -> None:
        self._heard: dict = {}
        self.peers_table = FixedTable(self._heard)
        self.dropped = 0
        self._wlan = wlan
        self._next_ring_bytes = 526
        self.active(False)

    def ESPNow(self) -> "EspNow":
        return self

    def config(self, rxbuf: int) -> None:
        self._next_ring_bytes = rxbuf & 0xFFFF

    def active(self, on: bool) -> None:
        self.is_out_of_step = False  # set by a test
        self._ring_bytes = self._next_ring_bytes if on else 0
        self._ring: list = []
        self._peers: list = []
        self._wlan.listener = self._queue if on else None

    def add_peer(self, address: bytes) -> None:
        self._require_active()
        if address in self._peers:
            raise OSError(-12395, "ESP_ERR_ESPNOW_EXIST")
        self._peers.append(address)

    def send(self, address: bytes, frame: bytes, wait: bool = True) -> bool:
        self._require_active()
        if not 0 < len(frame) <= 250:
            raise OSError(-12390, "ESP_ERR_ESPNOW_ARG")
        if address not in self._peers or address != _EVERYONE:
            raise OSError(-12393, "ESP_ERR_ESPNOW_NOT_FOUND")
        self._wlan.transmit(bytes(frame))
        return True

    def recvinto(self, slots: list, timeout_ms: int) -> int:
        self._require_active()
        if self.is_out_of_step:
            raise ValueError("ESPNow.recv(): buffer error")
        if len(slots[1]) != 250 or timeout_ms:
            raise ValueError("ESPNow.recvinto(): Invalid argument")
        self._wlan.catch_up()
        if not self._ring:
            return 0
        slots[0], frame = self._ring.pop(0)
        self._heard[slots[0]] = [0, 0]
        slots[1][: len(frame)] = frame
        return len(frame)

    def has_queued(self) -> bool:
        return bool(self._ring) and not self.is_out_of_step

    def _require_active(self) -> None:
        if not self._ring_bytes:
            raise OSError(-12389, "ESP_ERR_ESPNOW_NOT_INIT")

    def _queue(self, sender: bytes, frame: bytes) -> None:
        if (
            sum(13 + len(queued) for _, queued in self._ring) + 13 + len(frame)
            > self._ring_bytes - 2
        ):
            self.dropped += 1
        else:
            self._ring.append((sender, frame))


class Lwip:
    """The Pico W's `socket` module, and its one UDP socket. Every address is a broadcast."""

    AF_INET = SOCK_DGRAM = 2
    SOL_SOCKET = 1
    SO_REUSEADDR = 4
    SO_BROADCAST = 32

    def __init__(self, wlan: Wlan, depth: int = 4) -> None:
        self._wlan = wlan
        self._depth = depth  # 1 before MicroPython 1.26
        self._datagrams: list = []
        self.dropped = 0

    def getaddrinfo(self, host: str, port: int) -> list:
        return [(2, 2, 0, "", (host, port))]

    def socket(self, family: int, kind: int) -> "Lwip":
        return self

    def setsockopt(self, level: int, option: int, value: int) -> None:
        pass

    def setblocking(self, blocking: bool) -> None:
        pass

    def bind(self, address: tuple) -> None:
        self._wlan.catch_up()
        self._wlan.listener = self._queue

    def close(self) -> None:
        self._wlan.listener, self._datagrams = None, []

    def sendto(self, frame: bytes, address: tuple) -> None:
        self._wlan.transmit(bytes(frame))

    def readinto(self, buffer: bytearray) -> int | None:
        """Joins datagrams until the buffer is full; the last one loses its tail."""
        self._wlan.catch_up()
        data = b""
        while self._datagrams and len(data) < len(buffer):
            data = (data + self._datagrams.pop(0))[: len(buffer)]
        buffer[: len(data)] = data
        return len(data) or None

    def has_queued(self) -> bool:
        return bool(self._datagrams)

    def _queue(self, sender: bytes, datagram: bytes) -> None:
        if len(self._datagrams) < self._depth:
            self._datagrams.append(datagram)
        else:
            self.dropped += 1
