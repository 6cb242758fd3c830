"""One connection to a broker. Nothing outlives it, so the next one resends no old message."""

import socket
import ssl
import struct
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from .address import CA_VARIABLE, PASSWORD_VARIABLE, Address
from .home_assistant import Message

_KEEPALIVE_S = 20
_ANSWER_S = 5.0
_POLL_S = 0.05
_LINGER_NOT_AT_ALL = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class RefusedError(OSError):
    """The broker's own no. The text has the remedy."""


class Connection:
    """For one thread. Every method but `close` raises OSError if the broker fails."""

    def __init__(self, client_id: str, will: Message) -> None:
        self._client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self._client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        self._client.on_connect = self._on_connect
        self._client.on_message = self._on_message
        self._answer: ReasonCode | None = None
        self._received: set[tuple[str, bytes]] = set()

    def open(self, address: Address, subscriptions: Iterable[str]) -> None:
        if address.user:
            # paho takes bytes too, and a password need not be UTF-8.
            self._client.username_pw_set(address.user, address.password)  # type: ignore[arg-type]
        if address.tls:
            self._client.tls_set_context(address.tls)
        self._client.connect(address.host, address.port, _KEEPALIVE_S)
        self._wait_until(self._client.is_connected)
        self._client.subscribe([(topic, 0) for topic in subscriptions])

    def send(self, messages: Iterable[Message]) -> None:
        """Waits until the broker has them, so that nothing piles up behind a stalled one."""
        for batch in _batches(list(messages)):
            *_, last = (self._client.publish(m.topic, m.payload, 1, m.retain) for m in batch)
            if last.rc:
                raise ConnectionError("the connection was closed")
            self._wait_until(last.is_published)

    def receive(self) -> set[tuple[str, bytes]]:
        """Topics and payloads since the last call, but for retained ones. It waits a moment."""
        self._poll()
        received, self._received = self._received, set()
        return received

    def say_goodbye(self) -> None:
        """The broker then discards the will."""
        self._client.disconnect()

    def close(self) -> None:
        if isinstance(link := self._client.socket(), socket.socket):
            # Or the system would go on trying to deliver what is in its buffer.
            with suppress(OSError):
                link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _LINGER_NOT_AT_ALL)
            link.close()
        # Without the cycle through its callbacks, the client's own sockets are freed at once.
        self._client.on_connect = self._client.on_message = None

    def _wait_until(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _ANSWER_S
        while not is_done():
            if time.monotonic() > deadline:
                raise TimeoutError(f"no answer in {_ANSWER_S:g} s")
            self._poll()

    def _poll(self) -> None:
        try:
            failure = self._client.loop(_POLL_S)
        except Exception as error:  # paho's parser raises all sorts at what is not MQTT
            raise ConnectionError(f"its answer is not MQTT: {error!r}") from error
        if self._answer is not None and self._answer.is_failure:
            raise RefusedError(
                f"refused the login ({self._answer}); "
                f"check the user in mqtt://USER@HOST, and the password in {PASSWORD_VARIABLE}"
            )
        if failure:
            raise ConnectionError("the connection was closed")

    def _on_connect(self, _c: Client, _u: object, _f: object, code: ReasonCode, _p: object) -> None:
        self._answer = code

    def _on_message(self, _client: Client, _user_data: object, message: MQTTMessage) -> None:
        if not message.retain:
            self._received.add((message.topic, bytes(message.payload)))


def _batches(messages: list[Message], size: int = 20) -> Iterable[list[Message]]:
    """paho's own limit on messages in flight. A deadline for each suits a plant of any size."""
    return (messages[start : start + size] for start in range(0, len(messages), size))


def diagnosis(error: OSError) -> tuple[str, str]:
    """The kind of failure, so that each is told once, and the words for it."""
    if isinstance(error, RefusedError):
        return "login", str(error)
    if isinstance(error, ssl.SSLCertVerificationError):
        return "certificate", (
            f"has a certificate that is not trusted ({error.verify_message}); use the host name "
            f"that it was made for, and set {CA_VARIABLE} to its authority's PEM file"
        )
    return "away", (
        f"cannot be reached ({error.strerror or error}); "
        "check that it runs, the port, and whether that port wants mqtt:// or mqtts://"
    )
