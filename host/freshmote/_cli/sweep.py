"""freshmote sweep"""

import argparse

from .._choices import DEFAULT_ROUNDS
from .._design.presentation.describe import Topic, as_text
from .._errors import InputError
from .._run import Job
from .._sweep import files
from .._sweep.grid import points_of
from .._sweep.sweep import sweep
from .progress import Progress


def main(arguments: argparse.Namespace) -> None:
    if arguments.scheduler and arguments.workers:
        raise InputError("--workers: is for the local cluster; with --scheduler, leave it out")
    points = points_of(arguments.scenario, arguments.vary, arguments.seeds)
    with Progress() as progress:
        rows = sweep(
            points,
            Job(arguments.rounds or DEFAULT_ROUNDS, 0, arguments.engine),
            arguments.seeds,
            arguments.out,
            scheduler=arguments.scheduler,
            workers=arguments.workers,
            progress=lambda done, total: progress.update("runs", done, total),
        )
    title = f"RMS error as a share of range, over {arguments.seeds:,} seeds"
    print(as_text([Topic(title, files.remarks(points, rows), files.table(points, rows))]))
    print(f"Plot: {arguments.out / 'sweep.html'}")
