"""freshmote update"""

import argparse
from contextlib import closing
from pathlib import Path

from .._deploy import keys
from .._deploy.flash.flash import check_on_host
from .._deploy.ports.finding import one_port
from .._deploy.update.bundle import bundle_for
from .._deploy.update.rollout import Outcome, Rollout
from .._deploy.update.ways import OverUdp, ThroughMote
from .._design.design import design, one_thread
from .._design.presentation.describe import counted
from .._errors import FreshmoteError, InputError, warn
from .._scenario.model import Model
from .._scenario.scenario import Scenario
from .progress import Progress


def _way(arguments: argparse.Namespace, model: Model) -> OverUdp | ThroughMote:
    port = one_port(arguments.port, model, "update takes one port, since the motes pass it on")
    if not port and model.radio.used_kind != "udp":
        raise InputError(
            f"{model.label}: only a UDP network is updated without a board; give any one mote's "
            "port with --port"
        )
    return ThroughMote(port) if port else OverUdp(model)


def _keys(path: Path, is_named: bool) -> dict[bytes, Path]:
    """A new scenario has no key file yet, so those of its neighbours in the folder are tried."""
    if key := keys.read_key(path):
        return {key: path}
    found = {} if is_named else keys.keys_in(path.parent)
    if not found:
        raise keys.missing(path)
    return found


def _tell(outcome: Outcome, model: Model) -> None:
    if outcome.running:
        motes = counted(len(outcome.running), "mote")
        print(f"Updated {motes} to {model.label}: {', '.join(outcome.running)}.")
    if outcome.unheard:
        warn(
            f"not known to have switched: {', '.join(outcome.unheard)}. A mote that returns "
            "usually catches up from its neighbours; to be sure of it, run `update` again then"
        )
    if outcome.went_back:
        raise FreshmoteError(
            f"{', '.join(outcome.went_back)}: could not start with the new parameters, and went "
            "back to the old ones; `freshmote flash` shows the cause"
        )
    if not outcome.running:
        raise FreshmoteError(
            "no mote was heard after the switch; check them with `freshmote listen`"
        )


def main(arguments: argparse.Namespace) -> None:
    scenario = Scenario.load(arguments.scenario)
    model = scenario._model
    path = arguments.key or keys.key_path(model.network)
    known = _keys(path, arguments.key is not None)
    candidate = design(scenario)._choice.chosen
    with one_thread():
        bundle = bundle_for(candidate)
        check_on_host(candidate, range(len(model.nodes)))
    with closing(_way(arguments, model)) as way, Progress() as progress:

        def announce(number: int) -> None:
            print(f"The motes hold their parameters, and switch in round {number:,}.", flush=True)

        rollout = Rollout(model, bundle, way, progress.update, announce)
        key = rollout.find_key(list(known))
        if key is None:
            raise FreshmoteError(way.why_silent)
        if known[key] != path:
            keys.make_key(path, key)
            print(f"The motes have the key in {known[key]}, which is now also in {path}.")
        outcome = rollout.run()
    _tell(outcome, model)
