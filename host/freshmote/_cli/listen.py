"""freshmote listen"""

import argparse
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from .._deploy import keys
from .._deploy.listen.follower import Follower
from .._deploy.listen.mote_port import NOT_ASLEEP
from .._deploy.listen.recording import Recording
from .._deploy.listen.serial_port import SerialWay
from .._deploy.listen.session import Audience, follow
from .._deploy.listen.snapshot import HeardRound
from .._deploy.listen.udp import over_udp
from .._deploy.ports.finding import one_port
from .._design.design import design, one_thread
from .._design.presentation.describe import counted
from .._errors import InputError
from .._scenario.model import Model
from .._scenario.scenario import Scenario
from .live import StateTable, explain_long_rounds

if TYPE_CHECKING:
    from .._deploy.mqtt.publisher import Publisher


class _Broker:
    def __init__(self, publisher: "Publisher") -> None:
        self._publisher = publisher

    def show(self, heard: HeardRound) -> None:
        self._publisher.publish(
            heard.round,
            heard.values,
            heard.deviations,
            heard.ages,
            heard.is_fresh,
            heard.sensor_health,
        )

    def go_stale(self) -> None:
        self._publisher.go_stale()


def _port(arguments: argparse.Namespace, model: Model) -> str | None:
    port = one_port(
        arguments.port, model, "listen takes one port, since each mote knows every state"
    )
    if not port and model.radio.used_kind != "udp":
        sleeps = any(node.power.sleep for node in model.nodes)
        raise InputError(
            f"{model.label}: only a UDP network is heard without a board; give --port PORT, and "
            + (NOT_ASLEEP if sleeps else "use any one mote, or a spare ESP32")
        )
    return port


def _key(arguments: argparse.Namespace, model: Model) -> bytes:
    path = arguments.key or keys.key_path(model.network)
    key = keys.read_key(path)
    if key is None:
        raise keys.missing(path)
    return key


def main(arguments: argparse.Namespace) -> None:
    scenario = Scenario.load(arguments.scenario)
    model = scenario._model
    publisher = None
    if arguments.mqtt is not None:
        from .._deploy.mqtt.publisher import Publisher

        publisher = Publisher(arguments.mqtt, model.network.stem, model)
    port, key = _port(arguments, model), _key(arguments, model)
    candidate = design(scenario)._choice.chosen
    if port:
        way = SerialWay(port, candidate, key).snapshots()
    else:
        way = over_udp(model, Follower(candidate, key))
    explain_long_rounds(model.period, "The first estimates can take a few rounds.")
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        recording = None
        if arguments.out:
            recording = stack.enter_context(closing(Recording(arguments.out, candidate)))
        audiences: list[Audience] = [stack.enter_context(StateTable(model))]
        if publisher:
            audiences.append(_Broker(stack.enter_context(publisher)))
        count = follow(way, candidate, audiences, recording, arguments.rounds)
    where = f", and wrote them to {arguments.out}" if arguments.out and count else ""
    print(f"Heard {counted(count, 'round')}{where}.")
