"""freshmote run"""

import argparse

from .._logs.long_form import LongForm
from .._run import run
from .progress import Progress
from .summary import print_summary


def _long_form(arguments: argparse.Namespace) -> LongForm | None:
    when = (arguments.round_column, arguments.time_column)
    if not any((*when, arguments.node_column, arguments.value_column)):
        return None
    return LongForm(arguments.node_column, arguments.value_column or [], *when)


def main(arguments: argparse.Namespace) -> int:
    with Progress() as progress:
        result = run(
            arguments.scenario,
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
    return print_summary(result.summary, arguments)
