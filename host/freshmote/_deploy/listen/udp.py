"""Listens to a UDP network, on a socket that only receives."""

import socket
from ipaddress import IPv4Address

from ..._errors import FreshmoteError
from ..._scenario.model import Model
from .follower import Follower
from .snapshot import Snapshots, now

_LONGEST_WAIT_SECONDS = 0.05
_LARGEST_DATAGRAM = 1 << 16  # Windows raises an error on one that does not fit


def network_socket(model: Model) -> socket.socket:
    radio, made = model.radio, socket.socket(type=socket.SOCK_DGRAM)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        made.bind((radio.address if IPv4Address(radio.address).is_loopback else "", radio.port))
    except OSError as error:
        made.close()
        raise FreshmoteError(
            f"{model.label}: radio.port: cannot listen on {radio.port} ({error.strerror}); "
            "close the program that holds it, or give a mote's port with --port"
        ) from error
    return made


def over_udp(model: Model, follower: Follower) -> Snapshots:
    radio = model.radio
    with network_socket(model) as receiver:
        receiver.settimeout(min(_LONGEST_WAIT_SECONDS, model.period / 4))
        while True:
            try:
                datagram = receiver.recv(_LARGEST_DATAGRAM)
            except TimeoutError:
                datagram = b""
            if radio.updates:  # every frame is then padded
                datagram = datagram[: follower.frame_bytes]
            yield from follower.hear(datagram, now())
            yield from follower.tick(now())
            yield f"on UDP port {radio.port} " + (
                f"there are only {follower.ignored}"
                if follower.ignored
                else "no frame arrives; check the motes, this computer's network and its firewall"
            )
