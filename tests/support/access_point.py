"""An access point on loopback that holds broadcasts, and sends them in a burst at each beacon."""

import select
import socket
import threading
import time


class AccessPoint:
    def __init__(self, stations, beacon_s):
        self.drops = lambda sender: False  # given the sender's place among the stations
        self._stations, self._beacon_s = stations, beacon_s
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self.port = self._socket.getsockname()[1]
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        while not self._closing.is_set():
            held, beacon = [], time.monotonic() + self._beacon_s
            while (left := beacon - time.monotonic()) > 0:
                if select.select([self._socket], [], [], left)[0]:
                    packet, (_, port) = self._socket.recvfrom(2048)
                    if port in self._stations and not self.drops(self._stations.index(port)):
                        held.append((packet, port))
            for packet, sender in held:
                for station in set(self._stations) - {sender}:
                    self._socket.sendto(packet, ("127.0.0.1", station))

    def close(self):
        self._closing.set()
        self._thread.join()
        self._socket.close()
