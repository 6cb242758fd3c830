"""freshmote flash"""

import argparse
import getpass
import os
import sys

from .._deploy import keys
from .._deploy.flash import check_on_host, flash
from .._deploy.ports import likely_ports, parse_ports, recognise, survey
from .._design.configuration import Secrets
from .._design.design import design
from .._errors import FreshmoteError, InputError
from .._scenario.model import Model
from .._scenario.parse_hardware import PASSWORD_VARIABLE
from .._scenario.scenario import Scenario
from .progress import Progress


def _password(model: Model) -> str:
    if model.radio.ssid is None or model.radio.kind in ("espnow", "none"):
        return ""
    if PASSWORD_VARIABLE in os.environ:
        return os.environ[PASSWORD_VARIABLE]
    if sys.stdin and sys.stdin.isatty():
        return getpass.getpass(f"Wi-Fi password of {model.radio.ssid}: ")
    raise InputError(
        f"{model.label}: radio.ssid: needs a password; set {PASSWORD_VARIABLE}, empty if it is open"
    )


def main(arguments: argparse.Namespace) -> None:
    scenario = Scenario.load(arguments.scenario)
    model = scenario._model
    ports, bare = parse_ports(arguments.port, model)
    candidate = design(scenario)._choice.chosen
    key_path = arguments.key or keys.key_path(arguments.scenario)
    key = keys.read_key(key_path)
    if bare or not ports:
        sightings = survey(bare or likely_ports(), list(ports.values()))
        if not sightings:
            raise FreshmoteError("no boards found; plug one in, or give --port NODE=PORT")
        print("\n".join(map(str, sightings)))
        ports = recognise(sightings, model, keys.network_id(key) if key else "") | ports
    if not ports:
        raise InputError(
            f"{model.label}: no board found is one of its nodes yet; say which is which, "
            f"as in --port {model.nodes[0].name}={sightings[0].port}"
        )
    check_on_host(candidate, ports)
    password = _password(model)
    if key is None:
        key = keys.make_key(key_path)
        print(f"Made a network key in {key_path}. Keep it private; replacement boards need it.")
    with Progress() as progress:
        lines, failure = flash(candidate, ports, Secrets(key, password), progress.update)
    for line in lines:
        print(line)
    if failure:
        raise failure
    if rest := [name for node, name in enumerate(model.node_names) if node not in ports]:
        print(f"Not flashed this time: {', '.join(rest)}.")
