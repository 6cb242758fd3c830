"""freshmote drive"""

import argparse

from .._deploy import keys
from .._deploy.drive.drive import drive
from .._deploy.ports.finding import likely_ports, parse_ports, recognise, survey
from .._design.design import design, one_thread
from .._errors import InputError
from .._scenario.scenario import Scenario
from .._scenario.text import quoted
from .live import LiveTable, explain_long_rounds
from .summary import print_summary


def main(arguments: argparse.Namespace) -> int:
    scenario = Scenario.load(arguments.scenario)
    model = scenario._model
    ports, bare = parse_ports(arguments.port, model)
    made = design(scenario)
    if len(ports) < len(model.nodes):
        key_path = keys.key_path(model.network)
        key = keys.read_key(key_path)
        sightings = survey(bare or likely_ports(), list(ports.values()))
        ports = recognise(sightings, model, keys.network_id(key) if key else None) | ports
        left_out = {name for node, name in enumerate(model.node_names) if node not in ports}
        if strangers := keys.strangers(sightings, left_out):
            raise InputError(keys.mismatch(key_path, strangers))
    if absent := [name for node, name in enumerate(model.node_names) if node not in ports]:
        raise InputError(
            f"{model.label}: no board found for {', '.join(map(quoted, absent[:10]))}; "
            "give --port NODE=PORT for every node"
        )
    if not arguments.simulate:
        explain_long_rounds(model.period, "Ctrl-C ends the drive, and --simulate does not wait.")
    with one_thread(), LiveTable(made._choice.chosen) as table:
        summary = drive(
            made._choice,
            ports,
            simulate=arguments.simulate,
            rounds=arguments.rounds,
            seed=arguments.seed,
            out=arguments.out,
            show=table.show,
        )
    return print_summary(summary, arguments)
