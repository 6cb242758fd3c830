"""freshmote run"""

import argparse

from .._errors import InputError
from .._run import run
from .._scenario.recordings import LongForm
from .._scenario.scenario import Scenario
from .progress import Progress
from .summary import print_summary


def _long_form(arguments: argparse.Namespace) -> LongForm | None:
    when = (arguments.round_column, arguments.time_column)
    if not any((*when, arguments.node_column, arguments.value_column)):
        return None
    if not (any(when) and arguments.node_column and arguments.value_column):
        raise InputError(
            "a long-form log needs --round-column or --time-column, --node-column and "
            "--value-column; give all three"
        )
    return LongForm(arguments.node_column, arguments.value_column, *when)


def main(arguments: argparse.Namespace) -> None:
    scenario = Scenario.load(arguments.scenario)
    with Progress() as progress:
        result = run(
            scenario,
            rounds=arguments.rounds,
            seed=arguments.seed,
            engine=arguments.engine,
            rule=arguments.rule,
            readings=arguments.readings,
            long_form=_long_form(arguments),
            links=arguments.links,
            out=arguments.out,
            keep=False,
            progress=lambda done, total: progress.update("rounds", done, total),
        )
    print_summary(result.summary, arguments)
