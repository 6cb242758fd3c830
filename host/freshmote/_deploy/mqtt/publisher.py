"""Publishes a network's estimates to an MQTT broker, which may come and go."""

import json
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, Self

from ..._errors import InputError, warn
from ..._scenario.model import Model
from .address import parse_address
from .home_assistant import BIRTH_TOPIC, OFFLINE, ONLINE, REASONS, Message, Topics, discovery

if TYPE_CHECKING:
    from .connection import Connection

_WAITING_ROUNDS = 256
_LONGEST_WAIT_S = 2.0  # a round that could not be sent by then is no longer news
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 5.0
_GOODBYE_S = 2.0


class _Update(NamedTuple):
    made_at: float
    messages: list[Message]
    available: frozenset[str]  # the availability topics that are online with it


class Publisher:
    """A context manager. A thread does all the waiting, and tells of failures by warnings.

    Raises InputError, before it touches the network, for a bad URL or a missing extra.
    """

    def __init__(self, url: str, name: str, model: Model) -> None:
        self._address = parse_address(url)
        try:
            import_module("paho.mqtt.enums")  # new in version 2
        except ImportError as error:
            raise InputError(
                "--mqtt needs paho-mqtt; install it with pip install 'freshmote[mqtt]'"
            ) from error
        self._states, self._period = model.states, model.period
        self._topics = Topics(name, model.states)
        self._configs = [
            Message(topic, json.dumps(config), retain=True)
            for topic, config in discovery(name, model).items()
        ]
        self._updates: deque[_Update] = deque(maxlen=_WAITING_ROUNDS)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)
        # The thread's own:
        self._available: frozenset[str] = frozenset()
        self._failures_told: set[str] = set()
        self._retry_s = _FIRST_RETRY_S

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(_GOODBYE_S)  # past that, the will speaks for us

    def publish(
        self,
        round_number: int,
        values: Iterable[float],
        deviations: Iterable[float],
        ages: Iterable[int | None],
        is_fresh: Iterable[bool],
        sensor_health: Mapping[str, str] | None = None,
    ) -> None:
        """One entry for each of the model's states. Ages are in rounds; None is "never heard"."""
        topics, estimates = self._topics, self._by_state(values)
        details = {
            "round": int(round_number),
            "deviation": self._by_state(deviations),
            "age_s": self._by_state(
                math.nan if age is None else round(age * self._period, 6) for age in ages
            ),
        }
        fresh = [
            topic
            for topic, flag, value in zip(topics.fresh, is_fresh, estimates.values(), strict=True)
            if flag and value is not None
        ]
        messages = [
            Message(topics.details, json.dumps(details)),
            Message(topics.state, json.dumps(estimates)),
        ]
        if sensor_health:
            told = {
                sensor: {"health": health, "reason": REASONS[health]}
                for sensor, health in sensor_health.items()
            }
            messages.append(Message(topics.health, json.dumps(told)))
        self._updates.append(_Update(time.monotonic(), messages, frozenset([topics.heard, *fresh])))

    def go_stale(self) -> None:
        """Nothing is heard: every sensor is unavailable until the next round."""
        self._updates.append(_Update(time.monotonic(), [], frozenset()))

    def _by_state(self, numbers: Iterable[float]) -> dict[str, float | None]:
        """JSON has no NaN or infinity."""
        return {
            state: float(number) if math.isfinite(number) else None
            for state, number in zip(self._states, numbers, strict=True)
        }

    def _keep_connected(self) -> None:
        from .connection import Connection, diagnosis

        # Random, so that two listeners do not throw each other off. 23 letters suit any broker.
        client_id = "freshmote" + secrets.token_hex(7)
        will = Message(self._topics.status, OFFLINE, retain=True)
        while True:
            connection = Connection(client_id, will)
            try:
                connection.open(self._address, [BIRTH_TOPIC, self._topics.status])
                self._serve(connection)
                connection.send([*self._availability(self._available, OFFLINE), will])
                connection.say_goodbye()
                return
            except OSError as error:
                kind, problem = diagnosis(error)
                if kind not in self._failures_told:
                    self._failures_told.add(kind)
                    self._warn(f"{problem}. Rounds are not published meanwhile")
            finally:
                connection.close()
            if self._closing.wait(self._retry_s):
                return
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
            self._updates.clear()

    def _serve(self, connection: "Connection") -> None:
        # The second is the late will of an earlier listener, or another's goodbye.
        cues = {(BIRTH_TOPIC, ONLINE.encode()), (self._topics.status, OFFLINE.encode())}
        self._available = frozenset()
        connection.send(self._announcement())
        if self._failures_told:
            self._warn("is connected now")
        self._failures_told.clear()
        self._retry_s = _FIRST_RETRY_S
        while self._updates or not self._closing.is_set():
            connection.send(self._take_updates())
            if cues & connection.receive():
                connection.send(self._announcement())

    def _announcement(self) -> list[Message]:
        """The status comes last, since the broker may retain an earlier run's availability."""
        unavailable = {self._topics.heard, *self._topics.fresh} - self._available
        return [
            *self._availability(unavailable, OFFLINE),
            *self._availability(self._available, ONLINE),
            *self._configs,
            Message(self._topics.status, ONLINE, retain=True),
        ]

    def _take_updates(self) -> list[Message]:
        """Offline goes before the values and online after, so a stale value is never on show."""
        messages = []
        for _ in range(len(self._updates)):
            made_at, values, available = self._updates.popleft()
            if time.monotonic() - made_at > _LONGEST_WAIT_S:
                values, available = [], available & self._available
            messages += self._availability(self._available - available, OFFLINE)
            messages += values
            messages += self._availability(available - self._available, ONLINE)
            self._available = available
        return messages

    @staticmethod
    def _availability(topics: Iterable[str], payload: str) -> list[Message]:
        return [Message(topic, payload, retain=True) for topic in sorted(topics)]

    def _warn(self, news: str) -> None:
        warn(f"the MQTT broker at {self._address} {news}")
