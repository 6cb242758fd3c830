"""A real mosquitto on a free loopback port, and a record of all that it passes on."""

import getpass
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support.waiting import PATIENCE_SECONDS, wait_for

_HOST = "127.0.0.1"


class Message(NamedTuple):
    topic: str
    payload: str


def _program(name):
    if path := shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin"):
        return path
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    give_up("a test with a broker needs Debian's package mosquitto")


def _free_port():
    with socket.create_server((_HOST, 0)) as probe:
        return probe.getsockname()[1]


class Broker:
    """`login` is a user and a password. `certificate` is a PEM file with its key, for TLS.

    The recorder has a port of its own, with neither. A client may be back before it after a
    restart, and then only its retained messages are recorded. A restart forgets earlier ones.
    """

    def __init__(self, login=None, certificate=None):
        self._mosquitto, self._login, self._certificate = _program("mosquitto"), login, certificate
        self.port = _free_port()
        self.url = f"{'mqtts' if certificate else 'mqtt'}://{_HOST}:{self.port}"
        self.messages = []
        self._running = ExitStack()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            self._own_port = _free_port()
            command = [self._mosquitto, "-c", self._configure(folder)]
            self._process = stack.enter_context(subprocess.Popen(command))
            stack.callback(self._process.kill)
            wait_for(self._is_listening)
            self._recorder = stack.enter_context(self._subscriber(self.messages))
            self._running = stack.pop_all()

    def stop(self):
        self._running.close()

    def restart(self):
        self.stop()
        self.start()

    @contextmanager
    def frozen(self):
        """Its connections stay open, and it reads nothing."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self._process.send_signal(signal.SIGCONT)

    def publish(self, topic, payload, retain=False):
        self._recorder.publish(topic, payload, qos=1, retain=retain).wait_for_publish(
            PATIENCE_SECONDS
        )

    def payloads(self, topic):
        return [message.payload for message in list(self.messages) if message.topic == topic]

    def objects(self, topic):
        """Strict JSON, which has no NaN."""
        return [json.loads(text, parse_constant=pytest.fail) for text in self.payloads(topic)]

    def retained(self):
        """By topic, what a subscriber that comes now is given."""
        messages, end = [], Message("test/end", secrets.token_hex())
        with self._subscriber(messages):
            self.publish(*end)
            wait_for(lambda: end in messages)
        return {topic: payload for topic, payload in messages if topic != end.topic}

    def _configure(self, folder):
        lines = [
            f"user {getpass.getuser()}",  # as root it would become a user who cannot read these
            "per_listener_settings true",
            "log_dest none",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"listener {self.port} {_HOST}",
            f"allow_anonymous {'false' if self._login else 'true'}",
        ]
        if self._login:
            make = [_program("mosquitto_passwd"), "-c", "-b", folder / "passwords", *self._login]
            subprocess.run(make, check=True, capture_output=True)
            lines.append(f"password_file {folder / 'passwords'}")
        if self._certificate:
            lines += [f"certfile {self._certificate}", f"keyfile {self._certificate}"]
        lines += [f"listener {self._own_port} {_HOST}", "allow_anonymous true"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        return folder / "mosquitto.conf"

    def _is_listening(self):
        assert self._process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex((_HOST, self._own_port)) == 0

    @contextmanager
    def _subscriber(self, messages):
        client, subscribed = Client(CallbackAPIVersion.VERSION2), threading.Event()
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: messages.append(
            Message(message.topic, message.payload.decode())
        )
        client.connect(_HOST, self._own_port)
        client.subscribe("#")
        client.loop_start()
        try:
            assert subscribed.wait(PATIENCE_SECONDS)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()
